"""Finding the rows of a PLY element whose lists differ in length, in the kernel dialect."""

from ....kernels.lang import Buffer, Byte, Double, Kernel, Long, Record, Table, device


class Step(Record):
    """A list, after `before` bytes of other properties. A `length_size` of 0 stands for no list."""

    before: int
    length_size: int
    is_signed: int
    item_size: int


class Job(Record):
    """`starts` comes with the first row's place, and has room for `count` more. `found` gets how many rows are whole.

    With `is_text`, `numbers` is the body, and every size is that of a double.
    """

    body: Table[Byte]
    numbers: Table[Double]
    steps: Table[Step]
    starts: Buffer[Long]
    found: Buffer[int]
    size: Long
    step_count: int
    count: int
    is_text: int
    is_big_endian: int


@device
def _length(job: Job, step: Step, place: Long) -> Long:
    """The length of the list at `place`, or -1 if it is invalid or more than the body could hold.

    The caller checks that the length field itself is in bounds.
    """
    length = Long(0)
    if job.is_text != 0 and step.length_size > 0:
        number = job.numbers[place >> 3]
        is_fit = number >= Double(0) and number <= Double(job.size)
        return Long(number) if is_fit and Double(Long(number)) == number else Long(-1)
    for index in range(step.length_size):
        byte = job.body[place + (index if job.is_big_endian != 0 else step.length_size - 1 - index)]
        if length > job.size or (index == 0 and step.is_signed != 0 and byte > 127):
            return Long(-1)
        length = length << 8 | byte
    return length if length <= job.size else Long(-1)


@device
def _walk(job: Job, _: int) -> None:
    place = job.starts[0]
    for row in range(job.count):
        for index in range(job.step_count):
            step = job.steps[index]
            place += step.before
            length = _length(job, step, place) if place + step.length_size <= job.size else Long(-1)
            place += length * step.item_size + step.length_size
            if length < 0 or place > job.size:
                return
        job.starts[row + 1], job.found[0] = place, row + 1


WALK_ROWS = Kernel("walk-rows", _walk, Job)

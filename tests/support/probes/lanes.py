"""Functions whose control flow differs from one index to the next, each run singly and through `across`."""

from typing import NamedTuple

from gpurt.kernels.lang import (
    WIDTH,
    Kernel,
    Vec3,
    across,
    columns,
    device,
    device_options,
    first_lanes,
    pack,
    real,
    scratch,
)

from . import ProbeJob

BRANCHES, LOOPS, RETURNS, SCRATCH, GUARDED, APART, BY_LANE, PACKED = range(8)
DIGITS = 6
_digits = scratch(int, DIGITS)


@device
def _branches(n):
    result = -1
    if n % 2 == 0:
        result = n // 2
        if n % 3 == 0 or n > 900:
            result += 1000
    elif n % 5 == 0 and n < 500:
        result = 3 * n
    return result


@device
def _loops(n):
    """`last` is written once, inside loops that lanes leave at different times, and read after them."""
    total = 0
    for outer in range(n % 7 + 1):
        if outer == n % 3 + 1:
            continue
        inner = 0
        while True:
            last = 10 * outer + inner
            total += last
            if inner * outer > n % 11 or inner == 4:
                break
            inner += 1
    return 100 * total + last


@device
def _least_factor(n):
    if n < 2:
        return 0
    for factor in range(2, 32):
        for other in range(factor, n // factor + 1):
            if factor * other == n:
                return factor
    return n


@device
def _sorted_digits(n):
    digits, count = _digits(), 0
    while n > 0:
        place = count
        while place > 0 and digits[place - 1] > n % 10:
            digits[place] = digits[place - 1]
            place -= 1
        digits[place] = n % 10
        count, n = count + 1, n // 10
    for place in range(count):
        n = 10 * n + digits[place]
    return n


@device
def _guarded(job, n):
    """A lane that took the other branch would divide by zero, or read far outside the table."""
    if n % 4 != 0:
        return 5040 // (n % 4) + job.questions[n % 4].index
    if n > 2000:
        return job.questions[(n + 1) * 1_000_000].index
    return 0


@device_options(inline=False)
def _collatz(n):
    steps, peak = 0, n
    while n > 1:
        n = n // 2 if n % 2 == 0 else 3 * n + 1
        steps, peak = steps + 1, max(peak, n)
    return steps, peak


@device
def _apart(n):
    if n % 3 == 0:
        steps, _ = _collatz(n)
        return steps
    peak = -1
    if n % 3 == 1:
        _, peak = _collatz(n + 1)
    return peak


@device_options(by_lane=True)
def _one_lane(job, question, vector, is_odd):
    """It takes a uniform pointer, a varying one, a vector and a bool. An idle lane would divide by zero."""
    steps, peak = _collatz(question.index + job.mode)
    return peak % 3 == 0, vector * real(steps // (question.index % 5) + int(is_odd))


@device
def _by_lane(job, index, n):
    if n % 5 == 0:
        return 7
    is_third, vector = _one_lane(job, job.questions[index], Vec3(real(n), 2.0, 3.0), n % 2 != 0)
    return int(vector.x + vector.z) if is_third else int(vector.y)


@device
def _answer(index, job):
    n, answer = job.questions[index].index, job.answers[index]
    if job.mode == BRANCHES:
        answer.flag = _branches(n)
    elif job.mode == LOOPS:
        answer.flag = _loops(n)
    elif job.mode == RETURNS:
        answer.flag = _least_factor(n)
    elif job.mode == SCRATCH:
        answer.flag = _sorted_digits(n * 997)
    elif job.mode == GUARDED:
        answer.flag = _guarded(job, n)
    elif job.mode == BY_LANE:
        answer.flag = _by_lane(job, index, n)
    else:
        answer.flag = _apart(n)
    return answer.flag % 2 != 0


@device
def _singly(job, index):
    if job.row >> index % WIDTH & 1 != 0:
        job.answers[index].pdf = real(int(_answer(index, job)))


class _Item(NamedTuple):
    number: int
    is_odd: bool
    vector: Vec3


ROWS = 8 * WIDTH
_items = columns(_Item(0, False, Vec3(0.0, 0.0, 0.0)), ROWS + WIDTH)


@device
def _fill(row, job, items):
    question = job.questions[row]
    items[row] = _Item(question.index, question.index % 2 != 0, question.numbers)
    return question.numbers.x > 0.0


@device
def _packed(job, count):
    """The questions whose x is positive, moved to the front within one array."""
    items, size = _items(), 0
    for first in range(0, count, WIDTH):
        size = pack(items, first, across(first, first_lanes(count - first), _fill, job, items), items, size)
    for row in range(size):
        answer, item = job.answers[row], items[row]
        answer.flag, answer.pdf, answer.value = item.number, real(int(item.is_odd)), item.vector


@device
def _batched(job, start, stop):
    """`start` is 0, and `job.row` has a bit for each lane that is to run."""
    if job.mode == PACKED:
        _packed(job, stop)
        return
    for first in range(start, stop, WIDTH):
        bits = across(first, first_lanes(stop - first) & job.row, _answer, job)
        for lane in range(min(WIDTH, stop - first)):
            job.answers[first + lane].pdf = real(bits >> lane & 1)


LANES = Kernel("probe-lanes", _singly, ProbeJob, batched=_batched)

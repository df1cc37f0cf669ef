"""A trivial kernel, which a backend runs to check that a device works."""

from .lang import Buffer, Kernel, Record, device


class ProbeJob(Record, align=16):
    squares: Buffer[int]


@device
def _square(job: ProbeJob, index: int) -> None:
    job.squares[index] = index * index


PROBE = Kernel("probe", _square, ProbeJob, features=frozenset())

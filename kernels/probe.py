"""The least kernel, with which a backend finds out whether a device runs our code at all."""

from .lang import Buffer, Kernel, Record, device


class ProbeJob(Record, align=16):
    squares: Buffer[int]


@device
def _square(job: ProbeJob, index: int) -> None:
    job.squares[index] = index * index


PROBE = Kernel("probe", _square, ProbeJob, features=frozenset())

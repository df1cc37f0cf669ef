"""A prefix sum and a strided copy, so that queries need not bring device arrays to the host."""

from ..lang import Double, Kernel, Long, device
from ..layout.queries import MAX_LISTED_HITS, SCAN_BLOCK, Element, GatherJob, ScanJob


@device
def _scan(job: ScanJob, block: int) -> None:
    total = 0
    for i in range(block * SCAN_BLOCK, min(job.length, (block + 1) * SCAN_BLOCK)):
        job.before[i] = total
        total = min(MAX_LISTED_HITS, total + min(MAX_LISTED_HITS, job.values[i]))
    job.totals[block] = total


@device
def _gather(job: GatherJob, index: int) -> None:
    rest, at = job.first + index, Long(0)
    for step in range(job.axes):
        axis = job.axes - 1 - step
        outer = rest // job.lengths[axis]
        at += (rest - outer * job.lengths[axis]) * job.strides[axis]
        rest = outer
    if job.element == Element.FLOAT32:
        job.to_doubles[index] = Double(job.singles[at])
    elif job.element == Element.FLOAT64:
        job.to_doubles[index] = job.doubles[at]
    else:
        whole = job.longs[at] if job.element == Element.INT64 else Long(job.ints[at])
        if job.as_longs != 0:
            job.to_longs[index] = whole
        else:
            job.to_doubles[index] = Double(whole)


SCAN = Kernel("scan", _scan, ScanJob, features=frozenset())
GATHER = Kernel("gather", _gather, GatherJob, features=frozenset())

"""The search for sight lines through sequences of portals.

Each octant of directions is searched alone, mirrored so that a line rises along every axis. A line that passes box P
and then box Q runs at least the gap Q.lower - P.upper along each axis, and at most the reach Q.upper - P.lower. So each
pair of boxes bounds the ratios of its direction's components, and a sequence has no sight line once these conflict.
That is exact in each of the three axial projections, and errs toward seeing more in space.
"""

from typing import NamedTuple

from ..kernels.lang import INF, Buffer, Kernel, Record, Table, Vec3, device, maximum, minimum, recast, scratch, select
from ..kernels.vectors import ONE, dot, min_component

MAX_SEQUENCE = 256


class Link(Record, align=16):
    """A box in a cell: a portal on `side` (2 * axis, plus 1 if upper) to the cell `target`, or else an object."""

    lower: Vec3
    target: int
    upper: Vec3
    side: int


OBJECT = -1
"""In place of a side."""


class HalfSpace(Record):
    """Where dot(normal, point) >= offset."""

    normal: Vec3
    offset: float


class _Step(Record, align=16):
    """A box of the sequence, mirrored, and the cell behind it, of whose links `at` is the next to try."""

    lower: Vec3
    cell: int
    upper: Vec3
    at: int
    forward: Vec3
    backward: Vec3


class _Job(Record):
    """Rays start in the box from `lower` to `upper`, and are first in one of the cells `starts`.

    Cell i has the links from `firsts[i]` to `firsts[i + 1]`. `seen`, `reached` and `queue` have a part for each octant.
    """

    links: Table[Link]
    firsts: Table[int]
    starts: Table[int]
    cone: Table[HalfSpace]
    seen: Buffer[int]
    reached: Buffer[int]
    queue: Buffer[int]
    lower: Vec3
    upper: Vec3
    start_count: int
    cone_count: int
    cell_count: int
    object_count: int
    most_steps: int


class _Slopes(NamedTuple):
    """The most that x/y, y/z and z/x of a direction may be, and the most for x/z, y/x and z/y."""

    forward: Vec3
    backward: Vec3


_steps = scratch(_Step, MAX_SEQUENCE)


@device
def _most(reach: float, gap: float) -> float:
    return reach / gap if gap > 0.0 else INF


@device
def _narrowed(slopes: _Slopes, earlier: _Step, lower: Vec3, upper: Vec3) -> _Slopes:
    """A box that lies behind the earlier one gets negative bounds."""
    gap, reach = lower - earlier.upper, upper - earlier.lower
    if not min_component(reach) > 0.0:
        return _Slopes(-ONE, -ONE)
    forward = Vec3(_most(reach.x, gap.y), _most(reach.y, gap.z), _most(reach.z, gap.x))
    backward = Vec3(_most(reach.x, gap.z), _most(reach.y, gap.x), _most(reach.z, gap.y))
    return _Slopes(minimum(slopes.forward, forward), minimum(slopes.backward, backward))


@device
def _is_possible(slopes: _Slopes) -> bool:
    """Around any cycle of axes a direction's ratios multiply to 1, so their bounds must reach that."""
    f, b = slopes.forward, slopes.backward
    pairs = min_component(f * Vec3(b.y, b.z, b.x))
    return f.x > 0.0 and not min(pairs, f.x * f.y * f.z, b.x * b.y * b.z) < 0.9999


@device
def _mirrored(octant: int, lower: Vec3, upper: Vec3) -> tuple[Vec3, Vec3]:
    signs = Vec3(
        select((octant & 1) != 0, 1.0, -1.0), select((octant & 2) != 0, 1.0, -1.0), select((octant & 4) != 0, 1.0, -1.0)
    )
    return minimum(lower * signs, upper * signs), maximum(lower * signs, upper * signs)


@device
def _may_meet(job: _Job, octant: int, link: Link) -> bool:
    """Whether a link is in the view cone, and is an object not yet seen or a portal that leads the octant's way."""
    if link.side == OBJECT:
        if job.seen[octant * job.object_count + link.target] != 0:
            return False
    elif (link.side & 1) != (octant >> (link.side >> 1) & 1):
        return False
    for index in range(job.cone_count):
        normal = job.cone[index].normal
        if dot(maximum(normal * link.lower, normal * link.upper), ONE) < job.cone[index].offset:
            return False
    return True


@device
def _follow_sequences(job: _Job, octant: int, steps: Buffer[_Step]) -> bool:
    """Depth first, from the source in step 0. False if the sequences are too many or too long."""
    budget = job.most_steps
    for start in range(job.start_count):
        steps[0].cell, steps[0].at, top = job.starts[start], job.firsts[job.starts[start]], 0
        while top >= 0:
            step = steps[top]
            if step.at == job.firsts[step.cell + 1]:
                top -= 1
                continue
            link = job.links[step.at]
            step.at, budget = step.at + 1, budget - 1
            if budget < 0 or top == MAX_SEQUENCE - 1:
                return False
            if not _may_meet(job, octant, link):
                continue
            lower, upper = _mirrored(octant, link.lower, link.upper)
            slopes, budget = _Slopes(step.forward, step.backward), budget - top
            for earlier in range(top + 1):
                slopes = _narrowed(slopes, steps[earlier], lower, upper)
            if not _is_possible(slopes):
                continue
            if link.side == OBJECT:
                job.seen[octant * job.object_count + link.target] = 1
            else:
                top, after = top + 1, steps[top + 1]
                after.lower, after.upper, after.cell, after.at = lower, upper, link.target, job.firsts[link.target]
                after.forward, after.backward = slopes.forward, slopes.backward
    return True


@device
def _flood(job: _Job, octant: int, source: _Step) -> None:
    """The conservative fallback: a flood fill through every portal ahead of the source.

    It sees all that the sequences would.
    """
    reached, queue = recast(job.reached, octant * job.cell_count, int), recast(job.queue, octant * job.cell_count, int)
    for start in range(job.start_count):
        queue[start], reached[job.starts[start]] = job.starts[start], 1
    count = job.start_count
    while count > 0:
        count, cell = count - 1, queue[count - 1]
        for row in range(job.firsts[cell], job.firsts[cell + 1]):
            link = job.links[row]
            _, upper = _mirrored(octant, link.lower, link.upper)
            if not (_may_meet(job, octant, link) and min_component(upper - source.lower) > 0.0):
                continue
            if link.side == OBJECT:
                job.seen[octant * job.object_count + link.target] = 1
            elif reached[link.target] == 0:
                reached[link.target], queue[count], count = 1, link.target, count + 1


@device
def _search_octant(job: _Job, octant: int) -> None:
    steps = _steps()
    source = steps[0]
    source.lower, source.upper = _mirrored(octant, job.lower, job.upper)
    source.forward, source.backward = ONE * INF, ONE * INF
    if not _follow_sequences(job, octant, steps):
        _flood(job, octant, source)


STAB = Kernel("portal-stabbing", _search_octant, _Job)

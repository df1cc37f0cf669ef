"""Builds a binary BVH with spatial splits, which cut the triangles that cross a plane into a reference on each side.

After Stich, Friedrich and Dietrich, "Spatial Splits in Bounding Volume Hierarchies". Each node is first split as in
`sah.py`. If its children overlap, a spatial split is sought, and replaces that one if it costs less. Unlike there, the
extra references have a budget. A node divides its spare rows between its children, so threads never compete for them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..kernels.lang import (
    Buffer,
    Kernel,
    Lanes,
    Record,
    Table,
    Vec3,
    device,
    device_options,
    lane,
    maximum,
    minimum,
    real,
    recast,
    scratch,
    select,
    sqrt,
)
from ..kernels.vectors import max_component
from .binary import NO_BOX, Box, box_lanes, half_area, set_box_lanes
from .clipping import clip_reference
from .presplit import MAX_EXTRA_REFERENCES
from .sah import Leaves, SahJob, Task, blocks_of, build_top_down, grow, open_task, split_objects
from .triangles import Source, corners_of, name_triangle

_BINS = 32
_GRAZE = 0.01
"""A box that reaches less than this fraction into a bin, as its padding may, is not counted in it."""
_LEAST_OVERLAP = 0.1
"""A spatial split is sought only if the children overlap by this fraction of their parent's area."""
_SMALL_OF_ROOT, _SMALL_OF_MEDIAN = 1e-4, 4.0
"""An overlap is also ignored if it is under both these multiples of the root's area, and of the median triangle box's.

The paper has only the first, by which one vast floor would stop all the splits in what stands on it.
"""
_LARGE_OF_MEDIAN = 64.0
"""A node above this multiple of the median triangle box's area is split until each leaf has one reference.

Reinsertion cannot open a leaf, and one that held the opposite walls of a room would be tested by every ray inside.
"""


class _Job(SahJob):
    source: Source
    small_area: float
    large_area: float


class _Grid(NamedTuple):
    """Equal bins across a node's box, as many along each axis."""

    lower: Vec3
    width: Vec3
    scale: Vec3
    bins: int


class _Cut(NamedTuple):
    """A spatial split at the lower plane of `bin`, with the box and the number of references on each side."""

    cost: float
    axis: int
    bin: int
    left: Lanes
    lefts: int
    right: Lanes
    rights: int


class _Bin(Record, align=32):
    """The bounds of the triangles' parts in a bin, and how many references start and end in it.

    With the counts in arrays of their own, LLVM would clear them by calling memset.
    """

    box: Box
    entries: int
    exits: int


_bins, _right_boxes, _corners = scratch(_Bin, 3 * _BINS), scratch(Box, _BINS), scratch(Box, 3)


@device_options(exact=True)
def _bins_of(grid: _Grid, item: Box) -> tuple[Vec3, Vec3]:
    """The first and last bin of a reference along each axis, once they are rounded down."""
    top = real(grid.bins - 1)
    first = minimum((item.lower - grid.lower) * grid.scale + _GRAZE, top)
    return first, maximum(first, minimum((-item.minus_upper - grid.lower) * grid.scale - _GRAZE, top))


@device
def _triangle_of(job: _Job, item: Box) -> tuple[Vec3, Vec3, Vec3]:
    owner, face = name_triangle(job.source, item.first)
    return corners_of(job.source, owner, face)


@device
def _set_point(box: Box, point: Vec3) -> None:
    box.lower, box.first, box.minus_upper, box.count = point, 0, -point, 0


@device
def _bin_box(bins: Table[_Bin], row: int) -> Lanes:
    return box_lanes(recast(bins, row, Box), 0)


@device
def _grow_bin(bins: Buffer[_Bin], row: int, box: Lanes) -> None:
    """The + 0.0 avoids a masked store, as in `sah.py`."""
    set_box_lanes(recast(bins, row, Box), 0, minimum(_bin_box(bins, row), box) + 0.0)


@device
def _chop(grid: _Grid, bins: Buffer[_Bin], corners: Table[Box], box: Lanes, axis: int, first: int, last: int) -> None:
    """Adds to each bin the bounds of the triangle's part in it, which lies between its cross-sections at two planes.

    These bounds only price a split, so they need not allow for rounding.
    """
    x, y, z = corners[0].lower[axis], corners[1].lower[axis], corners[2].lower[axis]
    lowest, highest = select(x <= min(y, z), 0, select(y <= z, 1, 2)), select(z >= max(x, y), 2, select(y >= x, 1, 0))
    a, b, c = box_lanes(corners, lowest), box_lanes(corners, 3 - lowest - highest), box_lanes(corners, highest)
    low, middle, high = min(min(x, y), z), max(min(x, y), min(max(x, y), z)), max(max(x, y), z)
    per_ac, per_ab = 1.0 / max(high - low, 1e-20), 1.0 / max(middle - low, 1e-20)
    per_bc = 1.0 / max(high - middle, 1e-20)
    section, before = a, low
    for slot in range(first, last + 1):
        plane = max(low, min(high, grid.lower[axis] + real(slot + 1) * grid.width[axis]))
        on_ab, on_bc = a + (b - a) * ((plane - low) * per_ab), c + (b - c) * ((high - plane) * per_bc)
        following = minimum(a + (c - a) * ((plane - low) * per_ac), select(plane < middle, on_ab, on_bc))
        part = minimum(minimum(section, following), select((before <= middle) & (middle <= plane), b, section))
        _grow_bin(bins, axis * _BINS + slot, maximum(part, box))
        section, before = following, plane


@device
def _cost(job: _Job, box: Lanes, count: int) -> float:
    return half_area(box) * blocks_of(count, job.block_bits)


@device
def _best_cut(job: _Job, grid: _Grid, start: int, stop: int, spare: int, to_beat: float) -> _Cut:
    """The cheapest spatial split that adds at most `spare` references. Its axis is -1 if none costs under `to_beat`."""
    bins, corners, right_boxes = _bins(), _corners(), _right_boxes()
    for axis in range(3):
        for row in range(axis * _BINS, axis * _BINS + grid.bins):
            set_box_lanes(recast(bins, row, Box), 0, NO_BOX)
            bins[row].entries, bins[row].exits = 0, 0
    empty = _bin_box(bins, 0)
    for row in range(start, stop):
        box, (firsts, lasts), has_corners = box_lanes(job.items, row), _bins_of(grid, job.items[row]), False
        for axis in range(3):
            first, last = int(firsts[axis]), int(lasts[axis])
            bins[axis * _BINS + first].entries += 1
            bins[axis * _BINS + last].exits += 1
            if first == last:
                _grow_bin(bins, axis * _BINS + first, box)
                continue
            if not has_corners:
                (a, b, c), has_corners = _triangle_of(job, job.items[row]), True
                _set_point(corners[0], a)
                _set_point(corners[1], b)
                _set_point(corners[2], c)
            _chop(grid, bins, corners, box, axis, first, last)

    best, count = _Cut(to_beat, -1, 0, empty, 0, empty, 0), stop - start
    for axis in range(3):
        left, right, lefts, rights = empty, empty, 0, count
        for slot in range(grid.bins - 1, 0, -1):
            right = minimum(right, _bin_box(bins, axis * _BINS + slot))
            set_box_lanes(right_boxes, slot, right)
        for slot in range(1, grid.bins):
            row = axis * _BINS + slot - 1
            left, right = minimum(left, _bin_box(bins, row)), box_lanes(right_boxes, slot)
            lefts, rights = lefts + bins[row].entries, rights - bins[row].exits
            cost = _cost(job, left, lefts) + _cost(job, right, rights)
            if cost < best.cost and min(lefts, rights) > 0 and lefts + rights - count <= spare:
                best = _Cut(cost, axis, slot, left, lefts, right, rights)
    return best


@device
def _partition(job: _Job, grid: _Grid, cut: _Cut, start: int, stop: int) -> tuple[int, int]:
    """Carries out a spatial split, and returns where the right side's references start and stop.

    A reference that crosses the plane goes whole to one side if that is cheaper, which the paper calls unsplitting.
    """
    items, middle, end, axis = job.items, start, stop, cut.axis
    left, lefts, right, rights = cut.left, cut.lefts, cut.right, cut.rights
    plane = grid.lower[axis] + real(cut.bin) * grid.width[axis]
    for row in range(start, stop):
        item, box = items[row], box_lanes(items, row)
        firsts, lasts = _bins_of(grid, item)
        goes_left = int(firsts[axis]) < cut.bin
        if goes_left and int(lasts[axis]) >= cut.bin:
            # How much the cost rises if the whole reference goes to one side.
            to_left = (half_area(minimum(left, box)) - half_area(left)) * real(lefts) - half_area(right)
            to_right = (half_area(minimum(right, box)) - half_area(right)) * real(rights) - half_area(left)
            if to_left <= min(0.0, to_right) and rights > 1:
                left, rights = minimum(left, box), rights - 1
            elif to_right <= 0.0 and lefts > 1:
                right, lefts, goes_left = minimum(right, box), lefts - 1, False
            else:
                lower, upper, (a, b, c) = item.lower, -item.minus_upper, _triangle_of(job, item)
                set_box_lanes(items, end, box)
                clip_reference(item, lower, upper, a, b, c, axis, plane, -1.0)
                clip_reference(items[end], lower, upper, a, b, c, axis, plane, 1.0)
                box, end = box_lanes(items, row), end + 1
        if goes_left:
            set_box_lanes(items, row, box_lanes(items, middle))
            set_box_lanes(items, middle, box)
            middle += 1
    return middle, end


@device
def _need(job: _Job, task: Task) -> float:
    """A task's claim on spare rows: the sum of its references' sizes, since large ones cross the most planes."""
    total = 0.0
    if half_area(box_lanes(job.branches, task.branch)) > job.small_area:
        for row in range(task.start, task.stop):
            total += sqrt(half_area(box_lanes(job.items, row)))
    return total


@device
def _share_spare(job: _Job, left: Task, right: Task, spare: int) -> None:
    """Divides the spare rows, which follow the right task's items, and moves those items to make room on the left."""
    share = 0
    if spare > 0:
        left_need, right_need = _need(job, left), _need(job, right)
        share = min(spare, int(real(spare) * min(1.0, left_need / (left_need + right_need + 1e-30)) + 0.5))
    moved = min(share, right.stop - right.start)
    for row in range(moved):
        set_box_lanes(job.items, right.stop + share - moved + row, box_lanes(job.items, right.start + row))
    left.spare, right.spare, right.start, right.stop = share, spare - share, right.start + share, right.stop + share
    job.branches[right.branch].first = right.start


@device
def _overlap(one: Lanes, other: Lanes) -> float:
    """Half the area of two boxes' intersection."""
    both = maximum(one, other)
    gap = Vec3(lane(both, 0) + lane(both, 4), lane(both, 1) + lane(both, 5), lane(both, 2) + lane(both, 6))
    return select(max_component(gap) < 0.0, half_area(both), 0.0)


@device_options(inline=False)
def _split(job: _Job, task: Task, free: int, left: Task, right: Task) -> bool:
    """As `split_objects`, but by a spatial split where that costs less."""
    start, stop, spare, depth, node = task.start, task.stop, task.spare, task.depth, job.branches[task.branch]
    area = half_area(box_lanes(job.branches, task.branch))
    if not split_objects(job, task, free, left, right, area <= job.large_area):
        return False
    one, other, count = box_lanes(job.branches, free), box_lanes(job.branches, free + 1), stop - start
    # Either side of a spatial split may get all the references, and they must still fit in the remaining depth.
    may_cut = spare > 0 and count <= 1 << min(30, depth - 1)
    if may_cut and _overlap(one, other) > max(job.small_area, _LEAST_OVERLAP * area):
        bins, extent = min(_BINS, 4 + (count >> 2)), maximum(-node.minus_upper - node.lower, 1e-30)
        grid = _Grid(node.lower, extent / real(bins), real(bins) / extent, bins)
        cost = _cost(job, one, left.stop - start) + _cost(job, other, stop - left.stop)
        cut = _best_cut(job, grid, start, stop, spare, cost)
        if cut.axis >= 0:
            middle, end = _partition(job, grid, cut, start, stop)
            open_task(job, left, free, start, middle, depth - 1)
            open_task(job, right, free + 1, middle, end, depth - 1)
    _share_spare(job, left, right, stop + spare - right.stop)
    return True


@device
def _grow(job: _Job, index: int) -> None:
    grow(job, index, _split)


GROW = Kernel("bvh-spatial-splits", _grow, _Job)


def _area_limits(items: Array) -> dict[str, float]:
    """The job's `small_area` and `large_area`, from an even sample of the items."""
    sample = items[:: len(items) // 4096 | 1]
    corners = np.stack([sample["lower"], sample["minus_upper"]]).astype(np.float64)
    x, y, z = np.vstack([corners.sum(axis=0), corners.min(axis=1).sum(axis=0)]).T
    areas = x * (y + z) + y * z
    median, root = float(np.median(areas[:-1])), float(areas[-1])
    return {
        "small_area": min(_SMALL_OF_ROOT * root, _SMALL_OF_MEDIAN * median),
        "large_area": _LARGE_OF_MEDIAN * median,
    }


def build_spatial(cpu: CpuBackend, source: Array, items: Array, leaves: Leaves, depth: int) -> tuple[Array, Array]:
    """Returns the branches of a tree over the triangles' boxes, and its references. Both have unused rows."""
    count = len(items)
    references = cpu.empty(Box, count + int(count * MAX_EXTRA_REFERENCES)).owner
    references[:count] = items
    return build_top_down(cpu, GROW, references, count, leaves, depth, source=source, **_area_limits(items)), references

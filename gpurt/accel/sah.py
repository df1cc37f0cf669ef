"""A BVH by the binned surface area heuristic (Wald, "On fast Construction of SAH-based Bounding Volume Hierarchies").

The first splits hand subtrees to threads. The tree's shape does not depend on how many there are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..kernels.lang import (
    INF,
    Buffer,
    Kernel,
    Record,
    Vec3,
    bits_of,
    device,
    device_options,
    fma,
    maximum,
    minimum,
    real,
    scratch,
    select,
)
from ..kernels.layout.geometry import MAX_TREE_DEPTH
from ..kernels.vectors import ONE
from .binary import NO_BOX, Box, box_lanes, half_area, set_box_lanes

BINS = 32
_LEAST_SHARED = 4096
"""Fewer items than this are not worth a thread."""


class Leaves(NamedTuple):
    """A leaf holds at most `size` items. Testing 2^`block_bits` of them costs 1, and visiting a node `node_cost`."""

    size: int
    block_bits: int
    node_cost: float


class Task(Record, align=16):
    """Make `branch` the tree of items `start` to `stop`, at most `depth` deep, with rows from `free` for the rest."""

    centers_lower: Vec3  # Bounds on lower + upper of the items.
    start: int
    centers_upper: Vec3
    stop: int
    branch: int
    free: int
    depth: int


class _Job(Record):
    items: Buffer[Box]
    branches: Buffer[Box]
    tasks: Buffer[Task]
    halves: Buffer[Task]
    leaf_size: int
    block_bits: int
    node_cost: float
    grain: int


class _Cut(NamedTuple):
    """Bins below `bin` along `axis` go left. The axis is -1 if the bins offer no cut."""

    cost: float
    axis: int
    bin: int


_bin_boxes, _bin_counts, _costs = scratch(Box, 3 * BINS), scratch(int, 3 * BINS), scratch(float, BINS)
_task_stack = scratch(Task, MAX_TREE_DEPTH + 2)


@device
def _center(item: Box) -> Vec3:
    return item.lower - item.minus_upper


@device_options(exact=True)
def _places(item: Box, lower: Vec3, scale: Vec3) -> Vec3:
    """Adding 2^23 leaves each axis's bin in the low bits."""
    return fma(item.lower - item.minus_upper - lower, scale, -0.499) + 12582912.0


@device
def _bin(place: float) -> int:
    return bits_of(place) & (BINS - 1)


@device
def _blocks(job: _Job, count: int) -> float:
    return real((count + (1 << job.block_bits) - 1) >> job.block_bits)


@device
def _best_cut(job: _Job, task: Task, bins: int, scale: Vec3) -> _Cut:
    boxes, counts, right_costs = _bin_boxes(), _bin_counts(), _costs()
    for slot in range(bins):
        for axis in range(3):
            set_box_lanes(boxes, axis * BINS + slot, NO_BOX)
            counts[axis * BINS + slot] = 0
    items, lower = job.items, task.centers_lower
    for row in range(task.start, task.stop):
        box, places = box_lanes(items, row), _places(items[row], lower, scale)
        x, y, z = _bin(places.x), BINS + _bin(places.y), 2 * BINS + _bin(places.z)
        set_box_lanes(boxes, x, minimum(box_lanes(boxes, x), box))
        set_box_lanes(boxes, y, minimum(box_lanes(boxes, y), box))
        set_box_lanes(boxes, z, minimum(box_lanes(boxes, z), box))
        counts[x], counts[y], counts[z] = counts[x] + 1, counts[y] + 1, counts[z] + 1

    total, best = task.stop - task.start, _Cut(INF, -1, 0)
    most = min(total - 1, 1 << min(30, task.depth - 1))  # What a side may hold and still fit the depth that is left.
    for axis in range(3):
        first = axis * BINS
        box, count = box_lanes(boxes, first + bins - 1), 0
        for slot in range(bins - 1, 0, -1):
            box, count = minimum(box, box_lanes(boxes, first + slot)), count + counts[first + slot]
            right_costs[slot] = half_area(box) * _blocks(job, count)
        box, count = box_lanes(boxes, first), 0
        for slot in range(1, bins):
            box, count = minimum(box, box_lanes(boxes, first + slot - 1)), count + counts[first + slot - 1]
            cost = half_area(box) * _blocks(job, count) + right_costs[slot]
            best = select((cost < best.cost) & (max(count, total - count) <= most), _Cut(cost, axis, slot), best)
    return best


@device
def _partition(items: Buffer[Box], task: Task, scale: Vec3, cut: _Cut) -> int:
    """Without a branch on the side that each item takes, since that cannot be predicted."""
    middle, lower = task.start, task.centers_lower
    for row in range(task.start, task.stop):
        goes_left = _bin(_places(items[row], lower, scale)[cut.axis]) < cut.bin
        item = box_lanes(items, row)
        set_box_lanes(items, row, box_lanes(items, middle))
        set_box_lanes(items, middle, item)
        middle += int(goes_left)
    return middle


@device
def _open(job: _Job, task: Task, branch: int, start: int, stop: int, depth: int) -> None:
    """Fill in a task, and its branch as a leaf."""
    items = job.items
    box, lower, upper = box_lanes(items, start), ONE * INF, ONE * -INF
    for row in range(start, stop):
        center = _center(items[row])
        box, lower, upper = minimum(box, box_lanes(items, row)), minimum(lower, center), maximum(upper, center)
    set_box_lanes(job.branches, branch, box)
    job.branches[branch].first, job.branches[branch].count = start, stop - start
    task.centers_lower, task.centers_upper = lower, upper
    task.branch, task.start, task.stop, task.depth = branch, start, stop, depth


@device_options(inline=False)
def _split(job: _Job, task: Task, free: int, left: Task, right: Task) -> bool:
    """False if the task stays a leaf. `right` may be `task` itself."""
    start, stop, branch, depth = task.start, task.stop, task.branch, task.depth
    count = stop - start
    if count <= 1 << job.block_bits:
        return False
    bins, extent = min(BINS, 4 + (count >> 3)), task.centers_upper - task.centers_lower
    scale = (real(bins) * 0.99) / maximum(extent, 1e-30)
    cut = _best_cut(job, task, bins, scale)
    area = half_area(box_lanes(job.branches, branch))
    if count <= job.leaf_size and not cut.cost + area * job.node_cost < area * _blocks(job, count):
        return False
    middle = _partition(job.items, task, scale, cut) if cut.axis >= 0 else start + count // 2
    job.branches[branch].first, job.branches[branch].count = free, 0
    _open(job, left, free, start, middle, depth - 1)
    _open(job, right, free + 1, middle, stop, depth - 1)
    return True


@device
def _grow(job: _Job, index: int) -> None:
    """Split a task of more than `grain` items once, into `halves`. Finish a smaller one."""
    task = job.tasks[index]
    if task.branch == 0:
        _open(job, task, 0, task.start, task.stop, task.depth)
    if task.stop - task.start > job.grain:
        left, right = job.halves[2 * index], job.halves[2 * index + 1]
        _split(job, task, task.free, left, right)
        left.free, right.free = task.free + 2, task.free + 2 * (left.stop - left.start)
        return
    stack, free = _task_stack(), task.free
    top = 1 if _split(job, task, free, stack[1], stack[0]) else -1
    while top >= 0:
        if _split(job, stack[top], free + 2, stack[top + 1], stack[top]):
            top, free = top + 1, free + 2
        else:
            top -= 1


GROW = Kernel("bvh-sah", _grow, _Job)


def build_sah(cpu: CpuBackend, items: Array, leaves: Leaves, depth: int) -> Array:
    """The branches over `items`, which it reorders; some rows stay unused. `depth` is at least log2 of the count."""
    branches = cpu.empty(Box, 2 * len(items)).owner
    tasks = cpu.zeros(Task, 1).owner
    tasks["stop"], tasks["free"], tasks["depth"] = len(items), 1, depth
    grain = len(items) if cpu.threads == 1 else max(_LEAST_SHARED, len(items) // (4 * cpu.threads))
    options = {"leaf_size": leaves.size, "block_bits": leaves.block_bits, "node_cost": leaves.node_cost, "grain": grain}
    while True:
        halves = cpu.zeros(Task, 2 * len(tasks)).owner
        cpu.run(
            GROW,
            len(tasks),
            parallel=len(tasks) > 1,
            items=items,
            branches=branches,
            tasks=tasks,
            halves=halves,
            **options,
        )
        sizes = halves["stop"] - halves["start"]
        if not sizes.any():
            result: Array = branches
            return result
        tasks = cpu.upload(halves[np.argsort(-sizes)[: np.count_nonzero(sizes)]]).owner

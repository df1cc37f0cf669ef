"""Builds a binary BVH by the binned surface area heuristic (SAH).

After Wald, "On fast Construction of SAH-based Bounding Volume Hierarchies". The first few splits make subtrees that
threads then build in parallel. The tree's shape does not depend on the number of threads.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..kernels.lang import (
    INF,
    Buffer,
    Kernel,
    Lanes,
    Record,
    Table,
    Vec3,
    bits_of,
    count_bits,
    device,
    device_options,
    fma,
    lowest_bit,
    maximum,
    minimum,
    real,
    recast,
    scratch,
    select,
)
from ..kernels.layout.geometry import MAX_TREE_DEPTH
from ..kernels.vectors import ONE
from .binary import NO_BOX, Box, box_lanes, half_area, set_box_lanes

BINS = 32
_MIN_PARALLEL_ITEMS = 4096
"""Fewer items than this are not worth a thread."""
_SAMPLED = 2048
"""The split of a large set of items is chosen from an even sample of about this many."""


class Leaves(NamedTuple):
    """A leaf holds at most `size` items. Testing 2^`block_bits` of them costs 1, and visiting a node `node_cost`."""

    size: int
    block_bits: int
    node_cost: float


class Task(Record, align=16):
    """Build the subtree at `branch` over items `start` to `stop`, at most `depth` deep, allocating rows from `free`.

    Spatial splits may add up to `spare` items, in the rows that follow `stop`.
    """

    centers_lower: Vec3  # Bounds on lower + upper of the items, which is twice their centroid.
    start: int
    centers_upper: Vec3
    stop: int
    branch: int
    free: int
    depth: int
    spare: int


class SahJob(Record):
    items: Buffer[Box]
    branches: Buffer[Box]
    tasks: Buffer[Task]
    halves: Buffer[Task]
    sides: Buffer[int]  # From a task's first row on, a bit for each of its items: whether it goes left.
    leaf_size: int
    block_bits: int
    node_cost: float
    grain: int


class _Cut(NamedTuple):
    """A candidate split: bins below `bin` along `axis` go left. The axis is -1 if there is no valid split."""

    cost: float
    axis: int
    bin: int


class _Side(NamedTuple):
    box: Lanes
    items: int


_bin_boxes, _bin_counts, _costs = scratch(Box, 3 * BINS), scratch(int, 3 * BINS), scratch(float, 3 * BINS)
_task_stack = scratch(Task, MAX_TREE_DEPTH + 2)


@device
def _center(item: Box) -> Vec3:
    return item.lower - item.minus_upper


@device_options(exact=True)
def _places(item: Box, lower: Vec3, scale: Vec3) -> Vec3:
    """Returns the item's bin on each axis in the low bits of a float, where adding 1.5 * 2^23 rounds it."""
    return fma(item.lower - item.minus_upper - lower, scale, -0.499) + 12582912.0


@device
def _bin(place: float) -> int:
    return bits_of(place) & (BINS - 1)


@device
def blocks_of(count: int, block_bits: int) -> float:
    return real((count + (1 << block_bits) - 1) >> block_bits)


@device
def _add_to_bin(boxes: Buffer[Box], counts: Buffer[int], row: int, box: Lanes) -> None:
    """Without the + 0.0, LLVM makes a masked store of the minimum, and the next load of that bin stalls."""
    set_box_lanes(boxes, row, minimum(box_lanes(boxes, row), box) + 0.0)
    counts[row] += 1


@device
def _with_bin(job: SahJob, side: _Side, boxes: Table[Box], counts: Table[int], row: int) -> tuple[_Side, float]:
    """Returns one side of a split with one more bin added, and its SAH cost."""
    box, count = minimum(side.box, box_lanes(boxes, row)), side.items + counts[row]
    return _Side(box, count), half_area(box) * blocks_of(count, job.block_bits)


@device
def _better(best: _Cut, cut: _Cut, lefts: int, total: int, most: int) -> _Cut:
    return select((cut.cost < best.cost) & (max(lefts, total - lefts) <= most), cut, best)


@device
def _best_cut(job: SahJob, task: Task, bins: int, scale: Vec3, step: int) -> _Cut:
    """Bins every `step`th item, and returns the split with the least SAH cost.

    The three axes share each loop, because most tasks are so small that loop overhead dominates.
    """
    boxes, counts, right_costs = _bin_boxes(), _bin_counts(), _costs()
    for slot in range(bins):
        for axis in range(3):
            set_box_lanes(boxes, axis * BINS + slot, NO_BOX)
            counts[axis * BINS + slot] = 0
    items, lower, row, total = job.items, task.centers_lower, task.start, 0
    while row < task.stop:
        box, places = box_lanes(items, row), _places(items[row], lower, scale)
        x, y, z = _bin(places.x), BINS + _bin(places.y), 2 * BINS + _bin(places.z)
        _add_to_bin(boxes, counts, x, box)
        _add_to_bin(boxes, counts, y, box)
        _add_to_bin(boxes, counts, z, box)
        row, total = row + step, total + 1

    # The most items that a side may hold and still fit in the remaining depth.
    most = min(total - 1, 1 << min(30, task.depth - 1))
    empty = _Side(maximum(box_lanes(items, task.start), NO_BOX), 0)
    along_x, along_y, along_z, best = empty, empty, empty, _Cut(INF, -1, 0)
    for slot in range(bins - 1, 0, -1):
        along_x, right_costs[slot] = _with_bin(job, along_x, boxes, counts, slot)
        along_y, right_costs[BINS + slot] = _with_bin(job, along_y, boxes, counts, BINS + slot)
        along_z, right_costs[2 * BINS + slot] = _with_bin(job, along_z, boxes, counts, 2 * BINS + slot)
    along_x, along_y, along_z = empty, empty, empty
    for slot in range(1, bins):
        along_x, cost_x = _with_bin(job, along_x, boxes, counts, slot - 1)
        along_y, cost_y = _with_bin(job, along_y, boxes, counts, BINS + slot - 1)
        along_z, cost_z = _with_bin(job, along_z, boxes, counts, 2 * BINS + slot - 1)
        best = _better(best, _Cut(cost_x + right_costs[slot], 0, slot), along_x.items, total, most)
        best = _better(best, _Cut(cost_y + right_costs[BINS + slot], 1, slot), along_y.items, total, most)
        best = _better(best, _Cut(cost_z + right_costs[2 * BINS + slot], 2, slot), along_z.items, total, most)
    return best


@device
def _partition(job: SahJob, task: Task, scale: Vec3, cut: _Cut) -> int:
    """Partitions the task's items in place, and returns the row of the first on the right.

    It records each item's side as a bit and then swaps the misplaced ones, so no branch or load waits for a comparison.
    """
    items, start, count = recast(job.items, task.start, Box), task.start, task.stop - task.start
    sides, lower, lefts = recast(job.sides, start, int), task.centers_lower, 0
    for word in range((count + 31) >> 5):
        bits = 0
        for row in range(min(count, 32 * word + 32) - 1, 32 * word - 1, -1):
            bits = bits << 1 | int(_bin(_places(items[row], lower, scale)[cut.axis]) < cut.bin)
        sides[word], lefts = bits, lefts + count_bits(bits)
    other = lefts >> 5
    strays = sides[other] & -1 << (lefts & 31)
    for word in range((lefts + 31) >> 5):
        bits = ~sides[word] & select(word == lefts >> 5, ~(-1 << (lefts & 31)), -1)
        while bits != 0:
            while strays == 0:
                other += 1
                strays = sides[other]
            one, two = 32 * word + lowest_bit(bits), 32 * other + lowest_bit(strays)
            item = box_lanes(items, one)
            set_box_lanes(items, one, box_lanes(items, two))
            set_box_lanes(items, two, item)
            bits, strays = bits & bits - 1, strays & strays - 1
    return start + lefts


@device
def open_task(job: SahJob, task: Task, branch: int, start: int, stop: int, depth: int) -> None:
    """Initialises a task, and writes its branch as a leaf.

    The bounds are gathered from both ends at once, which halves the dependency chain of the minima.
    """
    items = job.items
    box, lower, upper = box_lanes(items, start), ONE * INF, ONE * -INF
    for row in range(start, (start + stop + 1) >> 1):
        other = start + stop - 1 - row
        one, two = _center(items[row]), _center(items[other])
        box = minimum(box, minimum(box_lanes(items, row), box_lanes(items, other)))
        lower, upper = minimum(lower, minimum(one, two)), maximum(upper, maximum(one, two))
    set_box_lanes(job.branches, branch, box)
    job.branches[branch].first, job.branches[branch].count = start, stop - start
    task.centers_lower, task.centers_upper = lower, upper
    task.branch, task.start, task.stop, task.depth = branch, start, stop, depth


@device
def split_objects(job: SahJob, task: Task, free: int, left: Task, right: Task, shares_leaf: bool) -> bool:
    """Splits a task into `left` and `right`, or returns False if it stays a leaf. `right` may be `task` itself.

    Without `shares_leaf`, only a single item stays a leaf.
    """
    start, stop, branch, depth = task.start, task.stop, task.branch, task.depth
    count = stop - start
    if count <= select(shares_leaf, 1 << job.block_bits, 1):
        return False
    bins, extent = min(BINS, 4 + (count >> 3)), task.centers_upper - task.centers_lower
    scale = (real(bins) * 0.99) / maximum(extent, 1e-30)
    # Subsampling is safe only where every possible split fits the remaining depth. The step is odd so that it does not
    # alias with the rows of a regular mesh.
    step = select(count <= 1 << min(30, depth - 1), count // _SAMPLED | 1, 1)
    while True:
        cut = _best_cut(job, task, bins, scale, step)
        if cut.axis >= 0 or step == 1:
            break
        step = 1
    area = half_area(box_lanes(job.branches, branch))
    if (
        shares_leaf
        and count <= job.leaf_size
        and not cut.cost + area * job.node_cost < area * blocks_of(count, job.block_bits)
    ):
        return False
    middle = _partition(job, task, scale, cut) if cut.axis >= 0 else start + count // 2
    job.branches[branch].first, job.branches[branch].count = free, 0
    open_task(job, left, free, start, middle, depth - 1)
    open_task(job, right, free + 1, middle, stop, depth - 1)
    left.spare, right.spare = 0, task.spare
    return True


@device_options(inline=False)
def _split(job: SahJob, task: Task, free: int, left: Task, right: Task) -> bool:
    return split_objects(job, task, free, left, right, True)


@device
def _copy_task(task: Task, copy: Task, free: int) -> None:
    copy.centers_lower, copy.centers_upper, copy.branch = task.centers_lower, task.centers_upper, task.branch
    copy.start, copy.stop, copy.spare, copy.depth, copy.free = task.start, task.stop, task.spare, task.depth, free


@device
def grow(job: SahJob, index: int, split: Callable[..., bool]) -> None:
    """Splits a task of more than `grain` items once, into `halves`. Builds the whole subtree of a smaller one."""
    task = job.tasks[index]
    if task.branch == 0:
        open_task(job, task, 0, task.start, task.stop, task.depth)
    stack, top, free = _task_stack(), 0, task.free
    _copy_task(task, stack[0], free)
    while top >= 0:  # There is one call of `split`, since each call would be compiled apart.
        left, right = stack[top + 1], stack[top]
        if not split(job, right, free, left, right):
            top -= 1
        elif task.stop - task.start > job.grain:
            _copy_task(left, job.halves[2 * index], free + 2)
            _copy_task(right, job.halves[2 * index + 1], free + 2 * (left.stop + left.spare - left.start))
            return
        else:
            top, free = top + 1, free + 2


@device
def _grow(job: SahJob, index: int) -> None:
    grow(job, index, _split)


GROW = Kernel("bvh-sah", _grow, SahJob)


def build_sah(cpu: CpuBackend, items: Array, leaves: Leaves, depth: int) -> Array:
    """Returns the branches of a tree over `items`, which it reorders.

    Some rows stay unused. `depth` must be at least log2 of the count.
    """
    return build_top_down(cpu, GROW, items, len(items), leaves, depth)


def build_top_down(
    cpu: CpuBackend, kernel: Kernel, items: Array, size: int, leaves: Leaves, depth: int, **options: Any
) -> Array:
    """Builds a tree over the first `size` items with a kernel that calls `grow`. The other rows are spare."""
    branches = cpu.empty(Box, 2 * len(items)).owner
    tasks, sides = cpu.zeros(Task, 1).owner, np.empty(len(items), np.int32)
    tasks["stop"], tasks["free"], tasks["depth"], tasks["spare"] = size, 1, depth, len(items) - size
    grain = len(items) if cpu.threads == 1 else max(_MIN_PARALLEL_ITEMS, size // (8 * cpu.threads))
    options |= {
        "leaf_size": leaves.size,
        "block_bits": leaves.block_bits,
        "node_cost": leaves.node_cost,
        "grain": grain,
    }
    while True:
        # Small tasks are held back until no large one is left. A small task builds a whole subtree, and the threads
        # that only split a large one would sit idle until it ended.
        sizes = tasks["stop"] - tasks["start"]
        tasks, large = cpu.upload(tasks[np.argsort(-sizes)]).owner, int((sizes > grain).sum())
        halves, count = cpu.zeros(Task, 2 * large).owner, large or len(tasks)
        cpu.run(
            kernel, count, count > 1, items=items, branches=branches, tasks=tasks, halves=halves, sides=sides, **options
        )
        if not large:
            result: Array = branches
            return result
        tasks = np.concatenate([halves, tasks[large:]], dtype=tasks.dtype)

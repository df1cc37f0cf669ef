"""A BVH by insertion, after Goldsmith and Salmon, "Automatic Creation of Object Hierarchies for Ray Tracing".

Each item goes down from the root toward the child whose area it adds least to, and becomes the sibling of the branch
on that path where the whole tree's area grows least. As the paper advises, the items come in a shuffled order.
"""

from __future__ import annotations

import numpy as np

from ...backends import CpuBackend
from ...backends.base import Array, new_table
from ...kernels.lang import INF, Buffer, Kernel, Lanes, Record, Table, device, minimum, scratch, select
from ...kernels.layout.geometry import MAX_TREE_DEPTH
from ..binary import Box, box_lanes, half_area, set_box_lanes
from ..sah import Leaves
from ..scene_bvh import SceneBvh


class _Size(Record):
    items: int
    height: int


class _Job(Record):
    items: Table[Box]
    branches: Buffer[Box]
    sizes: Buffer[_Size]
    depth: int


_path = scratch(int, MAX_TREE_DEPTH + 1)


@device
def _write(job: _Job, row: int, box: Lanes, first: int, count: int, items: int, height: int) -> None:
    set_box_lanes(job.branches, row, box)
    job.branches[row].first, job.branches[row].count = first, count
    job.sizes[row].items, job.sizes[row].height = items, height


@device
def _growth(job: _Job, row: int, box: Lanes, levels_left: int) -> float:
    """What an item adds to a branch's area, or infinity if the branch holds all that its levels can."""
    if job.sizes[row].items >= 1 << min(30, levels_left):
        return INF
    return half_area(minimum(box_lanes(job.branches, row), box)) - half_area(box_lanes(job.branches, row))


@device
def _find_sibling(job: _Job, box: Lanes, path: Buffer[int]) -> int:
    """Fills in the path from the root, and returns the level on it of the best sibling.

    One exists if the root has room.
    """
    row, level, inherited, least, best = 0, 0, 0.0, INF, 0
    while True:
        path[level], joined = row, half_area(minimum(box_lanes(job.branches, row), box))
        if level + job.sizes[row].height < job.depth and inherited + joined <= least:
            least, best = inherited + joined, level
        if job.branches[row].count > 0:
            return best
        inherited += joined - half_area(box_lanes(job.branches, row))
        first, level = job.branches[row].first, level + 1
        left, right = _growth(job, first, box, job.depth - level), _growth(job, first + 1, box, job.depth - level)
        if min(left, right) == INF:
            return best
        is_lighter = job.sizes[first].items <= job.sizes[first + 1].items
        row = first + int(not select(left == right, is_lighter, left < right))


@device
def _insert(job: _Job, item: int) -> None:
    """Run in order. The sibling moves to row 2 * item - 1, beside the new leaf, and their parent takes its place."""
    box, path = box_lanes(job.items, item), _path()
    _write(job, 2 * item, box, item, 1, 1, 0)
    if item == 0:
        return
    level = _find_sibling(job, box, path)
    sibling, size = job.branches[path[level]], job.sizes[path[level]]
    _write(
        job, 2 * item - 1, box_lanes(job.branches, path[level]), sibling.first, sibling.count, size.items, size.height
    )
    sibling.first = 2 * item - 1
    for above in range(level, -1, -1):
        row = path[above]
        first = job.branches[row].first
        height = 1 + max(job.sizes[first].height, job.sizes[first + 1].height)
        _write(job, row, minimum(box_lanes(job.branches, row), box), first, 0, job.sizes[row].items + 1, height)


INSERT = Kernel("bvh-insertion", _insert, _Job)


class InsertionBvh(SceneBvh):
    def build(self, items: Array, leaves: Leaves, depth: int) -> Array:
        """Each leaf holds one item."""
        items[:] = items[np.random.default_rng(0).permutation(len(items))]
        branches, sizes = new_table(Box, 2 * len(items)), new_table(_Size, 2 * len(items))
        CpuBackend(1).run(INSERT, len(items), parallel=False, items=items, branches=branches, sizes=sizes, depth=depth)
        return branches

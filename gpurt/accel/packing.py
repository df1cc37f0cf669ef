"""Copies a binary tree without its unused rows, and merges sibling leaves where the SAH prefers one leaf.

Reinsertion can bring two references to one triangle together again. A merged leaf lists that triangle once.
"""

from __future__ import annotations

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..kernels.lang import Buffer, Kernel, Record, Table, device, minimum, scratch
from ..kernels.layout.geometry import MAX_TREE_DEPTH
from .binary import Box, box_lanes, half_area, list_branches, set_box, set_box_lanes
from .sah import Leaves, blocks_of


class _Job(Record):
    branches: Table[Box]
    references: Table[Box]
    order: Buffer[int]
    new_branches: Buffer[Box]
    new_references: Buffer[Box]
    counts: Buffer[int]  # Of the new branches, and of the new references.
    leaf_size: int
    block_bits: int
    node_cost: float


_subtrees = scratch(Box, MAX_TREE_DEPTH + 2)


@device
def _find(references: Table[Box], leaf: Box, triangle: int) -> int:
    """The row at which a leaf lists a triangle, or -1."""
    for row in range(leaf.first, leaf.first + leaf.count):
        if references[row].first == triangle:
            return row
    return -1


@device
def _should_merge(job: _Job, pair: Table[Box], at: int, area: float) -> bool:
    left, right = pair[at], pair[at + 1]
    if left.count == 0 or right.count == 0:
        return False
    count = left.count
    for row in range(right.first, right.first + right.count):
        count += int(_find(job.new_references, left, job.new_references[row].first) < 0)
    apart = half_area(box_lanes(pair, at)) * blocks_of(left.count, job.block_bits)
    apart += half_area(box_lanes(pair, at + 1)) * blocks_of(right.count, job.block_bits)
    return count <= job.leaf_size and area * blocks_of(count, job.block_bits) <= area * job.node_cost + apart


@device
def _merge(references: Buffer[Box], left: Box, right: Box) -> int:
    """Adds the references of `right` to those of `left`, which they follow. Returns the row after the last."""
    end = right.first
    for row in range(right.first, right.first + right.count):
        box, triangle = box_lanes(references, row), references[row].first
        twin = _find(references, left, triangle)
        if twin >= 0:
            set_box(references, twin, minimum(box, box_lanes(references, twin)), triangle, 0)
        else:
            set_box_lanes(references, end, box)
            end += 1
    return end


@device
def _pack(job: _Job, _: int) -> None:
    """Walks the tree in post-order, with a stack of the finished subtrees whose roots have no row yet."""
    subtrees, top, free, end = _subtrees(), 0, 1, 0
    for index in range(list_branches(job.branches, job.order) - 1, -1, -1):
        branch = job.branches[job.order[index]]
        if branch.count > 0:
            set_box(subtrees, top, box_lanes(job.branches, job.order[index]), end, branch.count)
            for row in range(branch.count):
                set_box_lanes(job.new_references, end + row, box_lanes(job.references, branch.first + row))
            top, end = top + 1, end + branch.count
            continue
        top -= 1
        left, right = subtrees[top - 1], subtrees[top]
        box = minimum(box_lanes(subtrees, top - 1), box_lanes(subtrees, top))
        if _should_merge(job, subtrees, top - 1, half_area(box)):
            end = _merge(job.new_references, left, right)
            set_box(subtrees, top - 1, box, left.first, end - left.first)
        else:
            set_box_lanes(job.new_branches, free, box_lanes(subtrees, top - 1))
            set_box_lanes(job.new_branches, free + 1, box_lanes(subtrees, top))
            set_box(subtrees, top - 1, box, free, 0)
            free += 2
    set_box_lanes(job.new_branches, 0, box_lanes(subtrees, 0))
    job.counts[0], job.counts[1] = free, end


PACK = Kernel("bvh-pack", _pack, _Job)


def pack_tree(cpu: CpuBackend, branches: Array, references: Array, leaves: Leaves) -> tuple[Array, Array]:
    """Returns the new branches and references. Their rows depend only on the tree's shape."""
    new_branches, new_references = cpu.empty(Box, len(branches)).owner, cpu.empty(Box, len(references)).owner
    order, counts = np.empty(len(branches), np.int32), np.zeros(2, np.int32)
    old = {"branches": branches, "references": references, "order": order}
    new = {"new_branches": new_branches, "new_references": new_references, "counts": counts}
    cpu.run(
        PACK, 1, False, leaf_size=leaves.size, block_bits=leaves.block_bits, node_cost=leaves.node_cost, **old, **new
    )
    return new_branches[: counts[0]], new_references[: counts[1]]

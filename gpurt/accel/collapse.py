"""Collapses a binary tree into a BVH8, by the dynamic programming of Ylitie et al. 2017.

It chooses which branches become 8-wide nodes so that the nodes' total surface area is least. `bvh8.py` writes them.
"""

from __future__ import annotations

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array, new_table
from ..kernels.lang import (
    INF,
    Buffer,
    Kernel,
    Lanes,
    Record,
    Table,
    device,
    highest_bit,
    load8,
    recast,
    scratch,
    select,
    store8,
)
from ..kernels.layout.geometry import MAX_TREE_DEPTH
from .binary import Box, box_lanes, half_area

_SHARED_LEVELS = 8


class _Job(Record):
    """To share the work among threads, the top `levels` of the tree are numbered like a binary heap.

    The root has place 1, and the children of place i have 2 i and 2 i + 1. Index i solves the subtree at place
    2^`levels` + i. A second launch, with `finishes` and a single index, solves the places above those.
    """

    branches: Table[Box]
    slot_splits: Buffer[int]
    costs: Buffer[float]  # Eight for each place.
    levels: int
    finishes: int


_waiting, _joint = scratch(int, 2 * MAX_TREE_DEPTH + 4), scratch(float, 8)
_costs = scratch(float, 8 * MAX_TREE_DEPTH + 16)


@device
def _solve_branch(job: _Job, branch: int, costs: Buffer[float]) -> None:
    """Solves one branch. `costs` comes with eight entries for each child, and leaves with the branch's own in front.

    Entry i is the least total node area if the subtree may use i + 1 slots of a BVH8 node. Bits 3 i to 3 i + 2 of the
    branch's `slot_splits` say how many of those slots go to its first child. They are 0 if the branch should take a
    single slot and become a node itself.
    """
    splits, joint = 0, _joint()
    for slots in range(2, 9):
        best, share = INF, 1
        for left in range(1, slots):
            cost = costs[left - 1] + costs[8 + slots - left - 1]
            best, share = min(best, cost), select(cost < best, left, share)
        joint[slots - 1], splits = best, splits | share << 3 * (slots - 1)
    costs[0] = alone = joint[7] + half_area(box_lanes(job.branches, branch))
    for slots in range(2, 8):
        costs[slots - 1] = min(alone, joint[slots - 1])
        splits &= ~(7 * int(not joint[slots - 1] < alone) << 3 * (slots - 1))
    job.slot_splits[branch] = splits


@device
def _solve_subtree(job: _Job, root: int) -> Lanes:
    """Solves a subtree in post-order, and returns its root's costs."""
    waiting, costs = _waiting(), _costs()
    waiting[0], top, done = root, 1, 0
    while top > 0:
        branch = waiting[top - 1]
        if branch < 0:
            _solve_branch(job, ~branch, recast(costs, 8 * (done - 2), float))
            top, done = top - 1, done - 1
        elif job.branches[branch].count > 0:
            store8(costs, 8 * done, 0.0)
            top, done = top - 1, done + 1
        else:
            first = job.branches[branch].first
            waiting[top - 1], waiting[top], waiting[top + 1], top = ~branch, first + 1, first, top + 2
    return load8(costs, 0)


@device
def _inner_branch_at(job: _Job, place: int) -> int:
    """Returns the branch at a heap place, or -1 if that is a leaf or lies below one. Its costs then stay zero."""
    branch = 0
    for bit in range(highest_bit(place) - 1, -1, -1):
        if job.branches[branch].count > 0:
            return -1
        branch = job.branches[branch].first + (place >> bit & 1)
    return select(job.branches[branch].count > 0, -1, branch)


@device
def _solve(job: _Job, index: int) -> None:
    if job.finishes == 0:
        place = (1 << job.levels) + index
        branch = _inner_branch_at(job, place)
        if branch >= 0:
            store8(job.costs, 8 * place, _solve_subtree(job, branch))
        return
    for place in range((1 << job.levels) - 1, 0, -1):
        branch = _inner_branch_at(job, place)
        if branch >= 0:
            _solve_branch(job, branch, recast(job.costs, 16 * place, float))
            store8(job.costs, 8 * place, load8(job.costs, 16 * place))


COLLAPSE = Kernel("bvh8-collapse", _solve, _Job)


def choose_collapse(cpu: CpuBackend, branches: Array, is_shared: bool) -> Array:
    """Returns each branch's slot splits (see `_solve_branch`).

    They do not depend on `is_shared`, which uses threads.
    """
    levels, slot_splits = _SHARED_LEVELS * is_shared, np.empty(len(branches), np.int32)
    fields = {
        "branches": branches,
        "slot_splits": slot_splits,
        "costs": new_table(float, 16 << levels),
        "levels": levels,
    }
    cpu.run(COLLAPSE, 1 << levels, is_shared, **fields)
    if is_shared:
        cpu.run(COLLAPSE, 1, False, finishes=1, **fields)
    return slot_splits

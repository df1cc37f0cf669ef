"""Collapses a binary tree into an 8-wide one, by the dynamic programming of Ylitie et al. 2017.

It chooses which branches become 8-wide nodes, so that the surface area heuristic's cost is least. For the CWBVH it also
chooses which two triangles share a leaf. `bvh8.py` and `cwbvh.py` write the result.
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
    Vec3,
    device,
    highest_bit,
    load8,
    recast,
    scratch,
    select,
    store8,
)
from ..kernels.layout.geometry import MAX_TREE_DEPTH
from ..kernels.vectors import ZERO
from .binary import Box, box_lanes, half_area
from .pairs import can_share_leaf
from .triangles import Source

_SHARED_LEVELS = 8
_IS_PAIR = 1 << 24


class _Job(Record):
    """To share the work among threads, the top `levels` of the tree are numbered like a binary heap.

    The root has place 1, and the children of place i have 2 i and 2 i + 1. Index i solves the subtree at place
    2^`levels` + i. A second launch, with `finishes` and a single index, solves the places above those.
    """

    source: Source
    branches: Table[Box]
    items: Table[Box]
    slot_splits: Buffer[int]
    costs: Buffer[float]  # Eight for each place.
    levels: int
    finishes: int
    leaf_cost: float  # What a leaf's test costs, if a node's costs 1.
    joins_pairs: int


_waiting, _joint = scratch(int, 2 * MAX_TREE_DEPTH + 4), scratch(float, 8)
_costs, _shares = scratch(float, 8 * MAX_TREE_DEPTH + 16), scratch(int, 8)


@device
def is_pair(slot_splits: int) -> bool:
    """Whether a branch that takes a single slot is a leaf of its two triangles, rather than a node."""
    return (slot_splits & _IS_PAIR) != 0


@device
def _may_be_pair(job: _Job, branch: int) -> bool:
    one, two = job.branches[job.branches[branch].first], job.branches[job.branches[branch].first + 1]
    if job.joins_pairs == 0 or one.count != 1 or two.count != 1:
        return False
    return can_share_leaf(job.source, job.items[one.first].first, job.items[two.first].first)


@device
def _leaf_cost(job: _Job, branch: int) -> float:
    return job.leaf_cost * half_area(box_lanes(job.branches, branch))


@device
def _solve_branch(job: _Job, branch: int, costs: Buffer[float]) -> None:
    """Solves one branch. `costs` comes with eight entries for each child, and leaves with the branch's own in front.

    Entry i is the least cost if the subtree may use i + 1 slots of an 8-wide node. Bits 3 i to 3 i + 2 of the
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
    alone = joint[7] + half_area(box_lanes(job.branches, branch))
    if _may_be_pair(job, branch):
        alone, splits = _leaf_cost(job, branch), splits | _IS_PAIR
    costs[0] = alone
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
            store8(costs, 8 * done, _leaf_cost(job, branch))
            top, done = top - 1, done + 1
        else:
            first = job.branches[branch].first
            waiting[top - 1], waiting[top], waiting[top + 1], top = ~branch, first + 1, first, top + 2
    return load8(costs, 0)


@device
def _branch_at(job: _Job, place: int) -> int:
    """Returns the branch at a heap place, or -1 if that lies below a leaf."""
    branch = 0
    for bit in range(highest_bit(place) - 1, -1, -1):
        if job.branches[branch].count > 0:
            return -1
        branch = job.branches[branch].first + (place >> bit & 1)
    return branch


@device
def _solve(job: _Job, index: int) -> None:
    if job.finishes == 0:
        place = (1 << job.levels) + index
        branch = _branch_at(job, place)
        if branch >= 0:
            store8(job.costs, 8 * place, _solve_subtree(job, branch))
        return
    for place in range((1 << job.levels) - 1, 0, -1):
        branch = _branch_at(job, place)
        if branch >= 0 and job.branches[branch].count > 0:
            store8(job.costs, 8 * place, _leaf_cost(job, branch))
        elif branch >= 0:
            _solve_branch(job, branch, recast(job.costs, 16 * place, float))
            store8(job.costs, 8 * place, load8(job.costs, 16 * place))


COLLAPSE = Kernel("bvh-collapse", _solve, _Job)


@device
def _grown_area(box: Box, margin: Vec3) -> float:
    size = margin - (box.lower + box.minus_upper)
    return size.x * (size.y + size.z) + size.y * size.z


@device
def _is_resolved(branches: Table[Box], branch: Box, margin: Vec3) -> bool:
    """Whether a branch's children are worth a slot each, when their boxes grow by `margin` in this node.

    Beside a vast floor they are not: a ray that passes near one would visit them all.
    """
    if margin.x + margin.y + margin.z == 0.0:
        return True
    one, two = branches[branch.first], branches[branch.first + 1]
    growth = _grown_area(one, margin) - _grown_area(one, ZERO) + _grown_area(two, margin) - _grown_area(two, ZERO)
    return growth <= _grown_area(branch, margin)


@device
def gather_children(
    branches: Table[Box], slot_splits: Table[int], branch: int, slots: Buffer[int], margin: Vec3
) -> int:
    """Fills `slots` with the descendants of `branch` that were chosen as its node's children. Returns how many.

    `margin` is what quantising will add to the size of each child's box.
    """
    shares, count, slot = _shares(), 1, 0
    slots[0], shares[0] = branch, 8
    while slot < count:
        held = branches[slots[slot]]
        left = (slot_splits[slots[slot]] >> 3 * (shares[slot] - 1)) & 7 if held.count == 0 else 0
        if left == 0 or (count > 1 and not _is_resolved(branches, held, margin)):
            slot += 1
        else:
            slots[slot], slots[count] = held.first, held.first + 1
            shares[slot], shares[count], count = left, shares[slot] - left, count + 1
    return count


def choose_collapse(
    cpu: CpuBackend, branches: Array, items: Array, leaf_cost: float, pair_source: Array | None, is_shared: bool
) -> tuple[Array, float]:
    """Returns each branch's slot splits (see `_solve_branch`), and the cost of the wide tree.

    With `pair_source`, its triangles may share leaves. The result does not depend on `is_shared`, which uses threads.
    """
    levels, slot_splits = _SHARED_LEVELS * is_shared, np.empty(len(branches), np.int32)
    costs = new_table(float, 16 << levels)
    fields = {
        "branches": branches,
        "items": items,
        "slot_splits": slot_splits,
        "costs": costs,
        "levels": levels,
        "leaf_cost": leaf_cost,
    }
    if pair_source is not None:
        fields |= {"source": pair_source, "joins_pairs": 1}
    cpu.run(COLLAPSE, 1 << levels, is_shared, **fields)
    if is_shared:
        cpu.run(COLLAPSE, 1, False, finishes=1, **fields)
    return slot_splits, float(costs[8])

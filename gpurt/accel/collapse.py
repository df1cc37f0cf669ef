"""Which branches of a binary tree become 8-wide nodes, so that the nodes' area is least (Ylitie et al. 2017)."""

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
    """The tree's first `levels` are a heap: the root has place 1, and the children of place i have 2 i and 2 i + 1.

    Index i plans all that lies below place 2^`levels` + i. With `finishes`, the one index plans the places above those.
    """

    branches: Table[Box]
    plans: Buffer[int]
    costs: Buffer[float]  # Eight for each place.
    levels: int
    finishes: int


_waiting, _joint = scratch(int, 2 * MAX_TREE_DEPTH + 4), scratch(float, 8)
_costs = scratch(float, 8 * MAX_TREE_DEPTH + 16)


@device
def _plan_branch(job: _Job, branch: int, costs: Buffer[float]) -> None:
    """Replace the children's rows of `costs` by the branch's. Entry i is the least node area in i + 1 slots.

    Bits 3 i to 3 i + 2 of its plan say how many of i + 1 slots go to its first child, or are 0 if it takes only one.
    """
    plan, joint = 0, _joint()
    for slots in range(2, 9):
        best, share = INF, 1
        for left in range(1, slots):
            cost = costs[left - 1] + costs[8 + slots - left - 1]
            best, share = min(best, cost), select(cost < best, left, share)
        joint[slots - 1], plan = best, plan | share << 3 * (slots - 1)
    costs[0] = alone = joint[7] + half_area(box_lanes(job.branches, branch))
    for slots in range(2, 8):
        costs[slots - 1] = min(alone, joint[slots - 1])
        plan &= ~(7 * int(not joint[slots - 1] < alone) << 3 * (slots - 1))
    job.plans[branch] = plan


@device
def _plan_below(job: _Job, root: int) -> Lanes:
    """Children first. Gives the root's costs."""
    waiting, costs = _waiting(), _costs()
    waiting[0], top, done = root, 1, 0
    while top > 0:
        branch = waiting[top - 1]
        if branch < 0:
            _plan_branch(job, ~branch, recast(costs, 8 * (done - 2), float))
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
    """-1 if the place is a leaf's, or lies below one. Its costs are then zero."""
    branch = 0
    for bit in range(highest_bit(place) - 1, -1, -1):
        if job.branches[branch].count > 0:
            return -1
        branch = job.branches[branch].first + (place >> bit & 1)
    return select(job.branches[branch].count > 0, -1, branch)


@device
def _plan(job: _Job, index: int) -> None:
    if job.finishes == 0:
        place = (1 << job.levels) + index
        branch = _inner_branch_at(job, place)
        if branch >= 0:
            store8(job.costs, 8 * place, _plan_below(job, branch))
        return
    for place in range((1 << job.levels) - 1, 0, -1):
        branch = _inner_branch_at(job, place)
        if branch >= 0:
            _plan_branch(job, branch, recast(job.costs, 16 * place, float))
            store8(job.costs, 8 * place, load8(job.costs, 16 * place))


PLAN = Kernel("bvh8-collapse", _plan, _Job)


def plan_nodes(cpu: CpuBackend, branches: Array, is_shared: bool) -> Array:
    """A plan for each branch. They are the same whether or not the work is shared among threads."""
    levels, plans = _SHARED_LEVELS * is_shared, np.empty(len(branches), np.int32)
    fields = {"branches": branches, "plans": plans, "costs": new_table(float, 16 << levels), "levels": levels}
    cpu.run(PLAN, 1 << levels, is_shared, **fields)
    if is_shared:
        cpu.run(PLAN, 1, False, finishes=1, **fields)
    return plans

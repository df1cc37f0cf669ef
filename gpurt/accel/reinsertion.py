"""Improves a binary BVH by moving subtrees to where they add the least surface area.

After Meister and Bittner, "Parallel Reinsertion for Bounding Volume Hierarchy Optimization": in each round, threads
search the unchanging tree for each branch's best place. Unlike there, no locks settle conflicts. One thread makes the
moves, best first, and takes back any that no longer pays or makes the tree too deep. The cost therefore never rises,
and the result does not depend on the number of threads.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array, new_table
from ..kernels.lang import Buffer, Kernel, Record, device, minimum, scratch
from ..kernels.layout.geometry import MAX_TREE_DEPTH
from .binary import Box, box_lanes, half_area, list_branches, set_box, set_box_lanes

_MOST_VISITS = 512
"""A search ends after this many branches. Where all the boxes overlap, it would otherwise visit the whole tree."""
_SHARES = (0.3, 0.1, 0.1, 0.03, 0.03, 0.01, 0.01)
"""The fraction of the branches that each round tries to move. Those with the largest parents have the most to gain."""
_LEAST_MOVERS = 1024
"""A round tries at least this many, which is all of a small tree."""


class _Link(Record):
    parent: int
    height: int
    parent_area: float


class _Visit(Record):
    """A branch to search, and the area that a move saves before the growth of that branch is counted."""

    branch: int
    gain: float


class _Job(Record):
    """Move i takes the branch at row `movers[i]`, and makes it the sibling of the one at `targets[i]`."""

    branches: Buffer[Box]
    links: Buffer[_Link]
    movers: Buffer[int]
    targets: Buffer[int]
    gains: Buffer[float]
    depth: int


_visits = scratch(_Visit, MAX_TREE_DEPTH + 2)


@device
def _sibling(job: _Job, row: int) -> int:
    return 2 * job.branches[job.links[row].parent].first + 1 - row


@device
def _adopt(job: _Job, row: int) -> None:
    """Links a branch's children to it, and works out its height from theirs."""
    job.links[row].height = 0
    if job.branches[row].count == 0:
        left, right = job.links[job.branches[row].first], job.links[job.branches[row].first + 1]
        left.parent, right.parent, job.links[row].height = row, row, 1 + max(left.height, right.height)
        left.parent_area = right.parent_area = half_area(box_lanes(job.branches, row))


@device
def _link(job: _Job, _: int) -> None:
    """Fills `links`, and lists every branch in `movers`."""
    for index in range(list_branches(job.branches, job.movers) - 1, -1, -1):
        _adopt(job, job.movers[index])
    job.links[0].parent = -1


@device
def _search(job: _Job, index: int) -> None:
    """Finds a branch's best place, by branch and bound in the sibling of each of its ancestors in turn."""
    branches, mover, visits = job.branches, job.movers[index], _visits()
    box, rest = box_lanes(branches, mover), box_lanes(branches, _sibling(job, mover))
    area, saved = half_area(box), half_area(minimum(box, rest))
    best, target, path, visited = 0.0, -1, mover, 0
    # `saved` is the area that goes with the mover: its parent's, and what its ancestors up to `path` shrink by.
    while path != 0:
        parent, sibling = job.links[path].parent, _sibling(job, path)
        visits[0].branch, visits[0].gain, top = sibling, saved, 1
        while top > 0 and visited < _MOST_VISITS:
            top, visited = top - 1, visited + 1
            row, other = visits[top].branch, box_lanes(branches, visits[top].branch)
            gain = visits[top].gain - half_area(minimum(box, other))
            if gain > best and (path != mover or row != sibling):
                best, target = gain, row
            gain += half_area(other)
            if branches[row].count == 0 and gain - area > best:
                visits[top].branch, visits[top + 1].branch = branches[row].first, branches[row].first + 1
                visits[top].gain, visits[top + 1].gain, top = gain, gain, top + 2
        if path != mover:
            rest = minimum(rest, box_lanes(branches, sibling))
            if saved - half_area(rest) > best:
                best, target = saved - half_area(rest), parent
            saved += half_area(box_lanes(branches, parent)) - half_area(rest)
        path = parent
    job.targets[index], job.gains[index] = target, best


@device
def _refit(job: _Job, row: int) -> float:
    """Updates the boxes and heights from a branch up to the root, and returns the area that they gain."""
    growth = 0.0
    while row >= 0:
        first = job.branches[row].first
        box = minimum(box_lanes(job.branches, first), box_lanes(job.branches, first + 1))
        growth += half_area(box) - half_area(box_lanes(job.branches, row))
        set_box(job.branches, row, box, first, 0)
        _adopt(job, row)
        row = job.links[row].parent
    return growth


@device
def _move(job: _Job, mover: int, target: int) -> float:
    """Makes a move, and returns the area that the tree gains. The mover keeps its row.

    Its old sibling takes the parent's row, the target takes that sibling's, and their new parent takes the target's.
    """
    branches, parent, sibling = job.branches, job.links[mover].parent, _sibling(job, mover)
    growth = half_area(box_lanes(branches, target)) - half_area(box_lanes(branches, parent))
    set_box_lanes(branches, parent, box_lanes(branches, sibling))
    _adopt(job, parent)
    set_box_lanes(branches, sibling, box_lanes(branches, target))
    _adopt(job, sibling)
    branches[target].first, branches[target].count = min(mover, sibling), 0
    _adopt(job, target)
    growth += _refit(job, job.links[parent].parent)
    return growth + _refit(job, target)


@device
def _try_move(job: _Job, index: int) -> None:
    """Indices must run in order. Earlier moves may have changed what is at this one's rows."""
    mover, target = job.movers[index], job.targets[index]
    parent, above = job.links[mover].parent, target
    while above > 0 and above != mover:
        above = job.links[above].parent
    if above == mover or target == parent or job.links[target].parent == parent:
        return
    if not _move(job, mover, target) < 0.0 or job.links[0].height > job.depth:
        _move(job, mover, parent)


LINK = Kernel("reinsertion-link", _link, _Job)
SEARCH = Kernel("reinsertion-search", _search, _Job)
MOVE = Kernel("reinsertion-move", _try_move, _Job)


def reinsert(cpu: CpuBackend, branches: Array, depth: int) -> None:
    """Lowers a tree's SAH cost in place. It keeps its leaves, and stays at most `depth` deep."""
    links, movers = new_table(_Link, len(branches)), np.zeros(len(branches), np.int32)
    tree: dict[str, Any] = {"branches": branches, "links": links, "depth": depth}
    cpu.run(LINK, 1, False, movers=movers, **tree)
    # Ties are broken by the order of this list, which follows the tree's shape. The rows' own order depends on threads.
    movers = movers[movers > 0]
    count = len(movers)
    for share in _SHARES:
        if (skipped := len(movers) - max(_LEAST_MOVERS, int(count * share))) > 0:
            areas = links["parent_area"][movers]
            movers = movers[areas >= np.partition(areas, skipped)[skipped]]
        targets, gains = np.empty_like(movers), np.empty(len(movers), np.float32)
        cpu.run(SEARCH, len(movers), len(movers) > _LEAST_MOVERS, movers=movers, targets=targets, gains=gains, **tree)
        found = np.flatnonzero(gains > 0.0)
        if not len(found):
            return
        found = found[np.argsort(-gains[found], kind="stable")]
        cpu.run(MOVE, len(found), False, movers=movers[found], targets=targets[found], **tree)

"""kd-trees and BSP trees: one builder, which for a BSP tree may also choose oblique planes."""

from __future__ import annotations

import math

import numpy as np

from ...backends import CpuBackend
from ...backends.base import Array, new_table
from ...kernels.lang import Buffer, Kernel, Record, Table, device, real, recast, scratch
from ...kernels.layout.structures import EMPTY_RUN, END, LEAF, MAX_DEPTH, BspNode, KdNode, LinkedKdNode
from .partition import Corners, Items, Partition, Piece, reference_budget
from .splits import Branch, Cell, Split, best_aligned, best_of_any, no_split, part, with_component


class _Task(Record):
    """Build the subtree at `branch` over `count` pieces from `start`.

    `reserved` is the budget kept for tasks still on the stack.
    """

    branch: int
    start: int
    count: int
    depth: int
    reserved: int


class _Used(Record):
    branches: int
    runs: int
    references: int


class _Job(Record):
    """Leaves name at most `budget` pieces in all. There is room for as many branches, and for twice as many pieces."""

    pieces: Buffer[Piece]
    corners: Table[Corners]
    branches: Buffer[Branch]
    runs: Buffer[int]
    used: Buffer[_Used]
    count: int
    triangle_count: int
    budget: int
    depth: int
    leaf_size: int
    oblique: int


_tasks = scratch(_Task, MAX_DEPTH + 1)


@device
def _make_leaf(job: _Job, branch: Branch, cell: Cell) -> None:
    used = job.used[0]
    branch.axis, branch.first = LEAF, EMPTY_RUN
    if cell.size > 0:
        branch.first = used.runs
        for row in range(cell.size):
            job.runs[used.runs + row] = cell.pieces[row].item + 1
        job.runs[used.runs + cell.size] = END
        used.runs, used.references = used.runs + cell.size + 1, used.references + cell.size


@device
def _make_children(job: _Job, row: int, split: Split) -> int:
    branch, first, offset = job.branches[row], job.used[0].branches, split.plane.offset
    branch.axis, branch.first, branch.normal, branch.offset = split.axis, first, split.plane.normal, offset
    below, above = job.branches[first], job.branches[first + 1]
    below.parent, below.lower, below.upper = row, branch.lower, with_component(branch.upper, split.axis, offset)
    above.parent, above.lower, above.upper = row, with_component(branch.lower, split.axis, offset), branch.upper
    job.used[0].branches += 2
    return first


@device
def _set_task(task: _Task, branch: int, start: int, count: int, depth: int, reserved: int) -> None:
    task.branch, task.start, task.count, task.depth, task.reserved = branch, start, count, depth, reserved


@device
def _grow(job: _Job, _: int) -> None:
    """Builds the tree depth first.

    A split divides its cell's budget of references in proportion to the sides' counts. The second side also gets
    whatever the first leaves unused.
    """
    tasks, used, top = _tasks(), job.used[0], 0
    _set_task(tasks[0], 0, 0, job.count, job.depth, 0)
    while top >= 0:
        task = tasks[top]
        row, start, depth, reserved = task.branch, task.start, task.depth, task.reserved
        branch, budget = job.branches[row], job.budget - used.references - reserved
        cell = Cell(
            branch.lower, branch.upper, recast(job.pieces, start, Piece), task.count, job.corners, job.triangle_count
        )
        for index in range(cell.size):
            branch.margin = max(branch.margin, cell.pieces[index].margin)
        split = no_split(cell)
        if depth > 0 and cell.size > job.leaf_size and used.branches + 2 <= job.budget:
            split = best_of_any(cell, job.branches, row) if job.oblique != 0 else best_aligned(cell)
        if split.axis == LEAF or split.below + split.above > budget:
            _make_leaf(job, branch, cell)
            top -= 1
            continue
        first = _make_children(job, row, split)
        below, above = part(cell, split)
        spare = budget - below - above
        kept = above + min(spare, int(real(spare) * (real(above) / real(below + above))))
        _set_task(tasks[top], first + 1, start, above, depth - 1, reserved)
        _set_task(tasks[top + 1], first, start + above, below, depth - 1, reserved + kept)
        top += 1


GROW = Kernel("plane-tree", _grow, _Job)


def split_by_planes(cpu: CpuBackend, items: Items, oblique: bool, leaf_size: int = 1) -> tuple[Array, Array]:
    """A table of `Branch`, parents before children, and the leaves' runs. Rows that stay unused are never touched."""
    count, budget = len(items.pieces), reference_budget(len(items.pieces))
    pieces, branches = cpu.empty(Piece, 2 * budget).owner, new_table(Branch, budget)
    runs, used = np.zeros(2 * budget + 1, np.int32), new_table(_Used, 1)
    pieces[:count], used[0] = items.pieces, (1, 1, 0)
    (branches["lower"][0], branches["upper"][0]), branches["parent"][0] = items.bounds, -1
    cpu.run(
        GROW,
        1,
        parallel=False,
        pieces=pieces,
        corners=items.corners,
        branches=branches,
        runs=runs,
        used=used,
        count=count,
        triangle_count=len(items.corners),
        budget=budget,
        depth=min(MAX_DEPTH, 14 + int(1.3 * math.log2(count))),
        leaf_size=leaf_size,
        oblique=oblique,
    )
    return branches[: used["branches"][0]], runs[: used["runs"][0]]


def _packed(node: type[Record], branches: Array, runs: Array) -> Partition:
    nodes = new_table(node, len(branches))
    for name in nodes.dtype.names or ():
        nodes[name] = branches[name]
    return Partition(nodes, runs)


def build_kd_tree(cpu: CpuBackend, items: Items) -> Partition:
    return _packed(KdNode, *split_by_planes(cpu, items, False))


def build_linked_kd_tree(cpu: CpuBackend, items: Items) -> Partition:
    return _packed(LinkedKdNode, *split_by_planes(cpu, items, False))


def build_bsp_tree(cpu: CpuBackend, items: Items) -> Partition:
    return _packed(BspNode, *split_by_planes(cpu, items, True, 2))

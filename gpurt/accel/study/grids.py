"""Grids, nested grids and octrees. All are made a level at a time, by scattering each grid's shapes among its cells."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backends import CpuBackend
from ...backends.base import Array, new_table
from ...kernels.lang import Buffer, Kernel, Record, Table, Vec3, device, real, select
from ...kernels.layout.structures import END, MARGIN, MAX_GRID_LEVELS, Grid, OctreeNode
from ...kernels.vectors import UNIT_X, UNIT_Y, UNIT_Z, cross, dot
from .partition import Corners, Items, Partition, margins_of, reference_budget

GRID_DENSITY, TOP_DENSITY, INNER_DENSITY = 4.0, 0.25, 2.0
"""Cells for each shape: in a lone grid, in the outermost of nested ones, and in those inside it."""
MAX_RESOLUTION, MAX_CELLS = 1024, 2**26
CROWDED_CELL, CROWDED_OCTANT = 16, 8
"""A cell with more shapes than this is divided."""
OCTREE_DEPTH = 20


class _Visit(Record):
    """The block of `size` cells from `corner` of a grid that one shape's box overlaps.

    Their slots start at `first_slot`.
    """

    corner: Vec3
    size: Vec3
    item: int
    grid: int
    first_slot: int


class _ScatterJob(Record):
    visits: Table[_Visit]
    grids: Table[Grid]
    corners: Table[Corners]
    slots: Buffer[int]
    triangle_count: int


@device
def _separates(axis: Vec3, a: Vec3, b: Vec3, c: Vec3, half: Vec3) -> bool:
    reach, at_a, at_b, at_c = dot(abs(axis), half), dot(axis, a), dot(axis, b), dot(axis, c)
    return min(at_a, at_b, at_c) > reach + 1e-30 or max(at_a, at_b, at_c) < -reach - 1e-30


@device
def _misses(a: Vec3, b: Vec3, c: Vec3, half: Vec3) -> bool:
    """Akenine-Moller's triangle-box test by separating axes: True if the triangle misses a box centred on the origin.

    The box's own three axes are skipped, since the triangle's bounds are known to overlap it.
    """
    if _separates(cross(b - a, c - a), a, b, c, half):
        return True
    for side in range(3):
        edge = select(side == 0, b - a, select(side == 1, c - b, a - c))
        for axis in range(3):
            if _separates(cross(edge, select(axis == 0, UNIT_X, select(axis == 1, UNIT_Y, UNIT_Z))), a, b, c, half):
                return True
    return False


@device
def _scatter(job: _ScatterJob, index: int) -> None:
    """Put each cell's number in its slot, or -1 if the shape misses it."""
    visit = job.visits[index]
    grid, across, down = job.grids[visit.grid], int(visit.size.x), int(visit.size.y)
    count, unit = across * down * int(visit.size.z), MARGIN / grid.margin  # In this unit no product overflows.
    for slot in range(count):
        cell = visit.corner + Vec3(real(slot % across), real(slot // across % down), real(slot // (across * down)))
        number = int(cell.x) + int(grid.resolution.x) * (int(cell.y) + int(grid.resolution.y) * int(cell.z))
        number += grid.first_cell
        if count > 1 and visit.item < job.triangle_count:
            center, triangle = grid.lower + (cell + 0.5) * grid.cell_size, job.corners[visit.item]
            a, b, c = (triangle.a - center) * unit, (triangle.b - center) * unit, (triangle.c - center) * unit
            if _misses(a, b, c, (grid.cell_size + grid.margin) * (0.5 * unit)):
                number = -1
        job.slots[visit.first_slot + slot] = number


SCATTER = Kernel("grid-scatter", _scatter, _ScatterJob)


class _Regions(NamedTuple):
    """Boxes to be subdivided, and the shapes in them. `members` lists each box's shapes in turn, `counts` of them."""

    lower: Array
    upper: Array
    counts: Array
    members: Array

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """One value for each box, from one for each member."""
        result: Array = operation.reduceat(values, np.cumsum(self.counts) - self.counts)
        return result

    def only(self, chosen: Array) -> _Regions:
        members = self.members[np.repeat(chosen, self.counts)]
        return _Regions(self.lower[chosen], self.upper[chosen], self.counts[chosen], members)

    def tightened(self, items: Items) -> _Regions:
        lower = np.clip(self.reduce(np.minimum, items.pieces["lower"][self.members]), self.lower, self.upper)
        upper = np.clip(self.reduce(np.maximum, items.pieces["upper"][self.members]), lower, self.upper)
        return self._replace(lower=lower, upper=upper)


def resolution_for(extent: Array, cells: Array) -> Array:
    """About that many cells for each box, as near to cubes as may be. An axis thinner than a cell gets one."""
    falling = -np.sort(-extent, axis=1)
    sides = (np.cumprod(falling, axis=1) / np.clip(cells, 1, MAX_CELLS)[:, None]) ** (1.0, 1.0 / 2.0, 1.0 / 3.0)
    resolution: Array = np.clip(np.round(extent / (sides.max(axis=1, keepdims=True) + 1e-300)), 1, MAX_RESOLUTION)
    return resolution


def _lay_out(items: Items, regions: _Regions, resolution: Array) -> tuple[Array, Array, Array]:
    """Returns a grid for each region, a `_Visit` for each member, and how many cells each member's box overlaps."""
    grids, pieces = new_table(Grid, len(resolution)), items.pieces[regions.members]
    grids["margin"] = np.maximum(regions.reduce(np.maximum, pieces["margin"]), margins_of(regions.lower, regions.upper))
    grids["lower"], grids["resolution"] = regions.lower, resolution
    grids["cell_size"] = np.maximum((regions.upper - regions.lower) / resolution, grids["margin"][:, None] / 16.0)
    grids["first_cell"][1:] = np.cumsum(resolution.prod(axis=1))[:-1]
    visits, owners = new_table(_Visit, len(pieces)), np.repeat(np.arange(len(grids)), regions.counts)
    start, size, last = grids["lower"][owners], grids["cell_size"][owners], grids["resolution"][owners] - 1
    corner = np.clip(np.floor((pieces["lower"] - start) / size), 0, last)
    block = np.clip(np.ceil((pieces["upper"] - start) / size) - 1, corner, last) - corner + 1
    visits["corner"], visits["size"], visits["item"], visits["grid"] = corner, block, regions.members, owners
    return grids, visits, block[:, 0].astype(np.int64) * block[:, 1].astype(np.int64) * block[:, 2].astype(np.int64)


def _fill(cpu: CpuBackend, items: Items, grids: Array, visits: Array, sizes: Array) -> tuple[Array, _Regions]:
    """Scatters the shapes among the cells. Returns the numbers of the cells that hold anything, and those cells."""
    slots, visits["first_slot"] = np.empty(sizes.sum(), np.int32), np.cumsum(sizes) - sizes
    fields = {"visits": visits, "grids": grids, "corners": items.corners, "triangle_count": len(items.corners)}
    cpu.run(SCATTER, len(visits), parallel=len(slots) > 8192, slots=slots, **fields)
    pairs = np.sort((slots.astype(np.int64) << 32 | np.repeat(visits["item"], sizes))[slots >= 0])
    starts = np.flatnonzero(np.diff(pairs >> 32, prepend=-1))
    numbers = pairs[starts] >> 32
    owners = grids[np.searchsorted(grids["first_cell"], numbers, side="right") - 1]
    within, (across, down, _) = numbers - owners["first_cell"], owners["resolution"].astype(np.int64).T
    size = owners["cell_size"].astype(np.float64)
    lower = owners["lower"] + size * np.column_stack(
        [within % across, within // across % down, within // (across * down)]
    )
    return numbers, _Regions(lower, lower + size, np.diff(starts, append=len(pairs)), pairs.astype(np.int32))


def _runs_of(regions: _Regions) -> tuple[Array, Array]:
    """Returns the regions' lists of shapes, each closed by `END`, and where each list starts."""
    ends = np.cumsum(regions.counts)
    return np.insert(regions.members + 1, ends, END), ends - regions.counts + np.arange(len(ends))


_Plan = Callable[[_Regions, int], tuple[_Regions, Array]]
"""Takes the regions at some depth, and returns the boxes that their grids are to fill and each grid's resolution."""


def _refine(cpu: CpuBackend, items: Items, plan: _Plan, crowded: int, levels: int) -> Partition:
    """Divide the scene, then each crowded cell that division helps, as far as the budget of references goes."""
    count, (lower, upper) = len(items.pieces), (corner[None].astype(np.float64) for corner in items.bounds)
    regions, resolution = plan(_Regions(lower, upper, np.array([count]), np.arange(count, dtype=np.int32)), 0)
    budget = reference_budget(count)
    while (layout := _lay_out(items, regions, resolution))[2].sum() > budget and resolution.max() > 2:
        resolution = np.ceil(resolution / 2.0)
    all_grids: list[Array] = []
    all_cells: list[Array] = []
    runs = [np.array([END], np.int32)]
    for depth in range(1, levels + 1):
        grids, cells = layout[0], np.zeros(int(resolution.prod(axis=1).sum()), np.int32)
        numbers, filled = _fill(cpu, items, *layout)
        is_divided = (filled.counts > crowded) & (depth < levels)
        if is_divided.any():
            regions, resolution = plan(filled.only(is_divided), depth)
            helps = _worth_dividing(items, regions, resolution, budget - len(filled.members))
            is_divided[is_divided], regions, resolution = helps, regions.only(helps), resolution[helps]
        leaves, starts = _runs_of(filled.only(~is_divided))
        grids["first_cell"] += sum(map(len, all_cells))
        all_grids.append(grids)
        cells[numbers[~is_divided]] = sum(map(len, runs)) + starts
        cells[numbers[is_divided]] = ~(sum(map(len, all_grids)) + np.arange(is_divided.sum()))
        all_cells.append(cells)
        runs.append(leaves)
        if not is_divided.any():
            break
        budget -= len(leaves) + int(resolution.prod(axis=1).sum())
        layout = _lay_out(items, regions, resolution)
    nodes = np.concatenate(all_grids, dtype=all_grids[0].dtype)
    return Partition(nodes, np.concatenate(runs), np.concatenate(all_cells))


def _worth_dividing(items: Items, regions: _Regions, resolution: Array, budget: int) -> Array:
    """Returns a mask of the regions that are larger than their shapes, and much larger than rounding error.

    The most crowded have first call on the `budget` of references.
    """
    grids, _, sizes = _lay_out(items, regions, resolution)
    covered, cells = regions.reduce(np.add, sizes), resolution.prod(axis=1)
    helps = (covered <= 0.45 * cells * regions.counts) & (grids["cell_size"].max(axis=1) > 2.0 * grids["margin"])
    order = np.argsort(-regions.counts, kind="stable")
    helps[order] &= np.cumsum(((covered + cells - regions.counts) * helps)[order]) <= budget
    result: Array = helps
    return result


def build_grid(cpu: CpuBackend, items: Items) -> Partition:
    def plan(regions: _Regions, depth: int) -> tuple[_Regions, Array]:
        return regions, resolution_for(regions.upper - regions.lower, GRID_DENSITY * regions.counts)

    return _refine(cpu, items, plan, 0, 1)


def build_nested_grid(cpu: CpuBackend, items: Items) -> Partition:
    """After Jevans and Wyvill. A crowded cell's grid covers only the part of it that its shapes do."""

    def plan(regions: _Regions, depth: int) -> tuple[_Regions, Array]:
        tight, density = regions.tightened(items), INNER_DENSITY if depth else TOP_DENSITY
        return tight, resolution_for(tight.upper - tight.lower, density * regions.counts)

    return _refine(cpu, items, plan, CROWDED_CELL, MAX_GRID_LEVELS)


def build_octree(cpu: CpuBackend, items: Items) -> Partition:
    """The root is a cube, so that a flat scene's cells are not flat."""

    def plan(regions: _Regions, depth: int) -> tuple[_Regions, Array]:
        if depth == 0:
            regions = regions._replace(upper=regions.lower + (regions.upper - regions.lower).max())
        return regions, np.full(regions.lower.shape, 2.0)

    grids, runs, cells = _refine(cpu, items, plan, CROWDED_OCTANT, OCTREE_DEPTH)
    nodes = new_table(OctreeNode, len(grids))
    nodes["center"], nodes["margin"] = grids["lower"] + grids["cell_size"], grids["margin"]
    nodes["children"] = cells.reshape(-1, 8)
    return Partition(nodes, runs)

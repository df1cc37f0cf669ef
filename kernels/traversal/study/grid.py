"""Uniform and nested grids, after Amanatides and Woo, "A Fast Voxel Traversal Algorithm for Ray Tracing".

Each step crosses whichever cell wall is nearest. Departures from the paper: a wall's t comes from its number rather
than from a running sum, and the ray is thick (see `layout.structures`). The ray's leading edge takes the steps, and
each step visits all the cells back to its trailing edge: nearly always one, but two or four along a wall.
"""

from typing import NamedTuple

from ...lang import INF, Record, Table, Vec3, device, floor, maximum, minimum, recast, select
from ...layout.geometry import Block
from ...layout.structures import EMPTY_RUN, Grid
from ...vectors import ONE, UNIT_X, UNIT_Y, UNIT_Z, ZERO, min_component
from ..search import NODES, Search, note_cost
from .walk import UNSTARTED, Cursor, Spans, ThickRay, clip, header_of, nodes_of

SPANS_PER_GRID = 3


class GridWalk(Record, align=16):
    """The state of a walk through one grid. It takes `SPANS_PER_GRID` entries of the stack.

    The current step visits the block of cells from `trail` to `lead`, and `cell` is next. All are mirrored as in
    `GridRay`.
    """

    lead: Vec3
    grid: int
    trail: Vec3
    far: float
    cell: Vec3


class GridRay(NamedTuple):
    """The ray in units of cells, mirrored so that it rises along every axis. `mirrored` is 1 on each flipped axis."""

    start: Vec3
    speed: Vec3
    t_per_cell: Vec3
    radius: Vec3
    mirrored: Vec3
    last: Vec3


@device
def _grid_ray(grid: Grid, ray: ThickRay) -> GridRay:
    scale, per_length = ray.scale, 1.0 / grid.cell_size
    mirrored = Vec3(select(scale.x < 0.0, 1.0, 0.0), select(scale.y < 0.0, 1.0, 0.0), select(scale.z < 0.0, 1.0, 0.0))
    start = (ray.origin - grid.lower) * per_length * (1.0 - 2.0 * mirrored) + mirrored * grid.resolution
    speed, radius = abs(ray.direction) * per_length, per_length * (ray.radius + grid.margin)
    return GridRay(start, speed, abs(scale) * grid.cell_size, radius, mirrored, grid.resolution - 1.0)


@device
def _cell_at(grid_ray: GridRay, t: float, side: float, most: Vec3) -> Vec3:
    """The cell of the thick ray's leading edge at `t` if `side` is 1, or of its trailing edge if `side` is -1."""
    return minimum(most, maximum(ZERO, floor(grid_ray.start + grid_ray.speed * t + grid_ray.radius * side)))


@device
def _enter(
    grids: Table[Grid], row: int, ray: ThickRay, cursor: Cursor, stack: Spans, t_min: float, t_max: float
) -> None:
    grid = grids[row]
    near, far = clip(ray, grid.lower, grid.lower + grid.cell_size * grid.resolution, grid.margin, t_min, t_max)
    if near <= far:
        walk, grid_ray = recast(stack, cursor.top, GridWalk)[0], _grid_ray(grid, ray)
        lead = _cell_at(grid_ray, near, 1.0, grid_ray.last)
        trail = _cell_at(grid_ray, near, -1.0, lead)
        walk.lead, walk.grid, walk.trail, walk.far, walk.cell = lead, row, trail, far, trail
        cursor.top += SPANS_PER_GRID


@device
def _following(cell: Vec3, trail: Vec3, lead: Vec3) -> Vec3:
    """The next cell of a block. After the last, its z is past the block's."""
    if cell.x < lead.x:
        return cell + UNIT_X
    return select(cell.y < lead.y, Vec3(trail.x, cell.y + 1.0, cell.z), Vec3(trail.x, trail.y, cell.z + 1.0))


@device
def _next_filled(grid: Grid, cells: Table[int], search: Search, ray: ThickRay, walk: GridWalk, t_max: float) -> int:
    """Step to the next cell that is not empty. Returns its run or finer grid, or `EMPTY_RUN` at the end."""
    grid_ray, far = _grid_ray(grid, ray), min(walk.far, t_max)
    lead, trail, cell = walk.lead, walk.trail, walk.cell
    across, down, content = int(grid.resolution.x), int(grid.resolution.y), EMPTY_RUN
    while content == EMPTY_RUN:
        if cell.z > lead.z:
            walls = (lead + ONE - grid_ray.radius - grid_ray.start) * grid_ray.t_per_cell
            walls = Vec3(
                select(lead.x < grid_ray.last.x, walls.x, INF),
                select(lead.y < grid_ray.last.y, walls.y, INF),
                select(lead.z < grid_ray.last.z, walls.z, INF),
            )
            t = min_component(walls)
            if not (t <= far and t < INF):
                return EMPTY_RUN
            step = select(walls.x == t, UNIT_X, select(walls.y == t, UNIT_Y, UNIT_Z))
            lead += step
            trail = cell = maximum(_cell_at(grid_ray, t, -1.0, lead), lead * step)
        note_cost(search, NODES, 1)
        stored = cell + grid_ray.mirrored * (grid_ray.last - 2.0 * cell)
        content = cells[grid.first_cell + int(stored.x) + across * (int(stored.y) + down * int(stored.z))]
        cell = _following(cell, trail, lead)
    walk.lead, walk.trail, walk.cell = lead, trail, cell
    return content


@device
def grid_walk(blocks: Table[Block], search: Search, ray: ThickRay, cursor: Cursor, stack: Spans, t_max: float) -> int:
    grids, cells = recast(nodes_of(blocks), 0, Grid), recast(recast(blocks, 0, int), header_of(blocks).cells, int)
    content = select(cursor.node == UNSTARTED, ~0, EMPTY_RUN)
    cursor.node = 0
    while content <= 0:
        if content < 0:
            _enter(grids, ~content, ray, cursor, stack, search.t_min, t_max)
        if cursor.top == cursor.floor:
            return EMPTY_RUN
        walk = recast(stack, cursor.top - SPANS_PER_GRID, GridWalk)[0]
        content = _next_filled(grids[walk.grid], cells, search, ray, walk, t_max)
        if content == EMPTY_RUN:
            cursor.top -= SPANS_PER_GRID
    return content

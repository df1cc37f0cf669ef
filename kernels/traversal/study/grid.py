"""Uniform and nested grids, after Amanatides and Woo, "A Fast Voxel Traversal Algorithm for Ray Tracing".

Each step crosses whichever cell wall is nearest. Departures from the paper: a wall's t comes from its number rather
than from a running sum, and the ray is thick. Its leading edge takes the steps, and each step brings in the cells back
to its trailing edge: nearly always one, but two or four for a ray that runs along a wall.
"""

from typing import NamedTuple

from ...lang import INF, Record, Table, Vec3, device, floor, maximum, minimum, recast, select
from ...layout.geometry import Block
from ...layout.structures import EMPTY_RUN, Grid
from ...vectors import ONE, UNIT_X, UNIT_Y, UNIT_Z, ZERO, min_component
from ..search import NODES, Search, note_cost
from .walk import UNSTARTED, Cursor, Probe, Spans, clip, header_of, nodes_of

SPANS_A_GRID = 3


class Place(Record, align=16):
    """The step's cells are the block from `trail` to `lead`, and `cell` is the next of them. All are mirrored."""

    lead: Vec3
    grid: int
    trail: Vec3
    far: float
    cell: Vec3


class Course(NamedTuple):
    """The ray in units of cells, mirrored so that it rises along every axis. `mirrored` is 1 where it was, else 0."""

    start: Vec3
    speed: Vec3
    t_per_cell: Vec3
    radius: Vec3
    mirrored: Vec3
    last: Vec3


@device
def _course(grid: Grid, probe: Probe) -> Course:
    scale, per_length = probe.scale, 1.0 / grid.cell_size
    mirrored = Vec3(select(scale.x < 0.0, 1.0, 0.0), select(scale.y < 0.0, 1.0, 0.0), select(scale.z < 0.0, 1.0, 0.0))
    start = (probe.origin - grid.lower) * per_length * (1.0 - 2.0 * mirrored) + mirrored * grid.resolution
    speed, radius = abs(probe.direction) * per_length, per_length * (probe.radius + grid.margin)
    return Course(start, speed, abs(scale) * grid.cell_size, radius, mirrored, grid.resolution - 1.0)


@device
def _cell_at(course: Course, t: float, side: float, most: Vec3) -> Vec3:
    """Of the leading edge if `side` is 1, and the trailing one if -1."""
    return minimum(most, maximum(ZERO, floor(course.start + course.speed * t + course.radius * side)))


@device
def _enter(
    grids: Table[Grid], row: int, probe: Probe, cursor: Cursor, stack: Spans, t_min: float, t_max: float
) -> None:
    grid = grids[row]
    near, far = clip(probe, grid.lower, grid.lower + grid.cell_size * grid.resolution, grid.margin, t_min, t_max)
    if near <= far:
        place, course = recast(stack, cursor.top, Place)[0], _course(grid, probe)
        lead = _cell_at(course, near, 1.0, course.last)
        trail = _cell_at(course, near, -1.0, lead)
        place.lead, place.grid, place.trail, place.far, place.cell = lead, row, trail, far, trail
        cursor.top += SPANS_A_GRID


@device
def _following(cell: Vec3, trail: Vec3, lead: Vec3) -> Vec3:
    """The next cell of a block. After the last, its z is past the block's."""
    if cell.x < lead.x:
        return cell + UNIT_X
    return select(cell.y < lead.y, Vec3(trail.x, cell.y + 1.0, cell.z), Vec3(trail.x, trail.y, cell.z + 1.0))


@device
def _next_filled(grid: Grid, cells: Table[int], search: Search, probe: Probe, place: Place, t_max: float) -> int:
    """What the next cell that is not empty holds."""
    course, far = _course(grid, probe), min(place.far, t_max)
    lead, trail, cell = place.lead, place.trail, place.cell
    across, down, content = int(grid.resolution.x), int(grid.resolution.y), EMPTY_RUN
    while content == EMPTY_RUN:
        if cell.z > lead.z:
            walls = (lead + ONE - course.radius - course.start) * course.t_per_cell
            walls = Vec3(
                select(lead.x < course.last.x, walls.x, INF),
                select(lead.y < course.last.y, walls.y, INF),
                select(lead.z < course.last.z, walls.z, INF),
            )
            t = min_component(walls)
            if not (t <= far and t < INF):
                return EMPTY_RUN
            step = select(walls.x == t, UNIT_X, select(walls.y == t, UNIT_Y, UNIT_Z))
            lead += step
            trail = cell = maximum(_cell_at(course, t, -1.0, lead), lead * step)
        note_cost(search, NODES, 1)
        stored = cell + course.mirrored * (course.last - 2.0 * cell)
        content = cells[grid.first_cell + int(stored.x) + across * (int(stored.y) + down * int(stored.z))]
        cell = _following(cell, trail, lead)
    place.lead, place.trail, place.cell = lead, trail, cell
    return content


@device
def grid_walk(blocks: Table[Block], search: Search, probe: Probe, cursor: Cursor, stack: Spans, t_max: float) -> int:
    grids, cells = recast(nodes_of(blocks), 0, Grid), recast(recast(blocks, 0, int), header_of(blocks).cells, int)
    content = select(cursor.node == UNSTARTED, ~0, EMPTY_RUN)
    cursor.node = 0
    while content <= 0:
        if content < 0:
            _enter(grids, ~content, probe, cursor, stack, search.t_min, t_max)
        if cursor.top == cursor.floor:
            return EMPTY_RUN
        place = recast(stack, cursor.top - SPANS_A_GRID, Place)[0]
        content = _next_filled(grids[place.grid], cells, search, probe, place, t_max)
        if content == EMPTY_RUN:
            cursor.top -= SPANS_A_GRID
    return content

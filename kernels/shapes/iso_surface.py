"""Where a grid of samples, interpolated trilinearly, is negative. The grid fills the cube from -1 to 1.

A ray steps from cell to cell, and over whole bricks that the surface stays out of. In a cell the field along the ray is
a cubic, with one root at most between its turning points (Marmitt et al., "Fast and Accurate Ray-Voxel Intersection
Techniques for Iso-Surface Ray Tracing"). Whether the ray is inside is carried from one cell to the next, so no crossing
is lost or doubled at a wall. Face 0 is the surface, and 1 to 6 are the cube's, where they close it.
"""

from typing import NamedTuple

from ..lang import INF, Record, Table, Vec3, device, device_options, floor, fma, maximum, minimum, recast, select
from ..layout.geometry import Block
from ..maths import ROUNDING, clamp, safe_sqrt, sign
from ..vectors import ONE, UNIT_X, UNIT_Y, UNIT_Z, ZERO, dot, length, min_component, normalize_or
from .box import box_geometry, box_span, projected_geometry
from .geometry import NO_CROSSING, Crossing, LocalGeometry
from .spans import line_of, line_point, line_t, positive_parts, reciprocal_of, s_before

BRICK = 8
"""Cells along a brick's side."""


class Grid(Record, align=16):
    """`samples` and `bricks` are the rows of arrays in x, y, z order. A brick is -1 inside, 1 outside, or else 0."""

    cells: Vec3
    capped: int
    samples: int
    samples_y: int
    samples_z: int
    bricks: int
    bricks_y: int
    bricks_z: int


class Cell(NamedTuple):
    """base + linear . (x, y, z) + mixed . (yz, zx, xy) + triple xyz, from 0 to 1. `side` is as for a brick."""

    base: float
    linear: Vec3
    mixed: Vec3
    triple: float
    size: float
    side: int


class Cubic(NamedTuple):
    constant: float
    linear: float
    square: float
    cube: float


@device_options(exact=True)
def _read_cell(blocks: Table[Block], grid: Grid, place: Vec3) -> Cell:
    samples, x, y = recast(blocks, grid.samples, float), grid.samples_y * grid.samples_z, grid.samples_z
    first = int(place.x) * x + int(place.y) * y + int(place.z)
    a, b, c, d = samples[first], samples[first + x], samples[first + y], samples[first + x + y]
    e, f, g, h = samples[first + 1], samples[first + x + 1], samples[first + y + 1], samples[first + x + y + 1]
    least, most = min(min(a, b, c, d), min(e, f, g, h)), max(max(a, b, c, d), max(e, f, g, h))
    mixed = Vec3((g - e) - (c - a), (f - e) - (b - a), (d - c) - (b - a))
    side = select(most < 0.0, -1, select(least < 0.0, 0, 1))
    return Cell(a, Vec3(b - a, c - a, e - a), mixed, (h - g) - (f - e) - mixed.z, max(-least, most), side)


@device_options(exact=True)
def _value(cell: Cell, p: Vec3) -> float:
    pairs = Vec3(p.y * p.z, p.z * p.x, p.x * p.y)
    return cell.base + dot(cell.linear, p) + dot(cell.mixed, pairs) + cell.triple * p.x * pairs.x


@device_options(exact=True)
def _gradient(cell: Cell, p: Vec3) -> Vec3:
    m, pairs = cell.mixed, Vec3(p.y * p.z, p.z * p.x, p.x * p.y)
    return cell.linear + Vec3(m.y * p.z + m.z * p.y, m.x * p.z + m.z * p.x, m.x * p.y + m.y * p.x) + pairs * cell.triple


@device_options(exact=True)
def _along(cell: Cell, p: Vec3, step: Vec3) -> Cubic:
    """The field at p + u * step, scaled to about 1."""
    pairs, shrink = Vec3(step.y * step.z, step.z * step.x, step.x * step.y), 1.0 / cell.size
    linear, square = dot(_gradient(cell, p), step), dot(cell.mixed + p * cell.triple, pairs)
    return Cubic(_value(cell, p) * shrink, linear * shrink, square * shrink, cell.triple * step.x * pairs.x * shrink)


@device_options(exact=True)
def _is_inside(cubic: Cubic, u: float) -> bool:
    return fma(fma(fma(cubic.cube, u, cubic.square), u, cubic.linear), u, cubic.constant) < 0.0


@device_options(exact=True)
def _turning_points(cubic: Cubic) -> tuple[float, float]:
    """Two values of u in order, among which are all the turning points from 0 to 1."""
    q = -(cubic.square + sign(cubic.square) * safe_sqrt(cubic.square * cubic.square - 3.0 * cubic.cube * cubic.linear))
    a, b = clamp(cubic.linear / q, 0.0, 1.0), clamp(q / (3.0 * cubic.cube), 0.0, 1.0)
    return min(a, b), max(a, b)


@device_options(exact=True)
def _bisect(cubic: Cubic, low: float, high: float, starts_inside: bool) -> float:
    for _ in range(22):
        middle = 0.5 * (low + high)
        is_before = _is_inside(cubic, middle) == starts_inside
        low, high = select(is_before, middle, low), select(is_before, high, middle)
    return 0.5 * (low + high)


@device
def _brick_side(blocks: Table[Block], grid: Grid, place: Vec3) -> int:
    brick = place * (1.0 / BRICK)
    return recast(blocks, grid.bricks, int)[
        (int(brick.x) * grid.bricks_y + int(brick.y)) * grid.bricks_z + int(brick.z)
    ]


@device
def _clamp_cell(grid: Grid, place: Vec3) -> Vec3:
    return minimum(grid.cells - 1.0, maximum(ZERO, place))


@device_options(exact=True)
def _cell_at(grid: Grid, origin: Vec3, direction: Vec3, reciprocal: Vec3, s: float) -> Vec3:
    """The cell that the ray is in just after `s`. It is decided by the s of the walls, so that all callers agree."""
    place, forward = floor(fma(direction, s, origin)), positive_parts(reciprocal)
    is_early = positive_parts((place + (1.0 - forward) - origin) * reciprocal - s)
    is_late = 1.0 - positive_parts((place + forward - origin) * reciprocal - s)
    return _clamp_cell(grid, place + (is_late - is_early) * (2.0 * forward - 1.0))


@device_options(exact=True)
def _leaving(grid: Grid, origin: Vec3, reciprocal: Vec3, corner: Vec3, width: float) -> float:
    """Where the ray leaves a cell or a brick for another. The grid's own sides do not count."""
    wall = corner + positive_parts(reciprocal) * width
    is_outer = 1.0 - positive_parts(wall) * positive_parts(grid.cells - wall)
    return min_component(maximum((wall - origin) * reciprocal, (2.0 * is_outer - 1.0) * 1e30))


@device_options(exact=True)
def iso_cross(blocks: Table[Block], row: int, ray_origin: Vec3, ray_direction: Vec3, after: float) -> Crossing:
    grid, line = recast(blocks, row, Grid)[0], line_of(ray_origin, ray_direction, True)
    box, half = box_span(line.origin, line.direction, -ONE, ONE, 1), grid.cells * 0.5
    origin, direction = fma(line.origin, half, half), line.direction * half
    reciprocal = reciprocal_of(direction)
    # Start over two cells before `after`. By then the walk agrees with one that began anywhere earlier.
    s = max(box.near, s_before(line, after) - 2.5 * min_component(abs(reciprocal)))
    if not s < box.far:
        return NO_CROSSING
    place = _cell_at(grid, origin, direction, reciprocal, s)
    cell, t = _read_cell(blocks, grid, place), -INF
    inside = cell.side < 0 or (cell.side == 0 and _value(cell, fma(direction, s, origin - place)) < 0.0)
    if inside and s == box.near and grid.capped != 0:
        t = line_t(line, s, t)
        if t > after:
            return Crossing(t, box.near_face, line_point(line, s))
    for _ in range(int(dot(grid.cells, ONE)) + 4):
        side = _brick_side(blocks, grid, place)
        width = select(side == 0, 1.0, 1.0 * BRICK)
        end = min(box.far, _leaving(grid, origin, reciprocal, floor(place / width) * width, width))
        if side == 0:
            cell = _read_cell(blocks, grid, place)
            side = cell.side
        if side == 0 or (side < 0) != inside:
            cubic = Cubic(select(side < 0, -1.0, 1.0), 0.0, 0.0, 0.0)
            if side == 0:
                cubic = _along(cell, fma(direction, s, origin - place), direction * (end - s))
            first, second = _turning_points(cubic)
            low = 0.0
            for index in range(3):
                high = select(index == 0, first, select(index == 1, second, 1.0))
                if high > low and _is_inside(cubic, high) != inside:
                    root = fma(end - s, _bisect(cubic, low, high, inside) if side == 0 else 0.0, s)
                    t, inside = line_t(line, root, t), not inside
                    if t > after:
                        return Crossing(t, 0, line_point(line, root))
                low = high
        if not end < box.far:
            break
        s, place = end, _cell_at(grid, origin, direction, reciprocal, end)
    t = line_t(line, box.far, t)
    if inside and grid.capped != 0 and t > after:
        return Crossing(t, box.far_face, line_point(line, box.far))
    return NO_CROSSING


@device_options(inline=False)
def _sample(blocks: Table[Block], grid: Grid, point: Vec3) -> float:
    place = _clamp_cell(grid, floor(point))
    return _value(_read_cell(blocks, grid, place), point - place)


@device
def _smooth_gradient(blocks: Table[Block], grid: Grid, point: Vec3) -> Vec3:
    """Central differences across one cell. Unlike the trilinear field's gradient, they are continuous between cells."""
    gradient = ZERO
    for index in range(3):
        axis = select(index == 0, UNIT_X, select(index == 1, UNIT_Y, UNIT_Z))
        gradient += axis * (_sample(blocks, grid, point + axis * 0.5) - _sample(blocks, grid, point - axis * 0.5))
    return gradient


@device
def iso_geometry(blocks: Table[Block], row: int, face: int, local_point: Vec3) -> LocalGeometry:
    if face != 0:
        return box_geometry(face - 1, local_point, -ONE, ONE)
    grid = recast(blocks, row, Grid)[0]
    half = grid.cells * 0.5
    point = fma(local_point, half, half)
    place = _clamp_cell(grid, floor(point))
    cell = _read_cell(blocks, grid, place)
    smooth = normalize_or(_smooth_gradient(blocks, grid, point) * half, UNIT_Y)
    slope = _gradient(cell, point - place) * half / max(1e-37, cell.size)
    # On a wall between cells, the crossing may be the neighbour's, and this cell's field may be constant.
    steepness = length(slope)
    normal, error = smooth, 24.0 * ROUNDING
    if steepness > 1e-4:
        normal = slope / steepness
        local_point -= normal * clamp(_value(cell, point - place) / (cell.size * steepness), -error, error)
        error += 16.0 * ROUNDING / steepness
    geometry = projected_geometry(local_point, ONE * error, normal, -ONE, ONE)
    return geometry._replace(shading_normal=select(dot(smooth, normal) > 0.0, smooth, normal))

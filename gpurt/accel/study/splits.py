"""Choosing a cell's splitting plane by the surface area heuristic, and parting its shapes.

Axis-aligned planes are tried at the sides of the shapes' boxes, which are clipped as they are parted, and cutting off
empty space is rewarded: see Wald and Havran, "On building fast kd-Trees for Ray Tracing". A small cell tries every
side, and a large one those nearest to the best of some bins. A BSP tree also tries the planes of a few triangles and
of their edges, as in Ize, Wald and Parker, "Ray Tracing with the BSP Tree".
"""

from typing import NamedTuple

from ...kernels.lang import (
    INF,
    Buffer,
    Record,
    Table,
    Vec3,
    device,
    device_options,
    maximum,
    minimum,
    real,
    scratch,
    select,
)
from ...kernels.layout.structures import LEAF
from ...kernels.vectors import ONE, ZERO, cross, dot, length, max_component, normalize_or
from .partition import Corners, Piece
from .polytopes import MAX_FACETS, MAX_WALLS, Plane, Wall, edge_crossing, facets_of, height, shares_of, unit_along

OBLIQUE = 4
"""In place of an axis."""
STEP_COST = 0.8
"""Of visiting a node, where testing a shape costs 1."""
EMPTY_BONUS = 0.85
BINS, FEW, SAMPLED = 32, 12, 4
"""A cell of at most `FEW` shapes tries all their sides. `SAMPLED` of its triangles offer oblique planes."""


class Branch(Record, align=16):
    """A node as it is built. `lower` and `upper` are its cell, but for the oblique planes above it."""

    lower: Vec3
    parent: int
    upper: Vec3
    first: int
    normal: Vec3
    offset: float
    margin: float
    axis: int


class Cell(NamedTuple):
    """Its shapes are `size` rows of `pieces`. Items below `triangle_count` have `corners`."""

    lower: Vec3
    upper: Vec3
    pieces: Buffer[Piece]
    size: int
    corners: Table[Corners]
    triangle_count: int


class Split(NamedTuple):
    """Shapes that lie in the plane go below it if `flat_below`. The counts include them."""

    cost: float
    axis: int
    plane: Plane
    flat_below: bool
    below: int
    above: int


_starts, _ends = scratch(int, BINS), scratch(int, BINS)
_walls, _facets = scratch(Wall, MAX_WALLS), scratch(Corners, MAX_FACETS)


@device
def _cost(share_below: float, share_above: float, below: int, above: int) -> float:
    cuts_off_space = (below == 0 and share_above < 0.99) or (above == 0 and share_below < 0.99)
    return (STEP_COST + share_below * real(below) + share_above * real(above)) * select(
        cuts_off_space, EMPTY_BONUS, 1.0
    )


@device
def _box_shares(cell: Cell, axis: int, offset: float) -> tuple[float, float]:
    extent = cell.upper - cell.lower
    u, v = extent[select(axis == 0, 1, 0)], extent[select(axis == 2, 1, 2)]
    whole = max(1e-37, u * v + extent[axis] * (u + v))
    return (u * v + (offset - cell.lower[axis]) * (u + v)) / whole, (
        u * v + (cell.upper[axis] - offset) * (u + v)
    ) / whole


@device_options(exact=True)  # Exact arithmetic, so that `part` puts each piece on the side where `_weigh` counted it.
def _heights(cell: Cell, piece: Piece, axis: int, plane: Plane) -> tuple[float, float]:
    """How far a piece extends below and above a plane.

    A piece within rounding error of an oblique plane counts as lying in it.
    """
    if axis != OBLIQUE:
        return plane.offset - piece.lower[axis], piece.upper[axis] - plane.offset
    middle, reach = height(plane, (piece.lower + piece.upper) * 0.5), dot(abs(plane.normal), piece.upper - piece.lower)
    below, above = 0.5 * reach - middle, 0.5 * reach + middle
    if piece.item < cell.triangle_count:
        triangle = cell.corners[piece.item]
        a, b, c = height(plane, triangle.a), height(plane, triangle.b), height(plane, triangle.c)
        below, above = min(below, -min(a, b, c)), min(above, max(a, b, c))
    return below - 0.25 * piece.margin, above - 0.25 * piece.margin


@device
def _weigh(cell: Cell, axis: int, plane: Plane, share_below: float, share_above: float, best: Split) -> Split:
    """The better of `best` and the split at a plane."""
    below, above, flat = 0, 0, 0
    for row in range(cell.size):
        under, over = _heights(cell, cell.pieces[row], axis, plane)
        below, above, flat = below + int(under > 0.0), above + int(over > 0.0), flat + int(max(under, over) <= 0.0)
    low, high = (
        _cost(share_below, share_above, below + flat, above),
        _cost(share_below, share_above, below, above + flat),
    )
    if not min(low, high) < best.cost:
        return best
    if low <= high:
        return Split(low, axis, plane, True, below + flat, above)
    return Split(high, axis, plane, False, below, above + flat)


@device_options(inline=False)
def _weigh_aligned(cell: Cell, axis: int, offset: float, best: Split) -> Split:
    if not (cell.lower[axis] <= offset <= cell.upper[axis] and cell.lower[axis] < cell.upper[axis]):
        return best
    share_below, share_above = _box_shares(cell, axis, offset)
    return _weigh(cell, axis & 3, Plane(unit_along(axis), offset), share_below, share_above, best)


@device
def _binned_offset(cell: Cell, axis: int, low: float, high: float) -> float:
    """The side of a piece that is nearest to the best of evenly spaced planes."""
    starts, ends, scale = _starts(), _ends(), real(BINS) / max(high - low, 1e-30)
    for slot in range(BINS):
        starts[slot], ends[slot] = 0, 0
    for row in range(cell.size):
        starts[int(min(real(BINS - 1), max(0.0, (cell.pieces[row].lower[axis] - low) * scale)))] += 1
        ends[int(min(real(BINS - 1), max(0.0, (cell.pieces[row].upper[axis] - low) * scale)))] += 1
    below, above, least, wanted = 0, cell.size, INF, low
    for slot in range(1, BINS):
        below, above, offset = below + starts[slot - 1], above - ends[slot - 1], low + real(slot) / scale
        share_below, share_above = _box_shares(cell, axis, offset)
        cost = _cost(share_below, share_above, below, above)
        least, wanted = min(least, cost), select(cost < least, offset, wanted)
    nearest = low
    for row in range(cell.size):
        start, end = cell.pieces[row].lower[axis], cell.pieces[row].upper[axis]
        side = select(abs(start - wanted) < abs(end - wanted), start, end)
        nearest = select(abs(side - wanted) < abs(nearest - wanted), side, nearest)
    return nearest


@device
def no_split(cell: Cell) -> Split:
    return Split(real(cell.size), LEAF, Plane(ZERO, 0.0), False, 0, 0)


@device_options(inline=False)
def best_aligned(cell: Cell) -> Split:
    """Its axis is `LEAF` if no plane is cheaper than testing every shape."""
    best, lower, upper = no_split(cell), ONE * INF, ONE * -INF
    for row in range(cell.size):
        lower, upper = minimum(lower, cell.pieces[row].lower), maximum(upper, cell.pieces[row].upper)
    for axis in range(3):
        low, high = lower[axis], upper[axis]
        best = _weigh_aligned(cell, axis, high, _weigh_aligned(cell, axis, low, best))
        if cell.size > FEW:
            best = _weigh_aligned(cell, axis, _binned_offset(cell, axis, low, high), best)
            continue
        for side in range(2 * cell.size):
            piece = cell.pieces[side >> 1]
            offset = select((side & 1) == 0, piece.lower, piece.upper)[axis]
            if low < offset < high:
                best = _weigh_aligned(cell, axis, offset, best)
    return best


@device
def _scaled(cell: Cell, plane: Plane) -> Plane:
    """In the space where the cell's box is centred, and its diagonal is 1."""
    size = max(1e-18, length(cell.upper - cell.lower))
    return Plane(plane.normal, -height(plane, (cell.lower + cell.upper) * 0.5) / size)


@device
def _walls_of(cell: Cell, branches: Table[Branch], row: int, walls: Buffer[Wall]) -> int:
    """The cell's box, a little thickened in case it is flat, and the nearest oblique planes above it."""
    for count in range(6):
        normal = unit_along(count >> 1) * select((count & 1) == 0, -1.0, 1.0)
        plane = _scaled(cell, Plane(normal, max(dot(normal, cell.lower), dot(normal, cell.upper))))
        walls[count].normal, walls[count].offset = normal, plane.offset + 1e-5
    count = 6
    while row != 0 and count < MAX_WALLS:
        parent = branches[branches[row].parent]
        if parent.axis == OBLIQUE:
            side = select(row == parent.first, 1.0, -1.0)
            plane = _scaled(cell, Plane(parent.normal * side, parent.offset * side))
            if plane.offset < 0.5:
                walls[count].normal, walls[count].offset, count = plane.normal, plane.offset + 1e-5, count + 1
        row = branches[row].parent
    return count


@device_options(inline=False)
def _weigh_in(cell: Cell, facets: Table[Corners], count: int, axis: int, plane: Plane, best: Split) -> Split:
    share_below, share_above = shares_of(facets, count, _scaled(cell, plane))
    return _weigh(cell, axis, plane, share_below, share_above, best) if share_below + share_above > 0.99 else best


@device_options(inline=False)
def best_of_any(cell: Cell, branches: Table[Branch], row: int) -> Split:
    """The best of `best_aligned` and some oblique planes, weighed in the convex cell of branch `row`."""
    walls, facets, aligned, best = _walls(), _facets(), best_aligned(cell), no_split(cell)
    count = facets_of(walls, _walls_of(cell, branches, row, walls), facets)
    if aligned.axis != LEAF:
        best = _weigh_in(cell, facets, count, aligned.axis, aligned.plane, best)
    samples = min(SAMPLED, cell.size)
    for sample in range(samples):
        item = cell.pieces[cell.size // samples * sample + cell.size // samples // 2].item
        if item >= cell.triangle_count:
            continue
        a, b, c = cell.corners[item].a, cell.corners[item].b, cell.corners[item].c
        facing = normalize_or(cross(b - a, c - a), ZERO)
        for side in range(4):
            normal = select(side == 3, facing, normalize_or(cross(b - a, facing), ZERO))
            if 0.5 < max_component(abs(normal)) < 1.0:
                best = _weigh_in(cell, facets, count, OBLIQUE, Plane(normal, dot(normal, a)), best)
            a, b, c = b, c, a
    return best


@device
def _clip_piece(cell: Cell, piece: Piece, split: Split, side: float, into: Piece) -> None:
    """The part of a straddling piece that is above the plane if `side` is 1, or below it if -1."""
    lower, upper = piece.lower, piece.upper
    if piece.item < cell.triangle_count:
        p, q, r = cell.corners[piece.item].a, cell.corners[piece.item].b, cell.corners[piece.item].c
        low, high = ONE * INF, ONE * -INF
        for _ in range(3):
            at_p, at_q = height(split.plane, p), height(split.plane, q)
            if at_p * side >= 0.0:
                low, high = minimum(low, p), maximum(high, p)
            if (at_p < 0.0) != (at_q < 0.0):
                point = edge_crossing(p, q, at_p, at_q)
                low, high = minimum(low, point), maximum(high, point)
            p, q, r = q, r, p
        lower = minimum(upper, maximum(lower, low))
        upper = maximum(lower, minimum(upper, high))
    if split.axis != OBLIQUE:
        limit = with_component(ONE * (-INF * side), split.axis, split.plane.offset)
        lower = select(side > 0.0, maximum(lower, limit), minimum(lower, limit))
        upper = select(side > 0.0, maximum(upper, limit), minimum(upper, limit))
    into.lower, into.upper, into.item, into.margin = lower, upper, piece.item, piece.margin


@device
def with_component(v: Vec3, axis: int, value: float) -> Vec3:
    """`v` itself if the axis is `OBLIQUE`."""
    return Vec3(select(axis == 0, value, v.x), select(axis == 1, value, v.y), select(axis == 2, value, v.z))


@device
def _copy(piece: Piece, into: Piece) -> None:
    into.lower, into.upper, into.item, into.margin = piece.lower, piece.upper, piece.item, piece.margin


@device_options(inline=False)
def part(cell: Cell, split: Split) -> tuple[int, int]:
    """Partitions the cell's rows: the pieces above the plane, then those below. Returns the counts below and above.

    The buffer must have room for twice the cell's rows.
    """
    pieces, below, above = cell.pieces, 0, 0
    for row in range(cell.size):
        under, over = _heights(cell, pieces[row], split.axis, split.plane)
        if under > 0.0 and over > 0.0:
            _clip_piece(cell, pieces[row], split, -1.0, pieces[cell.size + below])
            _clip_piece(cell, pieces[row], split, 1.0, pieces[above])
            below, above = below + 1, above + 1
        elif under > 0.0 or (split.flat_below and not over > 0.0):
            _copy(pieces[row], pieces[cell.size + below])
            below += 1
        else:
            _copy(pieces[row], pieces[above])
            above += 1
    for row in range(below):
        _copy(pieces[cell.size + row], pieces[above + row])
    return below, above

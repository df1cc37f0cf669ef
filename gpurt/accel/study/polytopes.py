"""The surface areas of a convex cell's two halves, for the BSP builder's costs. Rounding here costs only speed."""

from typing import NamedTuple

from ...kernels.lang import Buffer, Record, Table, Vec3, device, device_options, scratch, select
from ...kernels.vectors import UNIT_X, UNIT_Y, UNIT_Z, ZERO, cross, dot, frame_around, length
from .partition import Corners

MAX_WALLS = 14
MAX_FACETS = MAX_WALLS * (MAX_WALLS + 2)


class Plane(NamedTuple):
    """Below it, dot(normal, point) < offset. The normal is a unit vector."""

    normal: Vec3
    offset: float


class Wall(Record):
    """A plane that the cell lies below."""

    normal: Vec3
    offset: float


class _Vertex(Record):
    point: Vec3


_outline, _clipped = scratch(_Vertex, 2 * MAX_WALLS + 8), scratch(_Vertex, 2 * MAX_WALLS + 8)


@device
def unit_along(axis: int) -> Vec3:
    return select(axis == 0, UNIT_X, select(axis == 1, UNIT_Y, UNIT_Z))


@device
def height(plane: Plane, point: Vec3) -> float:
    return dot(plane.normal, point) - plane.offset


@device
def edge_crossing(p: Vec3, q: Vec3, at_p: float, at_q: float) -> Vec3:
    """Where an edge meets a plane, given its ends' heights, which differ in sign."""
    return p + (q - p) * (at_p / (at_p - at_q))


@device
def _clip(outline: Buffer[_Vertex], count: int, plane: Plane) -> int:
    """Keep the part of a convex polygon that is below a plane (Sutherland and Hodgman)."""
    clipped, kept = _clipped(), 0
    for index in range(count):
        p, q = outline[index].point, outline[select(index + 1 < count, index + 1, 0)].point
        at_p, at_q = height(plane, p), height(plane, q)
        if at_p <= 0.0 and kept <= count:
            clipped[kept].point, kept = p, kept + 1
        if (at_p <= 0.0) != (at_q <= 0.0) and kept <= count:
            clipped[kept].point, kept = edge_crossing(p, q, at_p, at_q), kept + 1
    for index in range(kept):
        outline[index].point = clipped[index].point
    return kept


@device_options(inline=False)
def facets_of(walls: Table[Wall], count: int, facets: Buffer[Corners]) -> int:
    """Triangles that cover the surface of a cell inside the unit ball, anticlockwise from outside. Returns how many."""
    outline, total = _outline(), 0
    for face in range(count):
        frame, center = frame_around(walls[face].normal), walls[face].normal * walls[face].offset
        outline[0].point, outline[1].point = center - frame.x - frame.y, center + frame.x - frame.y
        outline[2].point, outline[3].point = center + frame.x + frame.y, center - frame.x + frame.y
        corners = 4
        for other in range(count):
            if other != face:
                corners = _clip(outline, corners, Plane(walls[other].normal, walls[other].offset))
        for index in range(2, corners):
            facet = facets[total]
            facet.a, facet.b, facet.c = outline[0].point, outline[index - 1].point, outline[index].point
            total += 1
    return total


@device
def _share_below(a: float, b: float, c: float) -> float:
    """The fraction of a triangle's area that lies below a plane, given its corners' heights above the plane."""
    low, high, middle = min(a, b, c), max(a, b, c), max(min(a, b), min(max(a, b), c))
    if high <= 0.0 or low >= 0.0:
        return select(high <= 0.0, 1.0, 0.0)
    if middle >= 0.0:
        return low / (low - middle) * (low / (low - high))
    return 1.0 - high / (high - middle) * (high / (high - low))


@device_options(inline=False)
def shares_of(facets: Table[Corners], count: int, plane: Plane) -> tuple[float, float]:
    """The areas of the halves below and above a plane, over the whole's.

    A closed surface's area vectors sum to zero, so the cut's area is the length of the sum of those below it.
    """
    whole, below, opening = 1e-30, 0.0, ZERO
    for index in range(count):
        facet = facets[index]
        vector = cross(facet.b - facet.a, facet.c - facet.a)
        share, area = (
            _share_below(height(plane, facet.a), height(plane, facet.b), height(plane, facet.c)),
            length(vector),
        )
        whole, below, opening = whole + area, below + share * area, opening + vector * share
    return (below + length(opening)) / whole, (whole - below + length(opening)) / whole

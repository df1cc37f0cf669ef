"""Distances from a point to boxes and triangles in an instance's space, measured in root space."""

from typing import NamedTuple, TypeAlias

from ..lang import Lanes, Vec3, bits_of, device, float_from_bits, maximum, minimum
from ..maths import ROUNDING, clamp
from ..vectors import UNIT_X, UNIT_Y, UNIT_Z, Frame, accurate_cross, dot, length, max_component

Floats: TypeAlias = Lanes
"""One value for each box: a float in a BVH2, or eight lanes in a BVH8."""
SQUARE_ENOUGH = 1e-4
"""Axes whose angles have cosines below this count as perpendicular."""
BOUND_SLACK = 1.0 - 4.0 * SQUARE_ENOUGH
"""Keeps a box's squared distance below the true one, whatever those cosines and rounding add."""


class Space(NamedTuple):
    """The query point in a tree's own space, and the matrix that takes steps from there to root space."""

    point: Vec3
    linear: Frame
    lengths: Vec3
    is_square: bool


@device
def space_of(point: Vec3, linear: Frame) -> Space:
    lengths = Vec3(length(linear.x), length(linear.y), length(linear.z))
    x, y, z = linear.x / lengths.x, linear.y / lengths.y, linear.z / lengths.z
    return Space(point, linear, lengths, max(abs(dot(x, y)), abs(dot(y, z)), abs(dot(z, x))) < SQUARE_ENOUGH)


@device
def _gap(low: Floats, high: Floats) -> Floats:
    """The distance from 0 to an interval."""
    return maximum(maximum(low, -high), 0.0)


@device
def _slanted_gap(row: Vec3, x0: Floats, x1: Floats, y0: Floats, y1: Floats, z0: Floats, z1: Floats) -> Floats:
    """The distance from 0 to the interval that a box covers along one axis of root space."""
    ax, bx, ay, by, az, bz = x0 * row.x, x1 * row.x, y0 * row.y, y1 * row.y, z0 * row.z, z1 * row.z
    return _gap(
        minimum(ax, bx) + minimum(ay, by) + minimum(az, bz), maximum(ax, bx) + maximum(ay, by) + maximum(az, bz)
    )


@device
def box_bound(space: Space, x0: Floats, x1: Floats, y0: Floats, y1: Floats, z0: Floats, z1: Floats) -> Floats:
    """A lower bound on the squared distance to a box. Under shear, it uses the box's bounds in root space."""
    point, m = space.point, space.linear
    x0, x1, y0, y1, z0, z1 = x0 - point.x, x1 - point.x, y0 - point.y, y1 - point.y, z0 - point.z, z1 - point.z
    if space.is_square:
        x, y, z = _gap(x0, x1) * space.lengths.x, _gap(y0, y1) * space.lengths.y, _gap(z0, z1) * space.lengths.z
    else:
        x = _slanted_gap(Vec3(m.x.x, m.y.x, m.z.x), x0, x1, y0, y1, z0, z1)
        y = _slanted_gap(Vec3(m.x.y, m.y.y, m.z.y), x0, x1, y0, y1, z0, z1)
        z = _slanted_gap(Vec3(m.x.z, m.y.z, m.z.z), x0, x1, y0, y1, z0, z1)
    return (x * x + y * y + z * z) * BOUND_SLACK


@device
def triangle_bound(a: Vec3, b: Vec3, c: Vec3) -> float:
    """A lower bound on the squared distance from the origin to a triangle."""
    gap = maximum(maximum(minimum(minimum(a, b), c), -maximum(maximum(a, b), c)), 0.0)
    return dot(gap, gap) * BOUND_SLACK


class TrianglePoint(NamedTuple):
    """A point on a triangle, and its barycentric coordinates."""

    point: Vec3
    weights: Vec3


@device
def _nearer_on_edge(best: TrianglePoint, start: TrianglePoint, end: TrianglePoint) -> TrianglePoint:
    edge = end.point - start.point
    share = clamp(-dot(start.point, edge) / dot(edge, edge), 0.0, 1.0)
    point = start.point + edge * share if share < 0.5 else end.point - edge * (1.0 - share)
    if dot(point, point) < dot(best.point, best.point):
        return TrianglePoint(point, start.weights + (end.weights - start.weights) * share)
    return best


@device
def _closest_at_unit_scale(a: Vec3, b: Vec3, c: Vec3) -> TrianglePoint:
    """`closest_on_triangle` for corners that are scaled to about unit size."""
    first, second = b - a, c - a
    normal = accurate_cross(first, second)
    size = max_component(abs(normal))
    best = TrianglePoint(a, UNIT_X)
    if size > 1e-30:
        normal = normal / size
        area = dot(normal, normal)
        u = dot(accurate_cross(second, a), normal) / (area * size)
        v = dot(accurate_cross(a, first), normal) / (area * size)
        if u >= 0.0 and v >= 0.0 and u + v <= 1.0:
            best = TrianglePoint(a + first * u + second * v, Vec3(1.0 - u - v, u, v))
            # On a large triangle, projecting onto the plane is more precise than the barycentrics. On a sliver the
            # projection may miss the triangle, so it is used only where the two agree.
            on_plane = normal * (dot(normal, a) / area)
            if max_component(abs(on_plane - best.point)) < 32.0 * ROUNDING:
                return TrianglePoint(on_plane, best.weights)
    best = _nearer_on_edge(best, TrianglePoint(a, UNIT_X), TrianglePoint(b, UNIT_Y))
    best = _nearer_on_edge(best, TrianglePoint(b, UNIT_Y), TrianglePoint(c, UNIT_Z))
    return _nearer_on_edge(best, TrianglePoint(c, UNIT_Z), TrianglePoint(a, UNIT_X))


@device
def closest_on_triangle(a: Vec3, b: Vec3, c: Vec3) -> TrianglePoint:
    """The point of a triangle that is nearest the origin. The triangle may be of any size, or degenerate."""
    reach = max_component(maximum(maximum(abs(a), abs(b)), abs(c)))
    exponent = min(253, max(1, bits_of(reach) >> 23))
    shrink = float_from_bits((254 - exponent) << 23)
    closest = _closest_at_unit_scale(a * shrink, b * shrink, c * shrink)
    return TrianglePoint(closest.point * float_from_bits(exponent << 23), closest.weights)

"""The watertight triangle test, after Woop, Benthin and Wald, "Watertight Ray/Triangle Intersection".

Corners are moved and sheared so that the ray is the z axis, each by the same operations whichever triangle it belongs
to. The signs of the three 2D edge functions are then found exactly. Departures from the paper: a tie goes to fused
multiply-add residuals rather than to doubles; an exact zero is settled as if the ray lay an infinitesimal step aside,
so that a shared edge or vertex counts once; and t comes from the plane, which is exact for a floor of any size.
"""

from typing import NamedTuple, TypeVar

from ..lang import Lanes, Vec3, device, device_options, fma, mask_bits, maximum, minimum, quotient, select
from ..layout.geometry import Block
from ..maths import ROUNDING
from ..vectors import ONE, accurate_cross, dot, major_axis, max_component, min_component
from .geometry import NO_CROSSING, Crossing

Floats = TypeVar("Floats", float, Lanes)


class Shear(NamedTuple):
    """A ray with its axes rotated so that z, the world's `axis`, is the one it runs along most."""

    origin: Vec3
    axis: int
    x_per_z: float
    y_per_z: float
    t_per_z: float


@device
def rotate_axes(v: Vec3, axis: int) -> Vec3:
    return select(axis == 0, Vec3(v.y, v.z, v.x), select(axis == 1, Vec3(v.z, v.x, v.y), v))


@device_options(exact=True)
def shear_of(origin: Vec3, direction: Vec3) -> Shear:
    axis = major_axis(direction)
    rotated = rotate_axes(direction, axis)
    x_per_z, y_per_z = quotient(rotated.x, rotated.z), quotient(rotated.y, rotated.z)
    return Shear(rotate_axes(origin, axis), axis, x_per_z, y_per_z, quotient(1.0, rotated.z))


@device_options(exact=True)
def project(shear: Shear, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
    """A corner, in rotated axes, as seen along the ray."""
    depth = z - shear.origin.z
    return fma(depth, -shear.x_per_z, x - shear.origin.x), fma(depth, -shear.y_per_z, y - shear.origin.y)


@device_options(exact=True)
def lanes_may_cross(ax: Lanes, ay: Lanes, bx: Lanes, by: Lanes, cx: Lanes, cy: Lanes) -> int:
    """A bit for each projected triangle that `triangle_cross` could accept."""
    u, v, w = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
    return mask_bits((minimum(minimum(u, v), w) >= 0.0) | (maximum(maximum(u, v), w) <= 0.0))


@device_options(exact=True)
def pair_candidates(shear: Shear, x: Block, y: Block, z: Block) -> tuple[bool, bool]:
    """Whether `triangle_cross` could accept each triangle of a `TrianglePair`, given its rotated axes."""
    ax, ay = project(shear, x.xyz.x, y.xyz.x, z.xyz.x)
    bx, by = project(shear, x.xyz.y, y.xyz.y, z.xyz.y)
    cx, cy = project(shear, x.xyz.z, y.xyz.z, z.xyz.z)
    dx, dy = project(shear, x.w, y.w, z.w)
    shared = bx * cy - by * cx
    u, v, s, t = cx * ay - cy * ax, ax * by - ay * bx, dx * by - dy * bx, cx * dy - cy * dx
    first = (min(shared, u, v) >= 0.0) | (max(shared, u, v) <= 0.0)
    return first, (min(shared, s, t) >= 0.0) | (max(shared, s, t) <= 0.0)


@device_options(exact=True)
def _break_tie(edge: float, px: float, py: float, qx: float, qy: float) -> tuple[float, float]:
    """Break the tie when an edge function rounds to 0.

    Returns its value, and a number whose sign says which side the ray is on. That is 0 only for an edge of no length.
    """
    if edge != 0.0:
        return edge, edge
    residual = fma(px, qy, -(px * qy)) - fma(py, qx, -(py * qx))
    if residual != 0.0:
        return residual, residual
    return 0.0, select(py != qy, py - qy, qx - px)


@device_options(exact=True)
def _edge_functions(shear: Shear, a: Vec3, b: Vec3, c: Vec3) -> tuple[Vec3, Vec3, tuple[float, float, float]]:
    """The x and the y of the projected corners, and the edge function that faces each corner."""
    ax, ay = project(shear, a.x, a.y, a.z)
    bx, by = project(shear, b.x, b.y, b.z)
    cx, cy = project(shear, c.x, c.y, c.z)
    return Vec3(ax, bx, cx), Vec3(ay, by, cy), (bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx)


@device_options(exact=True)
def _settled(x: Vec3, y: Vec3, u: float, v: float, w: float) -> tuple[bool, Vec3, float]:
    """Whether the ray is inside, if no two edge functions have opposite signs. Also their values and their sum."""
    if not min(abs(u), abs(v), abs(w)) > 0.0:
        u, side_u = _break_tie(u, x.y, y.y, x.z, y.z)
        v, side_v = _break_tie(v, x.z, y.z, x.x, y.x)
        w, side_w = _break_tie(w, x.x, y.x, x.y, y.y)
        if not (min(side_u, side_v, side_w) > 0.0 or max(side_u, side_v, side_w) < 0.0):
            return False, ONE, 1.0
    total = u + v + w
    return abs(total) > 0.0, Vec3(u, v, w), total


@device_options(exact=True)
def _distance(shear: Shear, a: Vec3, b: Vec3, c: Vec3, x: Vec3, y: Vec3) -> float:
    """The t of a ray that is inside the triangle."""
    normal = accurate_cross(b - a, c - a)
    depth = quotient(dot(normal, a - shear.origin), dot(normal, Vec3(shear.x_per_z, shear.y_per_z, 1.0)))
    # For a triangle seen edge on, the plane may put the hit anywhere, even outside the triangle's bounding box.
    # So the depth is clamped to near that from accurate edge functions, which is on both the triangle and the ray.
    edges, depths = abs(accurate_cross(x, y)), Vec3(a.z, b.z, c.z) - shear.origin.z
    within, slack = dot(_shares(edges, dot(edges, ONE)), depths), max_component(abs(depths)) * (16.0 * ROUNDING)
    depth = min(max_component(depths), max(min_component(depths), min(within + slack, max(within - slack, depth))))
    return depth * shear.t_per_z


@device
def triangle_cross(shear: Shear, a: Vec3, b: Vec3, c: Vec3) -> Crossing:
    """The corners are in the shear's rotated axes. `t` may be negative."""
    x, y, (u, v, w) = _edge_functions(shear, a, b, c)
    if min(u, v, w) < 0.0 < max(u, v, w):
        return NO_CROSSING
    is_inside, edges, total = _settled(x, y, u, v, w)
    return Crossing(_distance(shear, a, b, c, x, y), 0, _shares(edges, total)) if is_inside else NO_CROSSING


@device
def candidate_cross(shear: Shear, a: Vec3, b: Vec3, c: Vec3, t_min: float, t_max: float) -> Crossing:
    """`triangle_cross` within a range, for one of `pair_candidates`. Finding t first frees the corners' registers."""
    x, y, (u, v, w) = _edge_functions(shear, a, b, c)
    t = _distance(shear, a, b, c, x, y)
    if not t_min < t <= t_max:
        return NO_CROSSING
    is_inside, edges, total = _settled(x, y, u, v, w)
    return Crossing(t, 0, _shares(edges, total)) if is_inside else NO_CROSSING


@device
def _shares(parts: Vec3, total: float) -> Vec3:
    """This is not exact, so a GPU takes one quick reciprocal for it, rather than three IEEE divisions."""
    return parts / total

"""The cube from -1 to 1. Its faces are -x, +x, -y, +y, -z and +z, and each has the whole unit square of u and v."""

from ..lang import Vec3, device, maximum, minimum, select
from ..maths import ROUNDING, sign
from ..vectors import ONE, UNIT_X, UNIT_Y, UNIT_Z, cross, dot
from .geometry import LocalGeometry
from .spans import Line, Span, overlap, slab


@device
def box_span(origin: Vec3, direction: Vec3, lower: Vec3, upper: Vec3, first_face: int) -> Span:
    x = slab(origin.x, direction.x, lower.x, upper.x, first_face)
    y = slab(origin.y, direction.y, lower.y, upper.y, first_face + 2)
    return overlap(overlap(x, y), slab(origin.z, direction.z, lower.z, upper.z, first_face + 4))


@device
def cube_span(line: Line) -> Span:
    return box_span(line.origin, line.direction, -ONE, ONE, 0)


@device
def projected_geometry(point: Vec3, error: Vec3, normal: Vec3, lower: Vec3, upper: Vec3) -> LocalGeometry:
    """Geometry with box-projected u and v, from the side that the normal faces most. From outside, u runs rightward."""
    size = abs(normal)
    axis = select(size.y >= max(size.x, size.z), UNIT_Y, select(size.x >= size.z, UNIT_X, UNIT_Z))
    outward = axis * sign(dot(axis, normal))
    up = select(axis.y > 0.0, UNIT_Z * -outward.y, UNIT_Y)
    right, extent = cross(up, outward), upper - lower
    place, slope = (point - lower) / extent - 0.5, normal / max(1e-30, dot(normal, outward))
    dpdu, dpdv = right * extent, up * extent
    dpdu, dpdv = dpdu - outward * dot(slope, dpdu), dpdv - outward * dot(slope, dpdv)
    return LocalGeometry(point, error, normal, normal, 0.5 + dot(place, right), 0.5 + dot(place, up), dpdu, dpdv, -1)


@device
def box_geometry(face: int, local_point: Vec3, lower: Vec3, upper: Vec3) -> LocalGeometry:
    axis, is_upper = select(face < 2, UNIT_X, select(face < 4, UNIT_Y, UNIT_Z)), (face & 1) != 0
    point = minimum(upper, maximum(lower, local_point)) * (1.0 - axis) + select(is_upper, upper, lower) * axis
    return projected_geometry(point, ONE * (4.0 * ROUNDING), select(is_upper, axis, -axis), lower, upper)

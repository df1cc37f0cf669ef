"""A cone or cylinder about y, from y = -1 to 1. Face 0 is its side, 1 its base and 2 its top."""

from ..lang import Record, Vec3, device, device_options, fma, select, sqrt
from ..maths import INV_PI, ROUNDING, TAU, atan2, clamp
from ..vectors import ONE, UNIT_Y, UNIT_Z, dot, normalize_or
from .box import box_geometry
from .geometry import LocalGeometry
from .spans import NOWHERE, Line, Spans, line_point, negative_parts, overlap, shifted, slab, without_faces


class Cone(Record, align=16):
    """The radius at y is `waist + flare * y`, and at most 1."""

    waist: float
    flare: float
    capped: int


@device_options(exact=True)
def cone_spans(cone: Cone, line: Line) -> Spans:
    d, shift = line.direction, 0.0
    if cone.waist < 1.25 * abs(cone.flare):
        # The polynomial is flat near the apex, so it is expanded there, where its terms are small too.
        shift = dot(UNIT_Y * (-cone.waist / cone.flare) - line.origin, d) / dot(d, d)
    o = line_point(line, shift)
    radius, growth, ring = fma(cone.flare, o.y, cone.waist), cone.flare * d.y, sqrt(fma(o.x, o.x, o.z * o.z))
    a, b = fma(d.x, d.x, fma(d.z, d.z, -growth * growth)), fma(o.x, d.x, fma(o.z, d.z, -radius * growth))
    # b^2 - a c by Lagrange's identity, in which nothing large cancels near the apex.
    x, z, turn = fma(radius, d.x, -growth * o.x), fma(radius, d.z, -growth * o.z), fma(o.x, d.z, -o.z * d.x)
    discriminant = fma(x, x, fma(z, z, -turn * turn))
    parts = negative_parts(a, b, (ring - radius) * (ring + radius), max(select(a < 0.0, 1e-30, 0.0), discriminant))
    # A steep line meets both halves of the double cone. Keep the half where the radius is positive.
    side = shifted(select(a < 0.0 and growth > 0.0, parts.second, parts.first), shift)
    ends = slab(line.origin.y, d.y, -1.0, 1.0, 1)
    return Spans(overlap(side, select(cone.capped != 0, ends, without_faces(ends))), NOWHERE)


@device
def turn_about_y(point: Vec3) -> float:
    """From 0 to 1, with 0.5 at +z, as on a sphere."""
    return 0.5 + atan2(point.x, point.z) * (0.5 * INV_PI)


@device
def cone_geometry(cone: Cone, face: int, local_point: Vec3, with_uv: bool) -> LocalGeometry:
    if face != 0:
        return box_geometry(face + 1, local_point, -ONE, ONE)
    y, outward = clamp(local_point.y, -1.0, 1.0), normalize_or(Vec3(local_point.x, 0.0, local_point.z), UNIT_Z)
    radius = cone.waist + cone.flare * y
    point, normal = Vec3(outward.x * radius, y, outward.z * radius), Vec3(outward.x, -cone.flare, outward.z)
    dpdu = Vec3(outward.z, 0.0, -outward.x) * (TAU * radius)
    dpdv = Vec3(outward.x * cone.flare, 1.0, outward.z * cone.flare) * 2.0
    u = turn_about_y(outward) if with_uv else 0.0
    return LocalGeometry(point, ONE * (14.0 * ROUNDING), normal, normal, u, 0.5 + 0.5 * y, dpdu, dpdv, -1)

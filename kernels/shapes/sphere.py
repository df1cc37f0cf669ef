"""The unit sphere. u runs once around y, with 0.5 at +z; v runs from 0 at the bottom to 1 at the top."""

from ..lang import Vec3, device, device_options, fma, sqrt
from ..maths import INV_PI, PI, ROUNDING, TAU, atan2
from ..vectors import ONE, ZERO, dot, normalize
from .geometry import NO_CROSSING, Crossing, LocalGeometry


@device_options(exact=True)
def sphere_cross(origin: Vec3, direction: Vec3, after: float) -> Crossing:
    """The first crossing past `after`. Solving about the ray's point nearest the centre keeps far spheres precise."""
    speed2 = dot(direction, direction)
    middle = -dot(origin, direction) / speed2
    nearest = fma(direction, middle, origin)
    half_chord2 = 1.0 - dot(nearest, nearest)
    if not half_chord2 > 0.0:
        return NO_CROSSING
    half = sqrt(half_chord2 / speed2)
    if middle - half > after:
        return Crossing(middle - half, 0, fma(direction, -half, nearest))
    far = max(middle + half, (middle - half) * (1.0 + 2.0 * ROUNDING))  # Two crossings at one t would be found as one.
    if far > after:
        return Crossing(far, 0, fma(direction, half, nearest))
    return NO_CROSSING


@device
def sphere_uv(point: Vec3) -> tuple[float, float]:
    ring = sqrt(point.x * point.x + point.z * point.z)
    return 0.5 + atan2(point.x, point.z) * (0.5 * INV_PI), atan2(ring, -point.y) * INV_PI


@device
def sphere_geometry(local_point: Vec3, with_uv: bool) -> LocalGeometry:
    point = normalize(local_point)
    geometry = LocalGeometry(point, ONE * (14.0 * ROUNDING), point, point, 0.0, 0.0, ZERO, ZERO, -1)
    if not with_uv:
        return geometry
    u, v = sphere_uv(point)
    ring = max(1e-12, sqrt(point.x * point.x + point.z * point.z))
    dpdv = Vec3(-point.y * point.x / ring, ring, -point.y * point.z / ring) * PI
    return geometry._replace(u=u, v=v, dpdu=Vec3(point.z, 0.0, -point.x) * TAU, dpdv=dpdv)

"""A round cone: the convex hull of two balls, which is one segment of a curve. Its first ball is at the origin."""

from typing import NamedTuple

from ..lang import INF, Vec3, device, device_options, fma, select, sqrt
from ..maths import clamp, sign
from ..vectors import UNIT_Z, cross, dot


class RoundCone(NamedTuple):
    """The radius grows by `slope` for each unit along `axis`. That is the sine of the cone's half angle."""

    axis: Vec3
    length: float
    radius: float
    slope: float


@device_options(exact=True)
def round_cone(end: Vec3, radius: float, end_radius: float) -> RoundCone:
    length = max(1e-18, sqrt(dot(end, end)))
    return RoundCone(select(length > 1e-18, end / length, UNIT_Z), length, radius, (end_radius - radius) / length)


@device_options(exact=True)
def ball_span(origin: Vec3, direction: Vec3, radius: float) -> tuple[float, float]:
    """The t at which a line enters a ball about the origin and leaves it, or INF and -INF."""
    speed2 = dot(direction, direction)
    middle = -dot(origin, direction) / speed2
    nearest = fma(direction, middle, origin)
    half_chord2 = radius * radius - dot(nearest, nearest)
    if not half_chord2 > 0.0:
        return INF, -INF
    half = sqrt(half_chord2 / speed2)
    return middle - half, middle + half


@device_options(exact=True)
def round_cone_span(cone: RoundCone, origin: Vec3, direction: Vec3) -> tuple[float, float]:
    """As `ball_span`. The shape is convex, so its span runs from the first crossing of any of its parts to the last."""
    slope, end_radius = cone.slope, cone.radius + cone.slope * cone.length
    near, far = ball_span(origin, direction, cone.radius)
    end_near, end_far = ball_span(origin - cone.axis * cone.length, direction, end_radius)
    near, far, cosine2 = min(near, end_near), max(far, end_far), 1.0 - slope * slope
    height, climb = dot(origin, cone.axis), dot(direction, cone.axis)
    aside, drift = origin - cone.axis * height, direction - cone.axis * climb
    radius, growth = cone.radius + slope * height, slope * climb
    # The discriminant is written with cross products, whose terms do not cancel for a long and thin segment.
    lean, moment = drift * radius - aside * growth, cross(aside, drift)
    discriminant = cosine2 * (dot(lean, lean) - cosine2 * dot(moment, moment))
    if not (cosine2 > 0.0 and discriminant > 0.0):  # One ball holds the other, or the line misses the cone.
        return near, far
    a, b = cosine2 * dot(drift, drift) - growth * growth, cosine2 * dot(aside, drift) - growth * radius
    q = -(b + sign(b) * sqrt(discriminant))
    for root in range(2):
        t = q / a if root == 0 else (cosine2 * dot(aside, aside) - radius * radius) / q
        if -slope * cone.radius <= fma(climb, t, height) <= cone.length - slope * end_radius:
            near, far = min(near, t), max(far, t)
    return near, far


@device
def touching_height(cone: RoundCone, point: Vec3) -> float:
    """How far along the axis the centre is of the inscribed ball that touches the surface at `point`."""
    height, cosine2 = dot(point, cone.axis), 1.0 - cone.slope * cone.slope
    if not cosine2 > 0.0:
        return select(cone.slope > 0.0, cone.length, 0.0)
    aside = point - cone.axis * height
    return clamp(height + cone.slope * sqrt(dot(aside, aside) / cosine2), 0.0, cone.length)

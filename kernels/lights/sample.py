"""What every light answers."""

from typing import NamedTuple

from ..lang import Vec3, device, sqrt
from ..maths import ROUNDING, sign
from ..vectors import UNIT_Z, ZERO, dot


class LightSample(NamedTuple):
    """Light that reaches a point from the unit `direction`, unless something is in the way.

    `to_light` leads from the point to just short of the source, or is zero if that is infinitely far. A pdf of 0 means
    that there is none. With `is_delta` no ray can find it by chance, and `radiance` is irradiance.
    """

    direction: Vec3
    to_light: Vec3
    radiance: Vec3
    pdf: float
    is_delta: bool


NO_LIGHT = LightSample(UNIT_Z, ZERO, ZERO, 0.0, False)


class ShapeSample(NamedTuple):
    """A point chosen on an emitter: the vector to it, its normal, the pdf, and the u and v of its `SurfaceCoords`."""

    offset: Vec3
    normal: Vec3
    pdf: float
    u: float
    v: float


@device
def area_to_solid_angle(area: float, offset: Vec3, normal: Vec3) -> float:
    """The density of a point chosen uniformly in `area`."""
    distance2, lean = dot(offset, offset), abs(dot(offset, normal))
    return (distance2 / area) * (sqrt(distance2) / lean) if lean > 0.0 else 0.0


@device
def short_of(shape_sample: ShapeSample, slack: float) -> Vec3:
    """The way to just off the surface, on the near side."""
    margin = slack + dot(abs(shape_sample.offset), abs(shape_sample.normal)) * (16.0 * ROUNDING)
    return shape_sample.offset - shape_sample.normal * (margin * sign(dot(shape_sample.offset, shape_sample.normal)))

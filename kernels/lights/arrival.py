"""What every light answers."""

from typing import NamedTuple

from ..lang import Vec3, device, sqrt
from ..maths import ROUNDING, sign
from ..vectors import UNIT_Z, ZERO, dot


class Arrival(NamedTuple):
    """Light that reaches a point from the unit `direction`, unless something is in the way.

    `reach` leads from the point to just short of the source, or is zero if that is infinitely far. A pdf of 0 means
    that there is none. With `is_delta` no ray can find it by chance, and `radiance` is irradiance.
    """

    direction: Vec3
    reach: Vec3
    radiance: Vec3
    pdf: float
    is_delta: bool


DARK = Arrival(UNIT_Z, ZERO, ZERO, 0.0, False)


class Spot(NamedTuple):
    """A point chosen on an emitting surface: the way there, its normal, the pdf, and its `Site` coordinates."""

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
def short_of(spot: Spot, slack: float) -> Vec3:
    """The way to just off the surface, on the near side."""
    margin = slack + dot(abs(spot.offset), abs(spot.normal)) * (16.0 * ROUNDING)
    return spot.offset - spot.normal * (margin * sign(dot(spot.offset, spot.normal)))

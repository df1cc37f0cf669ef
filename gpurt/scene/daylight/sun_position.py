"""Where the sun stands, by the shorter method in chapter 25 of Meeus, "Astronomical Algorithms"."""

from __future__ import annotations

import math
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

_EPOCH = datetime(2000, 1, 1, 12, tzinfo=UTC)
_DIAMETER, _PARALLAX = 1919.26 / 3600.0, 8.794 / 3600.0
"""The sun's, in degrees, at one astronomical unit."""


class SunPosition(NamedTuple):
    """Angles are in degrees. `azimuth` runs from north toward east, and `distance` is in astronomical units."""

    elevation: float
    azimuth: float
    distance: float

    @property
    def diameter(self) -> float:
        return _DIAMETER / self.distance


def _sin(degrees: float) -> float:
    return math.sin(math.radians(degrees))


def _cos(degrees: float) -> float:
    return math.cos(math.radians(degrees))


def _refraction(elevation: float) -> float:
    """How far air at 10 C and 1010 hPa lifts the sun, by Saemundsson's formula.

    That holds until the sun has set. Below, the lift fades, so that twilight follows without a jump.
    """
    held = max(elevation, -1.0)
    return max(0.0, 1.02 / 60.0 / math.tan(math.radians(held + 10.3 / (held + 5.11)))) / max(1.0, -elevation)


def sun_position(latitude: float, longitude: float, moment: datetime) -> SunPosition:
    """As it is seen through the air, to about 0.02 degrees."""
    days = (moment - _EPOCH) / timedelta(days=1)
    centuries = days / 36525.0
    anomaly = 357.52911 + centuries * (35999.05029 - 0.0001537 * centuries)
    center = (
        (1.914602 - centuries * (0.004817 + 0.000014 * centuries)) * _sin(anomaly)
        + (0.019993 - 0.000101 * centuries) * _sin(2.0 * anomaly)
        + 0.000289 * _sin(3.0 * anomaly)
    )
    eccentricity = 0.016708634 - 0.000042037 * centuries
    distance = 1.000001018 * (1.0 - eccentricity**2) / (1.0 + eccentricity * _cos(anomaly + center))
    lunar_node = 125.04 - 1934.136 * centuries
    nutation, aberration = -0.00478 * _sin(lunar_node), -0.00569
    ecliptic = 280.46646 + centuries * (36000.76983 + 0.0003032 * centuries) + center + nutation + aberration
    obliquity = 23.4392911 - 0.0130042 * centuries + 0.00256 * _cos(lunar_node)
    sidereal = 280.46061837 + 360.98564736629 * days + 0.000387933 * centuries**2 + nutation * _cos(obliquity)
    # The direction to the sun in equatorial axes, turned to the meridian, and then tilted to the horizon.
    x, y, polar = _cos(ecliptic), _sin(ecliptic) * _cos(obliquity), _sin(ecliptic) * _sin(obliquity)
    meridian = sidereal + longitude
    outward, east = x * _cos(meridian) + y * _sin(meridian), y * _cos(meridian) - x * _sin(meridian)
    up, north = outward * _cos(latitude) + polar * _sin(latitude), polar * _cos(latitude) - outward * _sin(latitude)
    elevation = math.degrees(math.atan2(up, math.hypot(east, north)))
    elevation -= _PARALLAX * _cos(elevation)
    return SunPosition(elevation + _refraction(elevation), math.degrees(math.atan2(east, north)) % 360.0, distance)

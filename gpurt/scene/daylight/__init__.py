"""The sun and the clear sky of a place and a time, as a `SunLight` and an `EnvironmentLight`."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ..fields import Array, Field, InvalidValue, boolean, fraction, invalid_value, number, rgb
from ..lights import EnvironmentLight, Light, SunLight
from .sky import sky_image, sunlight
from .sun_position import SunPosition, sun_position

FIRST_YEAR, LAST_YEAR = 1600, 2400
"""Between these, the sun's position is as accurate as `sun_position` says."""
MAX_SCALE = 1e6


def _moment(value: Any) -> str:
    """The converter for a time with its zone, which is kept as ISO 8601 text."""
    moment = value
    if isinstance(value, str):
        with suppress(ValueError):
            moment = datetime.fromisoformat(value)
    if not isinstance(moment, datetime):
        raise invalid_value("a datetime, or text such as '2025-06-21 14:30+02:00'", value)
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InvalidValue(f"must lie in the years {FIRST_YEAR} to {LAST_YEAR}, not {moment.year}")
    if moment.utcoffset() is None:
        raise InvalidValue(f"has no time zone; add the offset from UTC, as in '{moment:%Y-%m-%d %H:%M}+02:00'")
    return moment.isoformat()


@dataclass(eq=False)
class Daylight(Light):
    """The sun and a cloudless sky, seen from sea level. With a `scale` of 1, its units are lux and cd/m^2.

    `latitude` is north and `longitude` east, in degrees. Up is +y and north is -z, until `rotation` turns it about y.
    `turbidity` is 1 for pure air, 2 on a clear day and 6 in haze. A scene may have one, or an `EnvironmentLight`.
    """

    latitude: Field[float] = Field(number(-90.0, 90.0))
    longitude: Field[float] = Field(number(-180.0, 180.0))
    time: Field[str] = Field(_moment)
    turbidity: Field[float] = Field(number(1.0, 10.0), 2.0)
    ground_albedo: Field[float] = Field(fraction, 0.2)
    rotation: Field[float] = Field(number(), 0.0)
    scale: Field[Array] = Field(rgb(MAX_SCALE), 1.0)
    visible: Field[bool] = Field(boolean, True)

    def _position(self) -> SunPosition:
        return sun_position(self.latitude, self.longitude, datetime.fromisoformat(self.time))

    @property
    def elevation(self) -> float:
        """Of the sun's centre above the horizon, in degrees, as refraction shows it."""
        return self._position().elevation

    @property
    def azimuth(self) -> float:
        """Of the sun, in degrees from north toward east."""
        return self._position().azimuth

    def sun(self) -> SunLight:
        """The sun alone. It is black once it has set."""
        position = self._position()
        rise, turn = math.radians(position.elevation), math.radians(position.azimuth - self.rotation % 360.0)
        direction = -math.cos(rise) * math.sin(turn), -math.sin(rise), math.cos(rise) * math.cos(turn)
        return SunLight(direction, sunlight(position, self.turbidity) * self.scale, position.diameter, self.visible)

    def sky(self) -> EnvironmentLight:
        """The sky without the sun, and the ground that both light."""
        position = self._position()
        image = sky_image(position, self.turbidity, self.ground_albedo)
        return EnvironmentLight(image, self.scale, self.rotation % 360.0 - position.azimuth, self.visible)

"""Sources of light other than emissive shapes. A `direction` is the way that the light travels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import GpurtError
from .fields import (
    LARGEST,
    Array,
    Checked,
    Field,
    boolean,
    choice,
    direction,
    floats,
    invalid_value,
    number,
    numeric,
    optional,
    rgb,
    vector,
)
from .textures import pixels

MAX_PROFILE_VALUES = 2**22
_front = optional(direction)


class Light(Checked, abstract=True):
    """A transform moves and turns a light, and leaves its intensity, irradiance or radiance as it is."""


def _profile(value: Any) -> Array:
    expected = "an array such as gpurt.load_ies gives, of shape (samples,) or (planes, samples), with 2 or more samples"
    given = numeric(value, expected)
    if given.ndim not in (1, 2) or given.shape[-1] < 2 or not given.size:
        raise invalid_value(expected, value)
    if given.size > MAX_PROFILE_VALUES:
        raise invalid_value(f"an array of at most {MAX_PROFILE_VALUES:,} values", value)
    checked = floats(*given.shape, low=0.0, dtype=np.float32)(given)
    # An array that is already read-only is not copied, so that lights with the same profile store it once.
    is_ours = given.flags.owndata and not given.flags.writeable and given.dtype == np.float32
    return given if is_ours else checked


def _check_profile(light: PointLight | SpotLight) -> None:
    name = type(light).__name__
    if light.front is not None and np.linalg.norm(np.cross(light.front, light.direction)) < 1e-6:
        raise GpurtError(f"{name}.front lies along its direction; choose a front across it")
    if light.profile is not None and float(light.profile.max()) * light.intensity.max() > LARGEST:
        raise GpurtError(f"{name}.intensity times its profile must not exceed {LARGEST:g}")


@dataclass(eq=False)
class PointLight(Light):
    """`intensity` is in W/sr. A `profile`, such as `load_ies` gives, multiplies it by direction.

    Each row of a profile has even steps from 0 to 180 degrees away from `direction`. The rows have even steps from 0 to
    360 degrees about it, from `front`, anticlockwise as seen from behind the light. Both include their ends. Without a
    `front`, it is +x if the light points straight down or up, and otherwise toward +y.
    """

    position: Field[Array] = Field(vector, (0, 0, 0))
    intensity: Field[Array] = Field(rgb(), 1.0)
    profile: Field[Array | None] = Field(optional(_profile), None)
    direction: Field[Array] = Field(direction, (0, -1, 0))
    front: Field[Array | None] = Field(_front, None)

    def check(self) -> None:
        _check_profile(self)


@dataclass(eq=False)
class SpotLight(Light):
    """Full `intensity` within `inner_angle` of its axis, and none past `angle`.

    Between them `falloff` is "smooth" (pbrt's), "linear" in the angle (Mitsuba's) or "squared" (glTF's).
    `inner_angle` is three quarters of `angle` unless it is given. `profile` and `front` are as in `PointLight`.
    """

    position: Field[Array] = Field(vector, (0, 0, 0))
    direction: Field[Array] = Field(direction, (0, -1, 0))
    intensity: Field[Array] = Field(rgb(), 1.0)
    angle: Field[float] = Field(number(0.0, 180.0, above=True), 30.0)
    inner_angle: Field[float | None] = Field(lambda value: None if value is None else number(0.0, 180.0)(value), None)
    falloff: Field[str] = Field(choice("smooth", "linear", "squared"), "smooth")
    profile: Field[Array | None] = Field(optional(_profile), None)
    front: Field[Array | None] = Field(_front, None)

    def check(self) -> None:
        _check_profile(self)
        if (self.inner_angle or 0.0) > self.angle:
            raise GpurtError(f"SpotLight.inner_angle ({self.inner_angle:g}) is wider than its angle ({self.angle:g})")


@dataclass(eq=False)
class DirectionalLight(Light):
    """Parallel light, which gives `irradiance` to a surface that faces it."""

    direction: Field[Array] = Field(direction, (0, -1, 0))
    irradiance: Field[Array] = Field(rgb(), 1.0)


@dataclass(eq=False)
class SunLight(DirectionalLight):
    """A disc in the sky, `angle` degrees across, whose shadows are soft. `visible` is whether the camera sees it."""

    angle: Field[float] = Field(number(0.0, 180.0), 0.53)
    visible: Field[bool] = Field(boolean, True)


def _sides(value: Any) -> Array:
    return floats(2, low=1e-15)([value] * 2 if isinstance(value, int | float) else value)


@dataclass(eq=False)
class AreaLight(Light):
    """A rectangle of `size` (width, height), centred at `position`, which shines one way.

    It is a surface like any other: it is seen, casts shadows, scales with its transform, and has an `object_id`.
    """

    position: Field[Array] = Field(vector, (0, 0, 0))
    direction: Field[Array] = Field(direction, (0, -1, 0))
    size: Field[Array] = Field(_sides, 1.0)
    radiance: Field[Array] = Field(rgb(), 1.0)


@dataclass(eq=False)
class SkyLight(Light):
    """The same `radiance` from every direction. `visible` is whether the camera sees it directly."""

    radiance: Field[Array] = Field(rgb(), 1.0)
    visible: Field[bool] = Field(boolean, True)


@dataclass(eq=False, repr=False)
class EnvironmentLight(Light):
    """A latitude-longitude image, from a path or an array. Its top is +y, and its middle faces -z.

    `rotation` turns it about y, in degrees. A scene may have one.
    """

    image: Field[Array] = Field(pixels)
    scale: Field[Array] = Field(rgb(), 1.0)
    rotation: Field[float] = Field(number(), 0.0)
    visible: Field[bool] = Field(boolean, True)

    def __repr__(self) -> str:
        return f"EnvironmentLight({self.image.shape[1]} x {self.image.shape[0]})"

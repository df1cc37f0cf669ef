"""How a scene asks to be rendered."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..errors import GpurtError
from ..kernels.integrators.entries import INTEGRATORS
from ..limits import MAX_PIXELS
from .fields import (
    Checked,
    Field,
    InvalidValue,
    boolean,
    choice,
    integer,
    invalid_value,
    number,
    optional,
    positive,
    rgb,
    suggestion,
)

MAX_IMAGE_SIDE = 65536
MAX_BOUNCES = 1024


def image_size(value: Any) -> tuple[int, int]:
    try:
        width, height = map(integer(1, MAX_IMAGE_SIDE), value)
    except (TypeError, ValueError):
        raise invalid_value(f"(width, height), each from 1 to {MAX_IMAGE_SIDE}", value) from None
    if width * height > MAX_PIXELS:
        raise InvalidValue(f"is {width} x {height}; the limit is {MAX_PIXELS:,} pixels")
    return width, height


def _ambient(value: Any) -> tuple[float, ...]:
    return tuple(rgb()(value).tolist())


class _NotesGuiding(Checked, abstract=True):
    """Only `__new__` can tell a given `guiding` from the default. In `Settings` it would hide the signature."""

    if not TYPE_CHECKING:  # A type checker takes the arguments from `__init__`.

        def __new__(cls, *arguments: Any, **given: Any) -> Any:
            settings = super().__new__(cls, *arguments, **given)
            if "guiding" in given and "auto_guiding" not in given:
                settings._is_guiding_given = True
            return settings


@dataclass(eq=False, kw_only=True)
class Settings(_NotesGuiding):
    """`max_bounces` counts scatterings: 1 is direct light. Russian roulette starts at bounce `roulette_after`.

    `clamp` limits each sample's radiance, which removes fireflies and darkens the picture. `exposure`, in stops, and
    `tonemap` apply only to 8-bit output. With `transparent`, saved pictures have an alpha channel and no backdrop.

    With `guiding`, the path tracer first learns where light comes from, and sends more of its rays that way. With
    `auto_guiding`, it does so where a short trial says that this helps. Giving `guiding`, as True or False, turns
    `auto_guiding` off.

    The fields from `sampling` to `ao_distance` are for the integrators other than `path`; see
    docs/reference/integrators.md.
    """

    size: Field[tuple[int, int]] = Field(image_size, (640, 480))
    spp: Field[int] = Field(integer(1, 2**24), 64)
    integrator: Field[str] = Field(choice(*INTEGRATORS), "path")
    max_bounces: Field[int] = Field(integer(0, MAX_BOUNCES), 16)
    roulette_after: Field[int] = Field(integer(1), 4)
    filter: Field[str] = Field(choice("box", "tent", "gaussian"), "box")
    clamp: Field[float | None] = Field(optional(positive), None)
    exposure: Field[float] = Field(number(-100.0, 100.0), 0.0)
    tonemap: Field[str] = Field(choice("srgb", "filmic"), "srgb")
    transparent: Field[bool] = Field(boolean, False)
    guiding: Field[bool] = Field(boolean, False)

    sampling: Field[str] = Field(choice("sobol", "center", "regular", "jittered"), "sobol")
    ambient: Field[tuple[float, ...] | None] = Field(optional(_ambient), None)
    light_falloff: Field[bool] = Field(boolean, True)
    light_distance: Field[float] = Field(number(1e-15), 1.0)
    shadow_samples: Field[int] = Field(integer(1, 4096), 1)
    max_lights: Field[int] = Field(integer(1), 32)
    min_weight: Field[float] = Field(number(0.0, 1.0), 0.001)
    raycast_shading: Field[str] = Field(choice("diffuse", "flat"), "diffuse")
    ao_distance: Field[float] = Field(number(0.0, math.inf, above=True), math.inf)
    auto_guiding: Field[bool] = Field(boolean, True)

    def __post_init__(self) -> None:
        if self.__dict__.pop("_is_guiding_given", False):
            self.auto_guiding = False
        super().__post_init__()

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "guiding":
            self.auto_guiding = False

    @property
    def needs_light(self) -> bool:
        """Whether a scene without a light comes out black."""
        return self.integrator == "path" or (self.integrator == "whitted" and not any(self.ambient or ()))


def revised(settings: Settings, **changes: Any) -> Settings:
    """A copy with those of `changes` that are not None."""
    for name in changes.keys() - settings.__dataclass_fields__.keys():
        raise GpurtError(f"there is no option {name!r}{suggestion(name, settings.__dataclass_fields__)}")
    given = {name: value for name, value in changes.items() if value is not None}
    return replace(settings, **({"auto_guiding": False} | given if "guiding" in given else given))

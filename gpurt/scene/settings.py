"""How a scene asks to be rendered."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ..errors import GpurtError
from ..kernels.entries import INTEGRATORS
from .fields import Checked, Field, Unfit, boolean, choice, integer, number, optional, positive, suggestion, unfit

MAX_IMAGE_SIDE, MAX_IMAGE_PIXELS = 65536, 2**28
MAX_BOUNCES = 1024


def image_size(value: Any) -> tuple[int, int]:
    try:
        width, height = map(integer(1, MAX_IMAGE_SIDE), value)
    except (TypeError, ValueError):
        raise unfit(f"(width, height), each from 1 to {MAX_IMAGE_SIDE}", value) from None
    if width * height > MAX_IMAGE_PIXELS:
        raise Unfit(f"is {width} x {height}; the limit is {MAX_IMAGE_PIXELS:,} pixels")
    return width, height


@dataclass(eq=False, kw_only=True)
class Settings(Checked):
    """`max_bounces` counts scatterings: 1 is direct light. Russian roulette starts at bounce `roulette_after`.

    `clamp` limits each sample's radiance, which removes fireflies and darkens the picture. `exposure`, in stops, and
    `tonemap` apply only to 8-bit output. With `transparent`, saved pictures have an alpha channel and no backdrop.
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


def revised(settings: Settings, **changes: Any) -> Settings:
    """A copy with those of `changes` that are not None."""
    for name in changes.keys() - settings.__dataclass_fields__.keys():
        raise GpurtError(f"there is no option {name!r}{suggestion(name, settings.__dataclass_fields__)}")
    return replace(settings, **{name: value for name, value in changes.items() if value is not None})

"""A rendered image, with its passes and what it took."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .backends.base import Array
from .errors import GpurtError
from .images.color import display, to_bytes
from .images.writing import PICTURE_FORMATS, check_output, write_exr, write_picture
from .scene.fields import suggestion
from .scene.settings import Settings, revised

OUTPUT_SUFFIXES = (*PICTURE_FORMATS, ".exr")


@dataclass(frozen=True)
class Stats:
    """`seconds` leaves out building and compiling. `samples` counts all pixels' samples, `dropped` of them not finite.

    `rays` maps camera, camera_hits, reflection, refraction and shadow to counts.
    """

    backend: str
    seconds: float
    samples: int
    rays: Mapping[str, int]
    dropped: int

    @property
    def total_rays(self) -> int:
        return sum(count for kind, count in self.rays.items() if kind != "camera_hits")


class Frame:
    """`frame.color` is (height, width, 3) linear float32, and `frame[name]` any pass that was asked for."""

    def __init__(self, passes: Mapping[str, Array], stats: Stats, settings: Settings) -> None:
        self.passes, self.stats, self.settings = dict(passes), stats, settings

    @property
    def color(self) -> Array:
        return self.passes["color"]

    def __getitem__(self, name: str) -> Array:
        if name not in self.passes:
            raise GpurtError(
                f"this frame has no pass {name!r}, as render was not asked for it{suggestion(name, self.passes)}"
            )
        return self.passes[name]

    def __contains__(self, name: object) -> bool:
        return name in self.passes

    def picture(self, exposure: float | None = None, tonemap: str | None = None) -> Array:
        """8-bit sRGB, with alpha if the render was `transparent`. None is the scene's own setting."""
        settings = revised(self.settings, exposure=exposure, tonemap=tonemap)
        if not settings.transparent:
            return display(self.color, settings.exposure, settings.tonemap)
        alpha = self["alpha"][..., None]
        color = display(self.color / np.where(alpha > 0.0, alpha, 1.0), settings.exposure, settings.tonemap)
        return np.concatenate([color, to_bytes(alpha)], axis=-1)

    def save(self, path: str | os.PathLike[str], exposure: float | None = None, tonemap: str | None = None) -> None:
        """By suffix: .png, .jpg and .webp hold `picture`; .exr holds linear light."""
        target = check_output(path, OUTPUT_SUFFIXES)
        if target.suffix.lower() == ".exr":
            channels = dict(zip("RGB", np.moveaxis(self.color, -1, 0), strict=True))
            write_exr(target, channels | ({"A": self["alpha"]} if "alpha" in self else {}))
        else:
            write_picture(target, self.picture(exposure, tonemap))

    def __repr__(self) -> str:
        return f"Frame({self.color.shape[1]} x {self.color.shape[0]}, {', '.join(self.passes)})"

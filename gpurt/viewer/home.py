"""The view that the viewer starts from, and the point that it orbits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends.base import Array
from ..rendering.passes import render_aovs
from ..scene import Camera
from ..tracer import Tracer
from .orbit import Orbit

_DEEPEST = 4.0
"""How many times farther than the typical surface in view the middle may be, for a camera that someone placed."""


class Staged(NamedTuple):
    """A scene after the flags that set its stage. A `camera` of None is the scene's own, or one that frames it.

    `bounds` are the model's, without any ground. `file_from_world` undoes the turn that stood it upright.
    """

    tracer: Tracer
    camera: Camera | None
    bounds: Array
    file_from_world: Array

    @classmethod
    def plain(cls, tracer: Tracer) -> Staged:
        return cls(tracer, None, tracer.bounds, np.eye(4))


def _is_in_picture(camera: Camera, point: Array, size: tuple[int, int]) -> bool:
    if not np.isfinite(point).all() or (point - camera.position) @ camera.axes[2] <= 0.0:
        return False
    pixel = camera.project(point, size)[0]
    return bool(((pixel >= 0.0) & (pixel <= size)).all())


def home_orbit(staged: Staged, size: tuple[int, int]) -> Orbit:
    """It turns about the model's middle, or if the camera looks at something else, about the typical depth in view."""
    built, middle = staged.tracer._built, staged.bounds.mean(axis=0)
    camera = built.set_up(staged.camera, size)
    with built.reading() as tables:
        depths = render_aovs(tables, camera, (9, 9), ["depth"])["depth"]
    depths = depths[np.isfinite(depths)]
    typical = float(np.median(depths)) if depths.size else None
    if _is_in_picture(camera, middle, size):
        orbit, is_framed = Orbit.about(camera, middle), staged.camera is None and built.scene.camera is None
        if is_framed or typical is None or orbit.distance <= _DEEPEST * typical:
            return orbit
    return Orbit.of(camera, typical or camera.focus_distance)

"""A chosen view of a model, and the cameras that show it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...backends.base import Array
from ...scene import Camera, look_at
from ...scene.transforms import rotate, transform_points, translate, unit_rows

OUTSIDE_FOV, INSIDE_FOV = 32.0, 62.0


class Stage(NamedTuple):
    """A chosen view. `back` points from the model toward the camera.

    The camera is at `eye` for a view from inside the model. Otherwise it backs off until the points of `outline` fit.
    """

    back: Array
    outline: Array
    eye: Array | None = None

    def camera(
        self, size: tuple[int, int], orbit: Array | None = None, fov: float | None = None, turns: int = 1
    ) -> Camera:
        """A camera for this view.

        With `turns`, it frames the outline at that many even steps of a turntable about its middle.
        """
        if self.eye is not None and orbit is None:
            return Camera.look_at(self.eye, self.eye - self.back, fov=fov or INSIDE_FOV, fov_axis="smaller")
        outline = np.vstack([transform_points(matrix, self.outline) for matrix in turns_about(self.middle, turns)])
        return frame_points(outline, self.back if orbit is None else orbit_direction(*orbit), size, fov or OUTSIDE_FOV)

    @property
    def middle(self) -> Array:
        return np.asarray((self.outline.min(axis=0) + self.outline.max(axis=0)) / 2.0)


def turns_about(pivot: Array, count: int) -> list[Array]:
    """`count` even steps of a full turn about the vertical through `pivot`, the first being none."""
    return [translate(pivot) @ rotate((0, 1, 0), 360.0 * step / count) @ translate(-pivot) for step in range(count)]


def orbit_direction(azimuth: float, elevation: float) -> Array:
    """From the model toward the eye. Azimuth is in degrees from +z toward +x."""
    return (rotate((0, 1, 0), azimuth) @ rotate((1, 0, 0), -elevation))[:3, 2]


def frame_points(points: Array, back: Array, size: tuple[int, int], fov: float = OUTSIDE_FOV) -> Camera:
    """The nearest camera that looks against `back` and has all of `points` in the middle of its picture."""
    axes = look_at(back, (0, 0, 0), (0, 1, 0) if abs(unit_rows(back)[1]) < 0.9999 else (0, 0, -1))[:3, :3]
    middle = points.mean(axis=0)
    local = (points - middle) @ axes
    slopes = 0.9 * math.tan(math.radians(fov) / 2.0) * np.array(size) / min(size)
    high, low = (local[:, :2] + slopes * local[:, 2:]).max(axis=0), (local[:, :2] - slopes * local[:, 2:]).min(axis=0)
    distance = float(max(((high - low) / (2.0 * slopes)).max(), 1.05 * local[:, 2].max(), 1e-12))
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = axes, middle + axes @ [*(high + low) / 2.0, distance]
    return Camera(matrix, fov=fov, fov_axis="smaller", focus_distance=distance)

"""Cameras. One looks along its own -z, with +y up and +x to the right."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import GpurtError
from .fields import Array, Checked, Field, choice, floats, number, optional, positive
from .transforms import affine, look_at


@dataclass(eq=False)
class Camera(Checked):
    """`world_from_camera` may be mirrored; its scale is ignored.

    A perspective camera sees `fov` degrees along `fov_axis`, and an orthographic one `extent` units along it. A
    panoramic one sees all around, as a latitude-longitude image. An `aperture_radius` blurs what does not lie at
    `focus_distance`. `near` and `far` are depths along the view axis. `shift` moves the image right and up, in
    image widths and heights. `aspect` is the width over the height of what is seen, where pixels are not square.
    """

    world_from_camera: Field[Array] = Field(affine, None)
    projection: Field[str] = Field(choice("perspective", "orthographic", "panoramic"), "perspective")
    fov: Field[float] = Field(number(0.0, 179.9, above=True), 40.0)
    fov_axis: Field[str] = Field(choice("x", "y", "smaller", "larger", "diagonal"), "y")
    extent: Field[float] = Field(positive, 2.0)
    aperture_radius: Field[float] = Field(number(0.0), 0.0)
    focus_distance: Field[float] = Field(positive, 1.0)
    near: Field[float] = Field(number(0.0), 0.0)
    far: Field[float] = Field(number(0.0, math.inf, above=True), math.inf)
    shift: Field[Array] = Field(floats(2), (0, 0))
    aspect: Field[float | None] = Field(optional(positive), None)

    def check(self) -> None:
        if self.near >= self.far:
            raise GpurtError(f"Camera.near ({self.near:g}) must be less than far ({self.far:g})")
        if self.projection == "panoramic" and self.aperture_radius > 0.0:
            raise GpurtError("a panoramic Camera cannot have an aperture")

    @classmethod
    def look_at(
        cls,
        eye: ArrayLike,
        target: ArrayLike,
        up: ArrayLike = (0, 1, 0),
        fov_y: float | None = None,
        *,
        fov_x: float | None = None,
        **fields: Any,
    ) -> Camera:
        """A camera at `eye`, focused on `target`. `fields` are any others of the class."""
        if sum(value is not None for value in (fov_y, fov_x, fields.get("fov"))) > 1:
            raise GpurtError("give a camera one of fov_y, fov_x and fov")
        if fov_y is not None or fov_x is not None:
            fields |= {"fov": fov_y, "fov_axis": "y"} if fov_x is None else {"fov": fov_x, "fov_axis": "x"}
        matrix = look_at(eye, target, up)
        fields.setdefault("focus_distance", float(np.linalg.norm(np.subtract(target, eye, dtype=np.float64))))
        return cls(matrix, **fields)

    @property
    def position(self) -> Array:
        return self.world_from_camera[:3, 3]

    @property
    def axes(self) -> Array:
        """Rows: the unit vectors right, up and forward."""
        columns = self.world_from_camera[:3, :3].T
        axes: Array = columns / np.linalg.norm(columns, axis=1, keepdims=True) * [[1.0], [1.0], [-1.0]]
        return axes

    def plane_from_pixel(self, size: tuple[int, int]) -> Array:
        """The 2 x 3 matrix from (x, y, 1) in pixels to (right, up): at depth 1, or in turns if panoramic."""
        width, height = size
        aspect = self.aspect or width / height
        sides = {"x": aspect, "y": 1.0, "smaller": min(aspect, 1.0), "larger": max(aspect, 1.0)}
        span = self.extent if self.projection == "orthographic" else 2.0 * math.tan(math.radians(self.fov) / 2.0)
        tall = span / sides.get(self.fov_axis, math.hypot(aspect, 1.0))
        wide, tall = (1.0, 0.5) if self.projection == "panoramic" else (tall * aspect, tall)
        right, up = self.shift
        return np.array([[wide / width, 0.0, wide * (right - 0.5)], [0.0, -tall / height, tall * (up + 0.5)]])

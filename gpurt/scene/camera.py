"""Cameras. One looks along its own -z, with +y up and +x to the right."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import GpurtError
from ..limits import check_memory
from .fields import Array, Checked, Field, choice, converted, floats, number, numeric, optional, positive
from .lens import coefficients, lens_of
from .settings import image_size
from .spelling import meant
from .transforms import affine, look_at, unit_rows

_FLIPS = {"opencv": np.diag([1.0, -1.0, -1.0, 1.0]), "opengl": np.eye(4)}
"""Between each convention's camera axes and ours, either way."""
_pinhole_fov = number(1e-15, 179.9)


def _numbers(name: str, value: ArrayLike, width: int | None) -> Array:
    array = converted(name, lambda given: numeric(given, "an array of numbers"), value).astype(np.float64)
    if width and array.shape[-1:] != (width,):
        raise GpurtError(f"{name} must have shape (..., {width}), not {array.shape}")
    return array


def _flip(convention: str) -> Array:
    return _FLIPS[converted("convention", choice(*_FLIPS), convention)]


@dataclass(eq=False)
class Camera(Checked):
    """`world_from_camera` may be mirrored; its scale is ignored.

    A perspective camera sees `fov` degrees along `fov_axis`, and an orthographic one `extent` units along it. A
    panoramic one sees all around, as a latitude-longitude image. An `aperture_radius` blurs what does not lie at
    `focus_distance`. `near` and `far` are depths along the view axis. `shift` moves the image right and up, in
    image widths and heights. `aspect` is the width over the height of what is seen, where pixels are not square.
    `skew` slants the image: it moves right by this much for each unit that it goes down.

    A fisheye camera is equidistant: a point's distance from the image's centre is its angle from the view axis. Its
    depths are distances, as a panoramic one's are. `distortion` holds OpenCV's coefficients, which are (k1, k2, p1, p2,
    k3, k4, k5, k6) or the first four or five of those, and for a fisheye (k1, k2, k3, k4). `fov` leaves them out.

    `size` is the image that the camera was made for, which renders then take by default. `pixel_center` is the x and y
    that `project`, `unproject` and `intrinsics` give to the centre of the top left pixel.
    """

    world_from_camera: Field[Array] = Field(affine, None)
    projection: Field[str] = Field(choice("perspective", "orthographic", "panoramic", "fisheye"), "perspective")
    fov: Field[float] = Field(number(1e-15, 720.0), 40.0)
    fov_axis: Field[str] = Field(choice("x", "y", "smaller", "larger", "diagonal"), "y")
    extent: Field[float] = Field(number(1e-15), 2.0)
    aperture_radius: Field[float] = Field(number(0.0), 0.0)
    focus_distance: Field[float] = Field(positive, 1.0)
    near: Field[float] = Field(number(0.0), 0.0)
    far: Field[float] = Field(number(0.0, math.inf, above=True), math.inf)
    shift: Field[Array] = Field(floats(2), (0, 0))
    aspect: Field[float | None] = Field(optional(number(1e-15)), None)
    skew: Field[float] = Field(number(), 0.0)
    size: Field[tuple[int, int] | None] = Field(optional(image_size), None)
    pixel_center: Field[float] = Field(number(0.0, 1.0), 0.5)
    distortion: Field[Array | None] = Field(optional(coefficients), None)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "fov" and self.projection != "fisheye":
            converted("Camera.fov", _pinhole_fov, value)
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Cameras that earlier releases pickled have no `distortion`."""
        super().__setstate__({"distortion": None} | state)

    @classmethod
    def _keyword_hint(cls, name: str, known: Collection[str]) -> str:
        if meant(name, [*known, "eye", "target", "up"]) in ("eye", "target", "up"):
            return "; place a camera with Camera.look_at(eye, target, up)"
        return super()._keyword_hint(name, known)

    def check(self) -> None:
        if self.near >= self.far:
            raise GpurtError(f"Camera.near ({self.near:g}) must be less than far ({self.far:g})")
        if self.projection in ("panoramic", "fisheye") and self.aperture_radius > 0.0:
            raise GpurtError(f"a {self.projection} Camera cannot have an aperture")
        if self.projection != "fisheye":
            converted("Camera.fov", _pinhole_fov, self.fov)
        lens_of(self.projection, self.distortion)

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

    @classmethod
    def from_intrinsics(
        cls,
        K: ArrayLike,
        world_from_camera: ArrayLike | None,
        size: tuple[int, int],
        convention: str = "opencv",
        *,
        pixel_center: float = 0.0,
        distortion: ArrayLike | None = None,
        projection: str = "perspective",
        **fields: Any,
    ) -> Camera:
        """A calibrated camera from the matrix [[fx, s, cx], [0, fy, cy], [0, 0, 1]], with cy measured from the top.

        `convention` names the axes of `world_from_camera`: opencv looks along +z with +y down, and opengl along -z
        with +y up. As in OpenCV, pixels' centres lie at whole numbers unless `pixel_center` is 0.5.
        `distortion` is as `cv2.calibrateCamera` gives it, or with `projection="fisheye"` as `cv2.fisheye` does.
        """
        matrix, (width, height) = converted("K", floats(3, 3), K), converted("size", image_size, size)
        (fx, slant, cx), (below, fy, cy), last = matrix.tolist()
        if min(fx, fy) <= 0.0 or below != 0.0 or last != [0.0, 0.0, 1.0]:
            raise GpurtError("K must be [[fx, s, cx], [0, fy, cy], [0, 0, 1]] with fx, fy > 0; is it transposed?")
        for name in fields.keys() & {"fov", "fov_axis", "shift", "aspect", "skew"}:
            raise GpurtError(f"K settles a camera's {name}, so leave that out")
        is_fisheye = converted("projection", choice("perspective", "fisheye"), projection) == "fisheye"
        to_corner = 0.5 - converted("pixel_center", number(0.0, 1.0), pixel_center)
        return cls(
            converted("world_from_camera", affine, world_from_camera) @ _flip(convention),
            projection,
            fov=math.degrees(height / fy if is_fisheye else 2.0 * math.atan(height / (2.0 * fy))),
            shift=(0.5 - (cx + to_corner) / width, (cy + to_corner) / height - 0.5),
            aspect=(width / fx) / (height / fy),
            skew=slant / fx,
            size=(width, height),
            pixel_center=pixel_center,
            distortion=distortion,
            **fields,
        )

    def pose(self, convention: str = "opencv") -> Array:
        """`world_from_camera` without its scale, and with this convention's axes."""
        matrix = np.eye(4)
        matrix[:3] = np.column_stack([self.axes.T * [1.0, 1.0, -1.0], self.position])
        return matrix @ _flip(convention)

    def intrinsics(self, size: tuple[int, int] | None = None) -> Array:
        """A perspective or fisheye camera's K, as `from_intrinsics` takes it with this camera's `pixel_center`."""
        if self.projection not in ("perspective", "fisheye"):
            raise GpurtError(
                f"only a perspective or a fisheye Camera has intrinsics, and this one is {self.projection}"
            )
        (a, b, c), (_, d, e) = self._plane_from_coordinates(size)
        matrix: Array = np.array(
            [[1.0 / a, b / (a * d), (b * e / d - c) / a], [0.0, -1.0 / d, -e / d], [0.0, 0.0, 1.0]]
        )
        return matrix + 0.0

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
        """The 2 x 3 matrix from (x, y, 1) in pixels to (right, up), which is still distorted if the camera is.

        It is at depth 1, in radians for a fisheye, and in turns for a panorama.
        """
        width, height = size
        aspect = self.aspect or width / height
        sides = {"x": aspect, "y": 1.0, "smaller": min(aspect, 1.0), "larger": max(aspect, 1.0)}
        angle = math.radians(self.fov)
        span = {"orthographic": self.extent, "fisheye": angle}.get(self.projection, 2.0 * math.tan(angle / 2.0))
        tall = span / sides.get(self.fov_axis, math.hypot(aspect, 1.0))
        wide, tall = (1.0, 0.5) if self.projection == "panoramic" else (tall * aspect, tall)
        right, up = self.shift
        upward = np.array([0.0, -tall / height, tall * (up + 0.5)])
        return np.array([self.skew * upward + [wide / width, 0.0, wide * (right - 0.5)], upward])

    def _size(self, size: tuple[int, int] | None) -> tuple[int, int]:
        if size is None and self.size is None:
            raise GpurtError("this Camera has no size of its own; pass size=(width, height)")
        return converted("size", image_size, self.size if size is None else size)

    def _plane_from_coordinates(self, size: tuple[int, int] | None) -> Array:
        """`plane_from_pixel` for coordinates that follow `pixel_center`."""
        matrix = self.plane_from_pixel(self._size(size))
        matrix[:, 2] += matrix[:, :2].sum(axis=1) * (0.5 - self.pixel_center)
        return matrix

    def project(self, points: ArrayLike, size: tuple[int, int] | None = None) -> tuple[Array, Array]:
        """The pixel coordinates (..., 2) and the depths of points (..., 3).

        Coordinates are NaN behind a pinhole, and past the angle at which the distortion folds back.
        """
        matrix = self._plane_from_coordinates(size)
        with np.errstate(all="ignore"):
            local = (_numbers("points", points, 3) - self.position) @ np.linalg.inv(self.axes)
            plane, depth = local[..., :2], local[..., 2]
            if self.projection == "perspective":
                plane = plane / np.where(depth > 0.0, depth, np.nan)[..., None]
            elif self.projection == "panoramic":
                right, up = local[..., 0], local[..., 1]
                plane = np.stack([np.arctan2(right, depth), np.arctan2(up, np.hypot(right, depth))], -1) / math.tau
                plane[..., 0] = (plane[..., 0] - self.shift[0] + 0.5) % 1.0 + self.shift[0] - 0.5
            elif self.projection == "fisheye":
                aside = np.linalg.norm(plane, axis=-1)
                plane = plane * np.where(depth > 1e9 * aside, 1.0 / depth, np.arctan2(aside, depth) / aside)[..., None]
            if self.projection in ("panoramic", "fisheye"):
                depth = np.linalg.norm(local @ self.axes, axis=-1)
            if lens := lens_of(self.projection, self.distortion):
                plane = lens.distort(plane)
            return (plane - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T, depth

    def _lines(self, pixels: Array, size: tuple[int, int] | None) -> tuple[Array, Array]:
        """Where the ray of each pixel starts, and its step for one unit of depth."""
        matrix = self._plane_from_coordinates(size)
        plane = pixels @ matrix[:, :2].T + matrix[:, 2]
        if lens := lens_of(self.projection, self.distortion):
            plane = lens.undistort(plane)
        if self.projection == "fisheye":
            angle = np.linalg.norm(plane, axis=-1, keepdims=True)
            heading = np.concatenate([plane * np.sinc(angle / math.pi), np.cos(angle)], axis=-1)
            return self.position, unit_rows(heading @ self.axes)
        if self.projection == "orthographic":
            return self.position + plane @ self.axes[:2], self.axes[2]
        if self.projection == "perspective":
            return self.position, plane @ self.axes[:2] + self.axes[2]
        around, up = math.tau * plane[..., 0], math.tau * plane[..., 1]
        heading = np.stack([np.sin(around) * np.cos(up), np.sin(up), np.cos(around) * np.cos(up)], axis=-1)
        return self.position, unit_rows(heading @ self.axes)

    def pixels(self, size: tuple[int, int] | None = None) -> Array:
        """The coordinates (x, y) of every pixel's centre, as (height, width, 2)."""
        width, height = self._size(size)
        check_memory(32 * width * height, f"a grid of {width} x {height} pixels", "choose a smaller size")
        return np.stack(np.meshgrid(np.arange(width), np.arange(height)), axis=-1) + self.pixel_center

    def unproject(self, pixels: ArrayLike, depth: ArrayLike, size: tuple[int, int] | None = None) -> Array:
        """The points (..., 3) at these pixel coordinates (..., 2) and depths.

        They are NaN where depth is infinite, and outside a distorting lens's image circle.
        """
        places, depths = _numbers("pixels", pixels, 2), _numbers("depth", depth, None)
        try:
            np.broadcast_shapes(places.shape[:-1], depths.shape)
        except ValueError:
            raise GpurtError(f"these shapes do not broadcast: pixels {places.shape}, depth {depths.shape}") from None
        with np.errstate(invalid="ignore"):
            starts, steps = self._lines(places, size)
            points: Array = starts + steps * np.where(np.isfinite(depths), depths, np.nan)[..., None]
        return points

    def rays(self, size: tuple[int, int] | None = None) -> tuple[Array, Array]:
        """Origins and unit directions, each (height, width, 3), through the centres of the pixels and of the lens."""
        starts, steps = self._lines(self.pixels(size), size)
        origins, directions = np.broadcast_arrays(starts, unit_rows(steps))
        return origins.copy(), directions.copy()

"""What the dataset formats share: their arguments, and a camera as their files describe one."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import GpurtError
from ..images.writing import write_whole
from ..scene import Camera
from ..scene.fields import Array, converted, instance_of, invalid_value
from ..scene.settings import image_size

T = TypeVar("T")
FilePath = str | os.PathLike[str]
Named = Mapping[str, T] | Iterable[tuple[str, T]]
"""Things by the name of their image."""

MAX_IMAGES = 2**20
"""In one file of cameras."""


def as_path(name: str, value: Any) -> Path:
    def convert(given: Any) -> Path:
        if not isinstance(given, str | os.PathLike) or "\0" in str(given):
            raise invalid_value("a path", given)
        return Path(given)

    return converted(name, convert, value)


def check_count(count: int, what: str) -> None:
    if count > MAX_IMAGES:
        raise GpurtError(f"there are over {MAX_IMAGES:,} {what}, which is the limit")


def named_items(argument: str, given: Named[T], kind: type[T]) -> Iterator[tuple[str, T]]:
    """Checks each pair as it comes, so that a generator is never held whole."""
    expected = f"a dict from each image's name to its {kind.__name__}, or such pairs"
    if isinstance(given, kind) or not np.iterable(given):
        raise GpurtError(f"{argument} must be {expected}, not {type(given).__name__}")
    seen = set()
    for pair in given.items() if isinstance(given, Mapping) else given:
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], str | os.PathLike)):
            raise GpurtError(f"{argument} must be {expected}; give each one a name, such as '0001.png'")
        name = pair[0] if isinstance(pair[0], str) else Path(pair[0]).as_posix()
        if not name or not name.isprintable():
            raise GpurtError(f"{name!r} cannot be the name of an image")
        if name in seen:
            raise GpurtError(f"the image {name!r} is given twice")
        seen.add(name)
        yield name, converted(f"{argument}[{name!r}]", instance_of(kind, f"a {kind.__name__}"), pair[1])


def write_json(path: Path, document: Mapping[str, Any], indent: int | None) -> Path:
    content = json.dumps(document, indent=indent).encode() + b"\n"
    return write_whole(path, lambda temporary: temporary.write_bytes(content))


class Calibration(NamedTuple):
    """Intrinsics as COLMAP and NeRF have them, with the top left pixel's centre at (0.5, 0.5).

    `distortion` is as in `Camera`, or empty. A panorama has no use for the numbers.
    """

    projection: str
    size: tuple[int, int]
    fx: float = 1.0
    fy: float = 1.0
    cx: float = 0.0
    cy: float = 0.0
    distortion: tuple[float, ...] = ()

    @classmethod
    def of(cls, camera: Camera, size: tuple[int, int] | None) -> Calibration:
        """Raises for a camera that the formats cannot hold."""
        camera.check()
        if size is None and camera.size is None:
            raise GpurtError("this Camera has no size of its own; pass size=(width, height)")
        size = converted("size", image_size, camera.size if size is None else size)
        if camera.projection == "orthographic" or camera.skew:
            raise GpurtError(f"this format has no {'skewed' if camera.skew else 'orthographic'} cameras")
        if camera.projection == "panoramic":
            if camera.shift.any():
                raise GpurtError("this format has no panoramas with a shift; turn the camera instead")
            return cls("panoramic", size)
        (fx, _, cx), (_, fy, cy), _ = camera.intrinsics(size).tolist()
        to_corner = 0.5 - camera.pixel_center
        # Rounding undoes the trip through a field of view, so that a focal length of 500 is written as 500.
        fx, fy, cx, cy = (float(f"{value:.13g}") for value in (fx, fy, cx + to_corner, cy + to_corner))
        terms = () if camera.distortion is None or not camera.distortion.any() else camera.distortion.tolist()
        return cls(camera.projection, size, fx, fy, cx, cy, tuple(terms))

    def terms(self, count: int) -> tuple[float, ...]:
        """The first coefficients, with zeros for those that it lacks."""
        return (*self.distortion, *[0.0] * count)[:count]

    def camera(self, world_from_camera: Array | None, convention: str) -> Camera:
        if self.projection == "panoramic":
            pose = Calibration("perspective", self.size).camera(world_from_camera, convention).world_from_camera
            return Camera(pose, "panoramic", size=self.size)
        if not (self.fx > 0.0 and self.fy > 0.0):
            raise GpurtError(f"the focal length must be above 0, not {min(self.fx, self.fy):g}")
        matrix = [[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]]
        lens: dict[str, Any] = {"projection": self.projection}
        lens["distortion"] = self.distortion if any(self.distortion) else None
        return Camera.from_intrinsics(matrix, world_from_camera, self.size, convention, pixel_center=0.5, **lens)


def rigid_pose(camera: Camera, convention: str) -> Array:
    pose = camera.pose(convention)
    if np.linalg.det(pose) < 0.0 or not np.allclose(pose[:3, :3].T @ pose[:3, :3], np.eye(3), atol=1e-4):
        raise GpurtError("this Camera is mirrored or sheared, and the format holds only rotations")
    return pose + 0.0

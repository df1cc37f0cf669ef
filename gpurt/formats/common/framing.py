"""Cameras whose picture is an off-centre part of the image plane."""

from __future__ import annotations

import math
from dataclasses import replace

from ...errors import GpurtError
from ...scene import Camera


def windowed(camera: Camera, size: tuple[int, int], left: float, right: float, bottom: float, top: float) -> Camera:
    """A copy that sees that rectangle of the plane at depth 1, in a picture of `size`."""
    wide, tall = right - left, top - bottom
    if not (wide > 0.0 and tall > 0.0):
        raise GpurtError("the camera's window is empty; give its lower bounds before its upper ones")
    span = {"extent": tall} if camera.projection == "orthographic" else {"fov": math.degrees(2 * math.atan(tall / 2))}
    is_square = math.isclose(wide / tall, size[0] / size[1], rel_tol=1e-6)
    shift = (left + right) / (2.0 * wide), (bottom + top) / (2.0 * tall)
    return replace(camera, fov_axis="y", shift=shift, aspect=None if is_square else wide / tall, **span)


def cropped(camera: Camera, size: tuple[int, int], corner: tuple[int, int], part: tuple[int, int]) -> Camera:
    """A copy that sees only the pixels of a picture of `size` that start at `corner` and span `part`."""
    if part == size and corner == (0, 0):
        return camera
    if camera.projection == "panoramic":
        raise GpurtError("a panoramic camera cannot be cropped; remove the crop window")
    if min(corner) < 0 or min(part) < 1 or corner[0] + part[0] > size[0] or corner[1] + part[1] > size[1]:
        raise GpurtError(f"the crop window must lie within the film's {size[0]} x {size[1]} pixels")
    plane = camera.plane_from_pixel(size)
    (left, top), (right, bottom) = plane @ [*corner, 1], plane @ [corner[0] + part[0], corner[1] + part[1], 1]
    return windowed(camera, part, left, right, bottom, top)

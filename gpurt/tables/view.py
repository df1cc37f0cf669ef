"""A camera as kernels read it."""

from __future__ import annotations

import numpy as np

from ..backends.base import Array, new_table
from ..errors import GpurtError
from ..kernels.layout.render import TILE_HEIGHT, TILE_WIDTH, Filter, Projection, View
from ..scene import Camera
from ..scene.fields import LARGEST
from .instances import split_high_low


def view_record(camera: Camera, size: tuple[int, int], pixel_filter: str, center: Array) -> Array:
    """`center` is where root space has its origin."""
    camera.check()
    view = new_table(View, 1)
    view["high"], view["low"] = split_high_low(camera.position - center)
    view["right"], view["up"], view["forward"] = camera.axes
    plane = camera.plane_from_pixel(size)
    if np.abs(plane).max() > 1e3 * LARGEST:
        raise GpurtError("this Camera's view is too wide to compute; bring its extent, aspect, shift and skew nearer 1")
    view["to_x"], view["to_y"] = plane
    view["width"], view["height"] = size
    view["projection"], view["filter"] = Projection[camera.projection.upper()], Filter[pixel_filter.upper()]
    view["aperture_radius"], view["focus_distance"] = camera.aperture_radius, camera.focus_distance
    view["near"], view["far"] = camera.near, camera.far if camera.far < 1e38 else float("inf")
    return view


def tile_indices(size: tuple[int, int]) -> int:
    """How many indices a launch over the whole image has."""
    return -(-size[0] // TILE_WIDTH) * -(-size[1] // TILE_HEIGHT) * TILE_WIDTH * TILE_HEIGHT

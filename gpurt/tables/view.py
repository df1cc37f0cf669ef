"""A camera as kernels read it."""

from __future__ import annotations

import numpy as np

from ..backends.base import Array, new_table
from ..errors import GpurtError, warn
from ..kernels.flags import DISTORTION, Features
from ..kernels.layout.render import TILE_HEIGHT, TILE_WIDTH, Filter, Projection, View
from ..scene import Camera
from ..scene.fields import LARGEST
from ..scene.lens import Lens, lens_of
from .features import features_to_compile
from .instances import split_high_low
from .world import SceneTables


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
    view["depth_axis"] = 0.0 if camera.projection in ("panoramic", "fisheye") else np.linalg.inv(camera.axes)[:, 2]
    if lens := lens_of(camera.projection, camera.distortion):
        terms = (*lens.numerator, *lens.denominator, *lens.tangential, min(lens.squared_range, 1e30))
        view["lens"] = terms
        if camera.projection == "perspective":
            _warn_of_fold(lens, plane, size)
    return view


def tile_indices(size: tuple[int, int]) -> int:
    """How many indices a launch over the whole image has."""
    return -(-size[0] // TILE_WIDTH) * -(-size[1] // TILE_HEIGHT) * TILE_WIDTH * TILE_HEIGHT


def _warn_of_fold(lens: Lens, plane: Array, size: tuple[int, int]) -> None:
    corners = np.array([(x, y, 1.0) for x in (0.5, size[0] - 0.5) for y in (0.5, size[1] - 0.5)])
    if np.isnan(lens.undistort(corners @ plane.T)).any():
        warn("this Camera's distortion folds back before the picture's corners, so they are black; check its numbers")


def view_variant(tables: SceneTables, views: Array) -> Features:
    """The features of a kernel that traces the scene from these `View` records."""
    if not views["lens"]["squared_range"].any():
        return tables.variant
    return features_to_compile(tables.variant | {DISTORTION}, tables.backend.name)

"""A glTF camera, which like ours looks along its own -z."""

from __future__ import annotations

import math

import numpy as np

from ...errors import at
from ...scene import Camera, Settings
from ...scene.fields import LARGEST, Array, choice, number
from .entries import Entry


def read_camera(entry: Entry, world_from_node: Array) -> tuple[Camera, Settings]:
    """The file's aspect ratio sets the picture's shape. A picture of another shape keeps the vertical view."""
    projection = entry.get("type", choice("perspective", "orthographic"))
    lens, matrix = entry.child(projection), world_from_node.copy()
    left, _, right = np.linalg.svd(matrix[:3, :3])
    matrix[:3, :3] = left @ right  # Without scale or shear.
    if projection == "perspective":
        aspect = lens.get("aspectRatio", number(0.0), 0.0)
        fields = {"fov": min(179.9, math.degrees(lens.get("yfov", number(0.0, math.pi, above=True))))}
    else:
        across, up = lens.number("xmag"), lens.number("ymag")
        if not across or not up:
            raise lens.error("has an xmag or a ymag of 0, and so sees nothing")
        matrix[:3, :2] *= np.sign([across, up])
        aspect, fields = abs(across / up), {"extent": 2.0 * abs(up)}
    far = lens.number("zfar", LARGEST)
    fields |= {"near": max(0.0, lens.number("znear", 0.0)), "far": far if far < LARGEST else math.inf}
    with at(entry.place):
        camera, settings = Camera(matrix, projection, fov_axis="y", **fields), Settings()
    if aspect:
        longer = max(settings.size)
        settings.size = max(1, round(longer * min(aspect, 1.0))), max(1, round(longer / max(aspect, 1.0)))
    return camera, settings

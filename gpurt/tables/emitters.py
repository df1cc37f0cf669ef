"""Emissive shapes as lights: triangles, the rectangles that pairs of them make, and spheres."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends.base import Array, new_table
from ..kernels.layout.shading import Light, LightKind
from ..scene import Checkerboard, ImageTexture, Material, Mesh, Sphere, Texture, VertexColors
from ..scene.transforms import transform_points, unit_rows
from .instances import split_high_low
from .light_tree import LightBounds
from .textures import factors_of, is_srgb, linear_rgba

_ROUNDING = 24 * 2.0**-24
_PROBES = np.array([(2, 2, 2), (4, 1, 1), (1, 4, 1), (1, 1, 4), (0, 3, 3), (3, 0, 3), (3, 3, 0)]) / 6.0


class LightRows(NamedTuple):
    """Rows for the table of lights, and their bounds. For a shape, `of_face` has each face's row among them, or -1."""

    rows: Array
    bounds: LightBounds
    of_face: Array


def _brightness(material: Material, mesh: Mesh | None) -> Array | float:
    """An estimate of the emission, of each face or of all. It is never zero where there may be light."""
    if not isinstance(material.emitted, Texture):
        return float(material.emitted.mean())
    estimate: Array | float = 1.0
    for factor in factors_of(material.emitted):
        if isinstance(factor, Checkerboard):
            estimate = estimate * float(factor.color1.mean() + factor.color2.mean()) / 2.0
        elif isinstance(factor, VertexColors):
            estimate = estimate * float(factor.scale.mean())
        elif isinstance(factor, ImageTexture):
            estimate = estimate * float(factor.scale.mean()) * _image_brightness(factor, mesh)
    return estimate


def _image_brightness(texture: ImageTexture, mesh: Mesh | None) -> Array | float:
    height, width = texture.image.shape[:2]
    srgb, coarse = is_srgb(texture, True), texture.image[:: 1 + height // 256, :: 1 + width // 256]
    mean = float(linear_rgba(coarse, srgb)[..., :3].mean()) + 1e-4
    if mesh is None or mesh.uvs is None or texture.uv_set or len(mesh.faces) < 16:
        return mean
    places = (_PROBES @ mesh.uvs[mesh.faces] @ texture.transform[:, :2].T + texture.transform[:, 2]) % 1.0
    rows, columns = ((1.0 - places[..., 1]) * height).astype(int) % height, (places[..., 0] * width).astype(int) % width
    estimates: Array = linear_rgba(texture.image[rows, columns], srgb)[..., :3].mean(axis=(1, 2)) + 0.1 * mean
    return estimates


def _surface_rows(material: Material, anchors: Array) -> Array:
    rows = new_table(Light, len(anchors))
    rows["high"], rows["low"] = split_high_low(anchors)
    rows["emission"] = 1.0 if isinstance(material.emitted, Texture) else material.emitted
    return rows


def _rectangles(corners: Array, normals: Array) -> tuple[Array, Array, Array]:
    """Finds pairs of triangles, an even face and the next, that form a rectangle.

    Returns the even faces, their corners starting at the right angle, and how far each pair is from an exact rectangle.
    """
    sides = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=-1)
    turned = np.take_along_axis(corners, ((sides.argmax(axis=1)[:, None] + np.arange(3)) % 3)[..., None], axis=1)
    first, second = turned[0:-1:2], turned[1::2]
    along_u, along_v = first[:, 1] - first[:, 0], first[:, 2] - first[:, 0]
    wanted = np.stack([first[:, 0] + along_u + along_v, first[:, 2], first[:, 1]], axis=1)
    misfit = np.abs(second - wanted).max(axis=(1, 2), initial=0.0)
    is_square = np.abs(np.einsum("ni,ni->n", unit_rows(along_u), unit_rows(along_v))) < 1e-5
    agree = np.einsum("ni,ni->n", normals[0:-1:2], normals[1::2]) > 0.0
    pairs = np.flatnonzero(is_square & agree & (misfit < 1e-5 * sides[0:-1:2].min(axis=1)))
    return 2 * pairs, first[pairs], misfit[pairs]


def mesh_sources(mesh: Mesh, material: Material, matrix: Array, reach: float, is_doubled: bool) -> LightRows:
    """The lights of an emissive mesh.

    `matrix` transforms it to root space. `reach` bounds the translations within that, for the rounding error.
    """
    corners, local = transform_points(matrix, mesh.vertices)[mesh.faces], mesh.vertices[mesh.faces]
    own_normals = np.cross(local[:, 1] - local[:, 0], local[:, 2] - local[:, 0])
    if mesh.normals is not None:
        own_normals[np.einsum("ni,ni->n", own_normals, unit_rows(mesh.normals)[mesh.faces].sum(axis=1)) < 0.0] *= -1.0
    normals = unit_rows(own_normals @ np.linalg.inv(matrix[:3, :3]))
    areas = 0.5 * np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    lower, upper = corners.min(axis=1), corners.max(axis=1)
    slack = np.full(len(areas), _ROUNDING * (reach + 2.0 * np.abs(corners).max(initial=0.0)))
    kinds, kept, owners = np.full(len(areas), LightKind.TRIANGLE), areas > 1e-30, np.arange(len(areas))
    if not isinstance(material.emitted, Texture) and not material.cuts_out:
        first, corners_from_right_angle, misfit = _rectangles(corners, normals)
        corners[first], kinds[first] = corners_from_right_angle, LightKind.RECTANGLE
        lower[first], upper[first] = (
            np.minimum(lower[first], lower[first + 1]),
            np.maximum(upper[first], upper[first + 1]),
        )
        areas[first], slack[first] = 2.0 * areas[first], slack[first] + 2.0 * misfit
        kept[first + 1], owners[first + 1] = False, first
    rows = _surface_rows(material, corners[kept, 0])
    rows["edge_u"], rows["edge_v"] = corners[kept, 1] - corners[kept, 0], corners[kept, 2] - corners[kept, 0]
    rows["kind"], rows["axis"], rows["size"], rows["slack"] = kinds[kept], normals[kept], areas[kept], slack[kept]
    rows["face"], half_size = np.flatnonzero(kept), (upper - lower)[kept] / 2.0
    bounds = LightBounds(
        lower[kept] + half_size,
        half_size,
        np.linalg.norm(half_size, axis=1),
        normals[kept],
        np.full(len(rows), np.pi if material.emit_both_sides or is_doubled else 1e-4),
        (areas * _brightness(material, mesh))[kept],
    )
    return LightRows(rows, bounds, np.where(kept, np.cumsum(kept) - 1, -1)[owners])


def sphere_sources(sphere: Sphere, material: Material, matrix: Array, reach: float) -> LightRows | None:
    """None if `matrix` makes it an ellipsoid."""
    linear = matrix[:3, :3]
    scale = abs(float(np.linalg.det(linear))) ** (1.0 / 3.0)
    if not np.allclose(linear.T @ linear / scale**2, np.eye(3), rtol=0.0, atol=2e-6):
        return None
    center, radius = transform_points(matrix, sphere.center[None]), np.array([sphere.radius * scale])
    rows = _surface_rows(material, center)
    rows["kind"], rows["size"], rows["slack"] = LightKind.SPHERE, radius, _ROUNDING * (reach + 4.0 * radius)
    rows["edge_u"], rows["edge_v"], rows["axis"] = linear.T / scale
    power = np.pi * radius**2 * _brightness(material, None)
    bounds = LightBounds(center, np.tile(radius, (1, 3)), radius, np.zeros((1, 3)), np.array([np.pi]), power)
    return LightRows(rows, bounds, np.zeros(1, int))

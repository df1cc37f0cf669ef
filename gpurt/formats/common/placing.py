"""Adding another renderer's shapes to a scene: flipped normals, singular transforms and other uv conventions."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...scene import Group, Material, Mesh, Shape
from ...scene.fields import Array
from ...scene.transforms import IDENTITY, transform_points, unit_rows
from . import texture_arithmetic as arithmetic

SAME_UV = np.eye(3)
FLIP_V = np.array([[1.0, 0.0, 0.0], [0.0, -1.0, 1.0], [0.0, 0.0, 1.0]])
HALF_TURN = np.diag([-1.0, 1.0, -1.0, 1.0])
"""About y: between a frame that looks along -z, as ours do, and one that looks along +z."""


class PlacedShape(NamedTuple):
    """A shape and its transform.

    `uv_map` takes the shape's (u, v, 1) to the coordinates that the file's textures expect.
    """

    shape: Shape
    transform: Array = IDENTITY
    uv_map: Array = SAME_UV


def mirrors(transform: Array) -> bool:
    return bool(np.linalg.det(transform[:3, :3]) < 0.0)


def flattens(transform: Array) -> bool:
    size = np.linalg.norm(transform[:3, :3], axis=0).max()
    return bool(abs(np.linalg.det(transform[:3, :3])) <= 1e-11 * size**3)


def turned_over(mesh: Mesh) -> Mesh:
    return replace(mesh, faces=mesh.faces[:, ::-1], normals=None if mesh.normals is None else -mesh.normals)


def baked(mesh: Mesh, transform: Array) -> Mesh:
    """A copy with `transform` applied to its vertices and normals. The transform may be singular."""
    x, y, z = transform[:3, :3].T
    cofactors = np.array([np.cross(y, z), np.cross(z, x), np.cross(x, y)])
    normals = None if mesh.normals is None else unit_rows(mesh.normals @ cofactors)
    return replace(mesh, vertices=transform_points(transform, mesh.vertices), normals=normals)


class ShapeAdder:
    """Adds shapes to groups, folding each one's uv map into its material's textures.

    Shapes with the same material and uv map share the resulting material.
    """

    def __init__(self) -> None:
        self._mapped_materials: dict[tuple[Material, bytes], Material] = {}

    def add(self, group: Group, placed: PlacedShape, material: Material, name: str | None = None) -> None:
        key = material, placed.uv_map.tobytes()
        if key not in self._mapped_materials:
            self._mapped_materials[key] = (
                material if placed.uv_map is SAME_UV else arithmetic.through_uv_map(material, placed.uv_map)
            )
        group.add(placed.shape, self._mapped_materials[key], placed.transform, name)

"""Shapes as other renderers define them: round ones about z, and meshes that may be turned over or pressed flat."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..scene import Group, Material, Mesh, Shape, Sphere
from ..scene.fields import Array
from ..scene.transforms import IDENTITY, transform_points, unit_rows
from . import paints

SAME_UV = np.eye(3)
FLIP_V = np.array([[1.0, 0.0, 0.0], [0.0, -1.0, 1.0], [0.0, 0.0, 1.0]])
_Z_FROM_Y = np.array([[0.0, 0.0, -1.0, 0.0], [-1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0]])
"""Our round shapes' u starts at -z and turns about y. This has it start at +x and turn about z."""


class Placed(NamedTuple):
    """`uv_map` takes the shape's (u, v, 1) to the file's. With `inward`, its front is meant to be its inside."""

    shape: Shape
    transform: Array = IDENTITY
    uv_map: Array = SAME_UV
    inward: bool = False


def sphere_about_z(radius: float, transform: Array) -> Placed:
    """u is the share of a turn from +x toward +y, and v runs from -z to +z."""
    return Placed(Sphere(radius=radius), transform @ _Z_FROM_Y)


def mirrors(transform: Array) -> bool:
    return bool(np.linalg.det(transform[:3, :3]) < 0.0)


def flattens(transform: Array) -> bool:
    size = np.linalg.norm(transform[:3, :3], axis=0).max()
    return bool(abs(np.linalg.det(transform[:3, :3])) <= 1e-11 * size**3)


def turned_over(mesh: Mesh) -> Mesh:
    return replace(mesh, faces=mesh.faces[:, ::-1], normals=None if mesh.normals is None else -mesh.normals)


def baked(mesh: Mesh, transform: Array) -> Mesh:
    """A copy with `transform`, which need have no inverse, worked into it."""
    x, y, z = transform[:3, :3].T
    cofactors = np.array([np.cross(y, z), np.cross(z, x), np.cross(x, y)])
    normals = None if mesh.normals is None else unit_rows(mesh.normals @ cofactors)
    return replace(mesh, vertices=transform_points(transform, mesh.vertices), normals=normals)


class Dresser:
    """Adds shapes to groups. Those that need the same changes to a material share one copy of it."""

    def __init__(self) -> None:
        self._copies: dict[tuple[Material, bytes, bool], Material] = {}

    def add(self, group: Group, placed: Placed, material: Material, note: paints.Note, name: str | None = None) -> None:
        key = material, placed.uv_map.tobytes(), placed.inward
        if key not in self._copies:
            copy = material if placed.uv_map is SAME_UV else paints.through_uv_map(material, placed.uv_map)
            self._copies[key] = paints.inside_out(copy, note) if placed.inward else copy
        group.add(placed.shape, self._copies[key], placed.transform, name)

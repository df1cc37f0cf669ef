"""Where on a mesh a meter stands, and which way it faces."""

from __future__ import annotations

import numpy as np

from ... import queries
from ...backends.base import Array
from ...kernels.maths import ROUNDING
from ...scene import Mesh
from ...scene.device_fields import host_value
from ...scene.transforms import transform_points, unit_rows
from ...tables import SceneTables


def _dots(first: Array, second: Array) -> Array:
    dots: Array = np.einsum("...i,...i->...", first, second)
    return dots


def _blend(weights: Array, corners: Array) -> Array:
    blended: Array = np.matmul(weights[:, None], corners)[:, 0]
    return blended


class Surface:
    """A mesh in world space. Its front is on the side of its vertex normals, as it is for materials."""

    def __init__(self, tables: SceneTables, mesh: Mesh, world_from_object: Array, name: str, back: bool) -> None:
        self._tables, self.mesh, self.name = tables, mesh, name
        linear, side = world_from_object[:3, :3], -1.0 if back else 1.0
        self.vertices = transform_points(world_from_object, np.asarray(host_value(mesh, "vertices"), np.float64))
        a, b, c = (self.vertices[mesh.faces[:, corner]] for corner in range(3))
        crossed = np.cross(b - a, c - a)
        self.areas: Array = 0.5 * np.sqrt(_dots(crossed, crossed))
        self._face_normals = unit_rows(crossed) * (side * np.sign(np.linalg.det(linear)))
        self._normals: Array | None = None
        if (normals := host_value(mesh, "normals")) is not None:
            self._normals = unit_rows(normals @ np.linalg.inv(linear)) * side
            self._face_normals[_dots(self._face_normals, self._normals[mesh.faces].sum(axis=1)) < 0.0] *= -1.0

    def corner_angles(self, triangles: Array) -> Array:
        corners = self.vertices[self.mesh.faces[triangles]]
        onward, backward = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
        angles: Array = np.arctan2(2.0 * self.areas[triangles, None], _dots(onward, backward))
        return angles

    def meters_at(self, triangles: Array, barycentrics: Array) -> tuple[Array, Array]:
        """The points and their unit normals."""
        faces, flat = self.mesh.faces.take(triangles, axis=0), self._face_normals.take(triangles, axis=0)
        corners = self.vertices.take(faces, axis=0)
        points = _blend(barycentrics, corners)
        if self._normals is None:
            return points, flat
        corner_normals = self._normals.take(faces, axis=0)
        normals = unit_rows(_blend(barycentrics, corner_normals))
        is_unusable = _dots(normals, flat) <= 1e-3
        normals[is_unusable] = flat[is_unusable]
        # A hemisphere about a smooth normal dips below the flat triangle, which would shadow it. So points are lifted
        # toward the corners' tangent planes (Hanika, "Hacking the Shadow Terminator").
        depths = np.maximum(0.0, _dots(corners - points[:, None], corner_normals))
        lifts = _blend(barycentrics * depths, corner_normals)
        return points + self._unobstructed(points, lifts, flat), normals

    def _unobstructed(self, points: Array, lifts: Array, flat: Array) -> Array:
        """A lift stops halfway to any surface in its way, or the point would end inside a neighbour, in the dark."""
        tables, world, heights = self._tables, self._tables.world[0], _dots(lifts, flat)
        rounding = 16.0 * ROUNDING * _dots(np.abs(points - tables.center), np.abs(flat))
        clearance = rounding + float(0.25 * world["tie_distance"] + world["input_rounding"])
        lifts[heights <= 0.0] = 0.0
        if len(rows := np.flatnonzero(heights > clearance)):
            rays = queries.RayBatch(tables, points[rows], lifts[rows], clearance[rows] / heights[rows], 2.0)
            lifts[rows] *= np.fmin(1.0, 0.5 * queries.intersect(rays, ["t"]).t)[:, None]
        return lifts

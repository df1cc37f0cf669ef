"""Meshes in the tables of faces, vertices and texture coordinates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..backends.pool import Pool
from ..kernels.layout.geometry import UV, Block, Face
from ..kernels.layout.queries import Closedness
from ..scene import Mesh
from ..scene.transforms import IDENTITY, unit_rows
from .closedness import closedness_of
from .positions import store_positions

_IN_VERTICES, _IN_UVS = ("positions", "normals", "colors", "tangents"), ("uvs", "second_uvs")


def round_center(lower: Array, upper: Array) -> Array:
    """A local origin among these boxes, rounded so coarsely that subtracting it is usually exact.

    For most scenes it is (0, 0, 0).
    """
    known = ~np.isnan(lower[:, 0])
    if not known.any():
        return np.zeros(3)
    middles = (lower[known] + upper[known]) / 2.0
    half = len(middles) // 2
    middle = np.sort(middles, axis=0)[half]
    spread = np.sort(np.abs(middles - middle).max(axis=1) + (upper[known] - lower[known]).max(axis=1))[half]
    step = 2.0 ** np.ceil(np.log2(max(2.0 * spread, 1e-30)))
    center: Array = np.round(middle / step) * step + 0.0
    return center


def _attributes(mesh: Mesh) -> dict[str, Array | None]:
    return {name: mesh.vertices if name == "positions" else getattr(mesh, name) for name in _IN_VERTICES + _IN_UVS}


@dataclass
class StoredMesh:
    """`rows` has the first row of its faces and of each attribute, under the names of `Object`'s fields."""

    faces: Array
    vertex_count: int
    rows: dict[str, int]
    closedness: Closedness | None = None

    def fits(self, mesh: Mesh) -> bool:
        """Whether `mesh` differs from what is stored in its vertices' values alone."""
        same_attributes = all((values is None) == (self.rows[name] < 0) for name, values in _attributes(mesh).items())
        same_faces = mesh.faces is self.faces or np.array_equal(mesh.faces, self.faces)
        return same_attributes and same_faces and len(mesh.vertices) == self.vertex_count


class MeshTables:
    def __init__(self, meshes: Iterable[Mesh], cpu: CpuBackend) -> None:
        self._cpu = cpu
        self.faces, self.vertices, self.uvs = Pool(Face), Pool(Block), Pool(UV)
        meshes = list(meshes)
        self.faces.reserve(sum(len(mesh.faces) for mesh in meshes))
        self.vertices.reserve(sum(len(mesh.vertices) * (1 + (mesh.normals is not None)) for mesh in meshes))

    def allot(self, mesh: Mesh) -> StoredMesh:
        rows = {"faces": self.faces.take(len(mesh.faces))}
        for name, values in _attributes(mesh).items():
            rows[name] = -1 if values is None else self._pool(name).take(len(values))
        return StoredMesh(mesh.faces, len(mesh.vertices), rows)

    def write(self, stored: StoredMesh, mesh: Mesh, matrix: Array, center: Array) -> None:
        """Store the mesh as `matrix` moves it, less `center`."""
        faces = self._span(self.faces, stored.rows["faces"], len(mesh.faces), np.int32)
        linear, stored.closedness = matrix[:3, :3], None
        for name, values in _attributes(mesh).items():
            if values is None:
                continue
            target = self._span(self._pool(name), stored.rows[name], len(values), np.float32)
            if name == "positions":
                store_positions(self._cpu, mesh, matrix, center, faces, target)
            elif name == "normals":
                target[:, :3] = unit_rows(values if matrix is IDENTITY else values @ np.linalg.inv(linear))
            elif name == "tangents":
                target[:, :3] = unit_rows(values[:, :3] @ linear.T)
                target[:, 3] = np.where(values[:, 3] * np.linalg.det(linear) < 0.0, -1.0, 1.0)
            else:
                target[:] = values
        if mesh.face_ids is not None:
            faces[:, 3] = mesh.face_ids

    def closedness(self, stored: StoredMesh) -> Closedness:
        """Of the mesh as it was last written."""
        if stored.closedness is None:
            positions = self.vertices.rows["xyz"][stored.rows["positions"] :][: stored.vertex_count]
            stored.closedness = closedness_of(positions, stored.faces)
        return stored.closedness

    def _pool(self, attribute: str) -> Pool:
        return self.uvs if attribute in _IN_UVS else self.vertices

    @staticmethod
    def _span(pool: Pool, first: int, count: int, dtype: type) -> Array:
        pool.touch(first, count)
        rows = pool.rows[first : first + count]
        return rows.view(dtype).reshape(count, rows.itemsize // 4)

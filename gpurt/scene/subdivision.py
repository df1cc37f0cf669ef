"""Subdivision surfaces. The whole mesh is split evenly, so it has no cracks, and then moved onto the limit surface.

The rules are those of Loop, "Smooth Subdivision Surfaces Based on Triangles", and of Catmull and Clark, "Recursively
Generated B-spline Surfaces on Arbitrary Topological Meshes". Borders are cubic B-splines.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import GpurtError
from .fields import Array, Field, InvalidValue, floats, integer, invalid_value, optional
from .shapes import Mesh, Tessellated, indices, smooth_normals, uv_rows
from .tessellation import (
    EDGE_SHARE,
    check_triangle_count,
    distances_from_lines,
    guess_triangle_count,
    tolerance_for,
    tolerance_or_none,
)
from .topology import Topology, sum_by
from .transforms import unit_rows


def _polygons(value: Any) -> tuple[tuple[int, ...], ...]:
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0:
        raise invalid_value("a list of faces, each a list of indices", value)
    faces = tuple(tuple(indices()(face).tolist()) for face in value)
    for row, face in enumerate(faces):
        if len(face) < 3:
            raise InvalidValue(f"has {len(face)} corners in row {row}; a face needs 3 or more")
    return faces


class _Subdivision(Tessellated, abstract=True):
    """Points are rows of x, y and z, then u and v if there are any. Vertices keep their rows from level to level."""

    vertices: Field[Array]
    levels: Field[int | None]
    tolerance: Field[float | None]
    uvs: Field[Array | None]

    def _control(self) -> tuple[Array, Array]:
        """The corners of each face in turn, and how many each has."""
        raise NotImplementedError

    def _split(self, points: Array, mesh: Topology) -> tuple[Array, Topology]:
        """The next level: the old vertices, then one for each edge, then any for the faces."""
        raise NotImplementedError

    def _limit(self, points: Array, mesh: Topology) -> Array:
        raise NotImplementedError

    def _tangents(self, points: Array, mesh: Topology, places: Array) -> tuple[Array, Array]:
        """Two tangents of the limit surface at each vertex, or zeros."""
        raise NotImplementedError

    def check(self) -> None:
        name, (corners, sizes) = type(self).__name__, self._control()
        if not len(sizes):
            raise GpurtError(f"{name}.faces is empty")
        if corners.max() >= len(self.vertices):
            raise GpurtError(f"{name}.faces has the index {corners.max()}, but there are {len(self.vertices)} vertices")
        if self.uvs is not None and len(self.uvs) != len(self.vertices):
            raise GpurtError(f"{name}.uvs has {len(self.uvs)} rows, but there are {len(self.vertices)} vertices")

    def expected_triangles(self) -> float:
        if self.levels is None:
            return guess_triangle_count(self.tolerance, self.vertices)
        return int((self._control()[1] - 2).sum()) * 4.0**self.levels

    def tessellate(self) -> Mesh:
        points = self.vertices if self.uvs is None else np.hstack([self.vertices, self.uvs])
        mesh = Topology(*self._control(), len(points))
        owners, level = np.arange(len(mesh.sizes)), 0
        # Catmull and Clark's limit is known only once all faces are quadrilaterals.
        least = max(self.levels or 0, int(isinstance(self, CatmullClarkSubdivision) and (mesh.sizes != 4).any()))
        check_triangle_count(int((mesh.sizes - 2).sum()) * 4**least if least else 0, "lower its levels")
        tolerance = tolerance_for(self.tolerance, self.vertices[mesh.corners])
        while level < least or self.levels is None:
            finer, finer_mesh = self._split(points, mesh)
            if level >= least:
                if _gap(self._limit(finer, finer_mesh)[:, :3], mesh) <= EDGE_SHARE * tolerance:
                    break
                check_triangle_count(int((finer_mesh.sizes - 2).sum()), "raise its tolerance, or give its levels")
            owners = np.repeat(owners, 4 if finer_mesh.sizes[0] == 3 else mesh.sizes)
            points, mesh, level = finer, finer_mesh, level + 1
        limit, faces = self._limit(points, mesh), mesh.corners.reshape(len(owners), -1)
        if faces.shape[1] == 4:
            faces, owners = faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), np.repeat(owners, 2)
        places, is_fan = mesh.ring_places()
        first, second = self._tangents(points[:, :3], mesh, places)
        normals = np.cross(unit_rows(first), unit_rows(second))
        is_known = is_fan & (mesh.valence + mesh.border_count > 2) & (np.abs(normals).max(axis=1) > 1e-6)
        if not is_known.all():
            normals[~is_known] = smooth_normals(limit[:, :3], faces)[~is_known]
        uvs = None if self.uvs is None else limit[:, 3:]
        return Mesh(limit[:, :3], faces, unit_rows(normals), uvs, face_ids=owners)


def _gap(finer: Array, mesh: Topology) -> float:
    """How far the next level's limit points lie from the planes of the faces that they split, and from borders."""
    corners = finer[mesh.corners].reshape(len(mesh.sizes), -1, 3)
    normals = unit_rows(np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]))
    middles = finer[mesh.vertex_count :][: len(mesh.ends)]
    centers = finer[mesh.vertex_count + len(mesh.ends) :]
    offsets = middles[mesh.edge] - (finer[mesh.corners] + finer[mesh.heads]) / 2
    gaps = [np.abs((offsets * normals[mesh.face]).sum(axis=1))]
    if len(centers):
        gaps.append(np.abs(((centers - corners[:, 0]) * normals).sum(axis=1)))
    start, end = finer[mesh.ends[mesh.is_border].T]
    gaps.append(distances_from_lines(start, middles[mesh.is_border], end))
    return float(np.concatenate(gaps).max())


def _loop_weight(mesh: Topology) -> Array:
    """The total weight of a vertex's neighbours in Loop's vertex rule."""
    weight: Array = 5 / 8 - (3 / 8 + np.cos(2 * np.pi / np.maximum(mesh.valence, 1)) / 4) ** 2
    return weight[:, None]


def _mean_around(mesh: Topology, values: Array) -> Array:
    means: Array = mesh.around(values) / np.maximum(mesh.valence, 1)[:, None]
    return means


@dataclass(eq=False)
class LoopSubdivision(_Subdivision):
    """The smooth surface that a mesh of triangles controls, split `levels` times or else until within `tolerance`."""

    vertices: Field[Array] = Field(floats(-1, 3))
    faces: Field[Array] = Field(indices(3))
    levels: Field[int | None] = Field(optional(integer(0, 16)), None)
    tolerance: Field[float | None] = Field(tolerance_or_none, None)
    uvs: Field[Array | None] = Field(uv_rows, None)

    def _control(self) -> tuple[Array, Array]:
        return self.faces.reshape(-1), np.full(len(self.faces), 3)

    def _split(self, points: Array, mesh: Topology) -> tuple[Array, Topology]:
        middles = points[mesh.ends].mean(axis=1)
        wings = sum_by(mesh.edge, points[mesh.corners[mesh.previous]], len(middles))
        on_edges = np.where(mesh.is_border[:, None], middles, 0.75 * middles + wings / 8)
        smooth = points + _loop_weight(mesh) * (_mean_around(mesh, points[mesh.heads]) - points)
        finer = np.vstack([mesh.with_borders(points, smooth, 1 / 8), on_edges])
        six = np.hstack([mesh.corners.reshape(-1, 3), mesh.edge.reshape(-1, 3) + len(points)])
        corners = six[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1)
        return finer, Topology(corners, np.full(4 * len(six), 3), len(finer))

    def _limit(self, points: Array, mesh: Topology) -> Array:
        weight = _loop_weight(mesh)
        smooth = points + weight / (3 / 8 + weight) * (_mean_around(mesh, points[mesh.heads]) - points)
        return mesh.with_borders(points, smooth, 1 / 6)

    def _tangents(self, points: Array, mesh: Topology, places: Array) -> tuple[Array, Array]:
        """By the left eigenvectors of the subdivision matrix."""
        count, on_border = mesh.valence[mesh.corners], mesh.border_count[mesh.corners] > 0
        step = np.where(on_border, np.pi, 2 * np.pi) / count
        spokes = points[mesh.heads] - points[mesh.corners]
        closing = (points[mesh.corners[mesh.previous]] - points[mesh.corners]) * (places == count - 1)[:, None]
        opening = spokes * (places == 0)[:, None]
        along = np.where(on_border[:, None], opening - closing, spokes * np.cos(step * places)[:, None])
        # What the two neighbours on a border weigh.
        rim = np.where(count == 1, 1.0, (np.sin(step) - 1 / np.tan(step / 2)) / (1 + 2 * np.cos(step * on_border)))
        across = spokes * np.sin(step * places)[:, None] + (opening + closing) * (rim * on_border)[:, None]
        return mesh.around(along), mesh.around(across)


@dataclass(eq=False)
class CatmullClarkSubdivision(_Subdivision):
    """The smooth surface that a mesh of polygons controls, split `levels` times or else until within `tolerance`."""

    vertices: Field[Array] = Field(floats(-1, 3))
    faces: Field[tuple[tuple[int, ...], ...]] = Field(_polygons)
    levels: Field[int | None] = Field(optional(integer(0, 16)), None)
    tolerance: Field[float | None] = Field(tolerance_or_none, None)
    uvs: Field[Array | None] = Field(uv_rows, None)

    def _control(self) -> tuple[Array, Array]:
        corners = np.array([corner for face in self.faces for corner in face], np.int64)
        return corners, np.array([len(face) for face in self.faces], np.int64)

    def _split(self, points: Array, mesh: Topology) -> tuple[Array, Topology]:
        centers = sum_by(mesh.face, points[mesh.corners], len(mesh.sizes)) / mesh.sizes[:, None]
        middles = points[mesh.ends].mean(axis=1)
        wings = sum_by(mesh.edge, centers[mesh.face], len(middles))
        on_edges = np.where(mesh.is_border[:, None], middles, middles / 2 + wings / 4)
        pull = _mean_around(mesh, points[mesh.heads] + centers[mesh.face]) - 2 * points
        smooth = points + pull / np.maximum(mesh.valence, 1)[:, None]
        finer = np.vstack([mesh.with_borders(points, smooth, 1 / 8), on_edges, centers])
        edge, center = mesh.edge + len(points), mesh.face + len(points) + len(middles)
        corners = np.column_stack([mesh.corners, edge, center, edge[mesh.previous]])
        return finer, Topology(corners.reshape(-1), np.full(len(corners), 4), len(finer))

    def _limit(self, points: Array, mesh: Topology) -> Array:
        count = mesh.valence[:, None]
        ring = _mean_around(mesh, 4 * points[mesh.heads] + points[mesh.heads[mesh.next]])
        return mesh.with_borders(points, (count * points + ring) / (count + 5), 1 / 6)

    def _tangents(self, points: Array, mesh: Topology, places: Array) -> tuple[Array, Array]:
        """After Halstead, Kass and DeRose, "Efficient, Fair Interpolation using Catmull-Clark Surfaces"."""
        step = 2 * np.pi / mesh.valence[mesh.corners, None]
        weight = 1 + np.cos(step) + np.cos(step / 2) * np.sqrt(2 * (9 + np.cos(step)))
        spokes, diagonals = (points[far] - points[mesh.corners] for far in (mesh.heads, mesh.heads[mesh.next]))
        angle = step * places[:, None]
        first, second = (
            mesh.around(weight * wave(angle) * spokes + (wave(angle) + wave(angle + step)) * diagonals)
            for wave in (np.cos, np.sin)
        )
        return first * (mesh.border_count == 0)[:, None], second

"""Meshes that store every face twice, as exporters do for renderers that cull back faces.

Such a mesh is traced with each face once, or a ray would cross every surface twice and a solid would have no inside.
Its object is marked as doubled, so that renders show both sides of what is left.
"""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np

from ..backends.base import Array
from ..scene import Mesh, Shape
from .closedness import directed_edges, position_keys, scrambled


class TracedMesh(NamedTuple):
    mesh: Mesh | None
    """None for an exact shape."""
    is_doubled: bool = False
    """Whether faces that were stored both ways round have been left out of `mesh`."""
    keeps_twins: bool = False
    """Whether every face is stored twice, and both were kept as their colours or texture coordinates differ."""


_derived: weakref.WeakKeyDictionary[Mesh, tuple[int, TracedMesh]] = weakref.WeakKeyDictionary()
"""By the user's mesh, with its revision. A value never holds the user's own mesh, which would keep it alive."""


class _Polygons(NamedTuple):
    """`of_face` is each triangle's polygon. Twins have the same `outline`, and `is_reversed` tells their windings."""

    of_face: Array
    outline: Array
    is_reversed: Array


def _polygons(keys: Array, faces: Array, face_ids: Array | None) -> _Polygons:
    """Hashes each polygon's edges. Its diagonals cancel, so twins match however each was triangulated."""
    of_face = np.arange(len(faces)) if face_ids is None else np.unique(face_ids, return_inverse=True)[1]
    hashes, signs = directed_edges(keys, faces)
    sums = np.zeros(of_face.max() + 1, np.uint64)
    np.add.at(sums, of_face, (hashes * signs.view(np.uint64)).sum(axis=1))
    return _Polygons(of_face, np.minimum(sums, -sums), -sums < sums)


def _all_have_twins(outlines: Array) -> bool:
    """An outline of 0 is that of a polygon with no area."""
    counts = np.unique(outlines[outlines != 0], return_counts=True)[1]
    return bool(len(counts) and counts.min() > 1)


def _may_be_doubled(mesh: Mesh) -> bool:
    """A quick test of the polygons around one vertex, which nearly every other mesh fails."""
    if len(mesh.faces) < 2:
        return False
    vertices, corner = mesh.vertices, mesh.vertices[mesh.faces[0, 0]]
    same = np.flatnonzero(vertices[:, 0] == corner[0])
    same = same[(vertices[same] == corner).all(axis=1)]
    touching = mesh.faces == same[0] if len(same) == 1 else np.isin(mesh.faces, same, kind="table")
    rows, ids = np.flatnonzero(touching) // 3, mesh.face_ids
    if ids is not None:
        rows = np.flatnonzero(np.isin(ids, ids[rows]))
    points = vertices[mesh.faces[rows]].reshape(-1, 3)
    if ids is None:  # Twin triangles have the same three corners. Most meshes are settled here.
        triangles = [tuple(sorted(map(tuple, corners))) for corners in points.reshape(-1, 3, 3).tolist()]
        return triangles.count(triangles[0]) > 1
    return _all_have_twins(_polygons(position_keys(points), np.arange(len(points)).reshape(-1, 3), ids[rows]).outline)


def _twins_look_alike(mesh: Mesh, keys: Array, polygons: _Polygons) -> bool:
    """Whether each corner has the same colour and texture coordinates in a polygon as in its twins."""
    places = scrambled(keys[mesh.faces] + polygons.outline[polygons.of_face][:, None]).reshape(-1)
    _, first, inverse = np.unique(places, return_index=True, return_inverse=True)
    corners = mesh.faces.reshape(-1)
    attributes = (values for values in (mesh.colors, mesh.uvs, mesh.second_uvs) if values is not None)
    return all(np.array_equal(values[corners], values[corners[first[inverse]]]) for values in attributes)


def _components(count: int, first: Array, second: Array) -> Array:
    """For each of `count` nodes, the least node that the edges from `first` to `second` connect it to."""
    labels = np.arange(count)
    while (labels[first] != labels[second]).any():
        low, high = np.minimum(labels[first], labels[second]), np.maximum(labels[first], labels[second])
        np.minimum.at(labels, high, low)
        while (labels != labels[labels]).any():
            labels = labels[labels]
    return labels


def _faces_inward(mesh: Mesh, keys: Array, rows: Array) -> Array:
    """Which of the triangles at `rows` must be reversed, so that neighbours agree and each solid faces outward.

    If they all agree already, they are reversed together or not at all, which leaves a cavity facing inward.
    """
    hashes, signs = (array.reshape(-1) for array in directed_edges(keys, mesh.faces[rows]))
    order = np.argsort(hashes, kind="stable")
    shared = np.flatnonzero((hashes[order][1:] == hashes[order][:-1]) & (signs[order][1:] != 0))
    one, other = order[shared], order[shared + 1]
    disagree = signs[one] == signs[other]
    # Node 2i is triangle i as it is stored, and node 2i + 1 is its reverse. Edges join the nodes that agree.
    first, second = 2 * (one // 3), 2 * (other // 3) + disagree
    labels = _components(2 * len(rows), np.append(first, first ^ 1), np.append(second, second ^ 1)).reshape(-1, 2)
    is_flipped, parts = labels[:, 0] > labels[:, 1], labels.min(axis=1) * disagree.any()
    corners = mesh.vertices[mesh.faces[rows]] - mesh.vertices.mean(axis=0)
    volumes = np.bincount(parts, np.linalg.det(corners) * np.where(is_flipped, -1.0, 1.0))
    is_open = np.zeros(len(volumes), bool)
    is_open[parts[np.setdiff1d(np.flatnonzero(signs), np.append(one, other)) // 3]] = True
    inward: Array = is_flipped ^ ((volumes < 0.0) & ~is_open)[parts]
    return inward


def _without_twins(mesh: Mesh) -> TracedMesh:
    keys = position_keys(mesh.vertices)
    polygons = _polygons(keys, mesh.faces, mesh.face_ids)
    if not _all_have_twins(polygons.outline):
        return TracedMesh(None)
    if not _twins_look_alike(mesh, keys, polygons):
        return TracedMesh(None, keeps_twins=True)
    _, kept, classes = np.unique(polygons.outline, return_index=True, return_inverse=True)
    reversed_twin = kept.copy()
    opposed = np.flatnonzero(polygons.is_reversed != polygons.is_reversed[kept[classes]])[::-1]
    reversed_twin[classes[opposed]] = opposed
    rows = np.flatnonzero(np.isin(polygons.of_face, kept))
    flipped = classes[polygons.of_face[rows[_faces_inward(mesh, keys, rows)]]]
    kept[flipped] = reversed_twin[flipped]
    rows = np.flatnonzero(np.isin(polygons.of_face, kept))
    attributes = {name: getattr(mesh, name) for name in ("normals", "uvs", "colors", "tangents", "second_uvs")}
    face_ids = rows if mesh.face_ids is None else mesh.face_ids[rows]
    return TracedMesh(Mesh(mesh.vertices, mesh.faces[rows], face_ids=face_ids, **attributes), bool(len(opposed)))


def traced_mesh(shape: Shape) -> TracedMesh:
    """The triangles that stand for a shape. The result holds the same `Mesh` until the shape is changed."""
    if not isinstance(shape, Mesh):
        return TracedMesh(shape.as_mesh())
    if shape not in _derived or _derived[shape][0] != shape.revision:
        _derived[shape] = shape.revision, _without_twins(shape) if _may_be_doubled(shape) else TracedMesh(None)
    traced = _derived[shape][1]
    return traced._replace(mesh=traced.mesh or shape)

"""Tangents for a normal-mapped mesh that has none.

Normal maps are baked against Mikkelsen's tangent space ("Simulation of Wrinkled Surfaces Revisited", 2008). As there,
faces' tangents are projected on the vertex's plane, weighted by angle, and averaged among the corners that agree in
position, normal, UV and handedness. Unlike there, such corners need not be joined by edges.
"""

from __future__ import annotations

import numpy as np

from ...scene.fields import Array
from ...scene.transforms import unit_rows


def _dot(first: Array, second: Array) -> Array:
    products: Array = np.einsum("ij,ij->i", first, second)
    return products


def _across(vectors: Array, normals: Array) -> Array:
    return unit_rows(vectors - normals * _dot(vectors, normals)[:, None])


def generate(positions: Array, normals: Array, uvs: Array, faces: Array) -> tuple[Array, Array, Array]:
    """The old row of each new vertex, the new faces, and the tangents. A vertex on a mirror seam becomes two."""
    normals = unit_rows(normals)
    edges = [positions[faces[:, corner]] - positions[faces[:, 0]] for corner in (1, 2)]
    steps = [uvs[faces[:, corner]] - uvs[faces[:, 0]] for corner in (1, 2)]
    turn = np.sign(steps[0][:, 0] * steps[1][:, 1] - steps[0][:, 1] * steps[1][:, 0])
    along_u = (edges[0] * steps[1][:, 1:] - edges[1] * steps[0][:, 1:]) * turn[:, None]
    is_mirrored = turn * _dot(np.cross(edges[0], edges[1]), normals[faces].sum(axis=1)) < 0.0

    rows = np.column_stack([positions, normals, uvs]) + 0.0  # No negative zeros, as rows are compared by their bytes.
    welded = np.unique(rows.view(f"V{rows.shape[1] * rows.itemsize}")[:, 0], return_inverse=True)[1]
    sums = np.zeros((2 * len(positions), 3))
    for corner in range(3):
        here = faces[:, corner]
        normal, group = normals[here], 2 * welded[here] + is_mirrored
        sides = [_across(positions[faces[:, corner - back]] - positions[here], normal) for back in (1, 2)]
        weighted = _across(along_u, normal) * np.arccos(np.clip(_dot(*sides), -1.0, 1.0))[:, None]
        for axis in range(3):
            sums[:, axis] += np.bincount(group, weighted[:, axis], len(sums))

    kept, new_faces = used_rows(2 * faces + is_mirrored[:, None], 2 * len(positions))
    old, mirrored = np.divmod(kept, 2)
    return old, new_faces, np.column_stack([unit_rows(sums[2 * welded[old] + mirrored]), 1.0 - 2.0 * mirrored])


def used_rows(faces: Array, count: int) -> tuple[Array, Array]:
    """Which of `count` vertices the faces use, and the faces over those alone."""
    if count > 8 * faces.size:
        kept, inverse = np.unique(faces, return_inverse=True)
        return kept, inverse.reshape(faces.shape)
    is_used = np.zeros(count, bool)
    is_used[faces] = True
    return np.flatnonzero(is_used), faces if is_used.all() else (np.cumsum(is_used) - 1)[faces]

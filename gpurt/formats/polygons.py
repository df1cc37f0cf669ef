"""Polygons as triangles."""

from __future__ import annotations

import numpy as np

from ..scene.fields import Array


def triangulate(vertices: Array, corners: Array, sizes: Array) -> tuple[Array, Array]:
    """Triangles as rows of three places in `corners`, and the polygon of each, in the polygons' order.

    `corners` lists each polygon's vertices in turn, and `sizes` how many each has. Convex polygons become fans.
    """
    if (sizes == 3).all():
        return np.arange(len(corners), dtype=np.int32).reshape(-1, 3), np.arange(len(sizes), dtype=np.int32)
    starts, counts = np.cumsum(sizes) - sizes, np.maximum(sizes - 2, 0)
    owners, firsts = np.repeat(np.arange(len(sizes)), counts), np.cumsum(counts) - counts
    steps = np.arange(len(owners)) - firsts[owners]
    triangles = starts[owners, None] + np.column_stack([np.zeros_like(steps), steps + 1, steps + 2])
    a, b, c = (vertices[corners[triangles[:, corner]]] for corner in range(3))
    blades = np.cross(b - a, c - a)
    normals = np.column_stack([np.bincount(owners, blades[:, axis], len(sizes)) for axis in range(3)])
    # A fan covers its polygon exactly if none of its blades is turned over.
    for polygon in np.unique(owners[np.einsum("ni,ni->n", blades, normals[owners]) < 0.0]):
        places = slice(starts[polygon], starts[polygon] + sizes[polygon])
        ears = _clip_ears(vertices[corners[places]], normals[polygon])
        rows = triangles[firsts[polygon] : firsts[polygon] + counts[polygon]]
        rows[:] = places.start
        rows[: len(ears)] += ears[: len(rows)]
    kept = triangles[:, 0] != triangles[:, 1]
    return triangles[kept], owners[kept]


def _clip_ears(points: Array, normal: Array) -> Array:
    import mapbox_earcut

    flat = np.ascontiguousarray(np.delete(points - points[0], np.argmax(np.abs(normal)), axis=1), np.float64)
    ears: Array = (
        mapbox_earcut.triangulate_float64(flat, np.array([len(flat)], np.uint32)).reshape(-1, 3).astype(np.int64)
    )
    turned = np.cross(points[ears[:, 1]] - points[ears[:, 0]], points[ears[:, 2]] - points[ears[:, 0]]) @ normal < 0.0
    return np.where(turned[:, None], ears[:, ::-1], ears)

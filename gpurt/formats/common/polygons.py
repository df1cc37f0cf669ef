"""Polygons as triangles."""

from __future__ import annotations

import numpy as np

from ...errors import GpurtError
from ...scene.fields import Array

MAX_CONCAVE_CORNERS = 20_000
"""Clipping ears takes quadratic time at worst."""
_BATCH = 2**15


def triangulate(vertices: Array, corners: Array, sizes: Array) -> tuple[Array, Array]:
    """Triangles as rows of three places in `corners`, and the polygon of each, in the polygons' order.

    `corners` lists each polygon's vertices in turn, and `sizes` how many each has. Convex polygons become fans, and
    those of fewer than three corners nothing.
    """
    if (sizes == 3).all():
        return np.arange(len(corners), dtype=np.int32).reshape(-1, 3), np.arange(len(sizes), dtype=np.int32)
    starts = np.cumsum(sizes, dtype=np.int64) - sizes
    triangles, owners = [], []
    for first in range(0, len(sizes), _BATCH):
        rows, polygons = _batch(vertices, corners, starts[first : first + _BATCH], sizes[first : first + _BATCH])
        triangles.append(rows.astype(np.int32))
        owners.append((polygons + first).astype(np.int32))
    return np.concatenate(triangles), np.concatenate(owners)


def _batch(vertices: Array, corners: Array, starts: Array, sizes: Array) -> tuple[Array, Array]:
    counts = np.maximum(sizes.astype(np.int64) - 2, 0)
    owners, firsts = np.repeat(np.arange(len(sizes)), counts), np.cumsum(counts) - counts
    hubs = starts[owners]
    rims = hubs + np.arange(len(owners)) - firsts[owners]
    triangles = np.column_stack([hubs, rims + 1, rims + 2])
    a, b, c = (vertices.take(corners[places], axis=0).astype(np.float64) for places in (hubs, rims + 1, rims + 2))
    blades = np.cross(b - a, c - a)
    normals = np.column_stack([np.bincount(owners, blades[:, axis], len(sizes)) for axis in range(3)])
    # A triangle fan covers its polygon exactly if none of its triangles faces the other way.
    concave = np.unique(owners[np.einsum("ni,ni->n", blades, normals.take(owners, axis=0)) < 0.0])
    if not len(concave):
        return triangles, owners
    quads = concave[sizes[concave] == 4]
    triangles[firsts[quads], 2] += 1  # The other diagonal.
    triangles[firsts[quads] + 1, 0] += 1
    for polygon in concave[sizes[concave] > 4].tolist():
        start = starts[polygon]
        ears = _clip_ears(vertices[corners[start : start + sizes[polygon]]], normals[polygon])
        rows = triangles[firsts[polygon] : firsts[polygon] + counts[polygon]]
        rows[:] = start
        rows[: len(ears)] += ears[: len(rows)]
    kept = triangles[:, 0] != triangles[:, 1]
    return triangles[kept], owners[kept]


def _clip_ears(points: Array, normal: Array) -> Array:
    """The triangles all face along `normal`."""
    import mapbox_earcut

    if len(points) > MAX_CONCAVE_CORNERS:
        raise GpurtError(
            f"a concave face has {len(points):,} corners, and the limit is {MAX_CONCAVE_CORNERS:,}; export triangles"
        )
    axis = int(np.abs(normal).argmax())
    flat = np.ascontiguousarray((points - points[0])[:, [axis - 2, axis - 1]], np.float64)
    ears: Array = mapbox_earcut.triangulate_float64(flat, np.array([len(flat)], np.uint32)).reshape(-1, 3)
    a, b, c = flat.view(np.complex128)[:, 0][ears.T]
    return ears[:, ::-1] if np.vdot(b - a, c - a).imag * normal[axis] < 0.0 else ears

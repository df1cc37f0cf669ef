"""What the shapes that become triangles share."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..errors import GpurtError
from .fields import Array, optional, positive
from .transforms import unit_rows

MAX_TRIANGLES = 2**22
"""The most that one shape is turned into."""
RELATIVE_TOLERANCE = 5e-4
EDGE_SHARE = 0.6
"""The fraction of the tolerance allowed at an edge's midpoint.

Inside a triangle, a quadratic surface deviates up to 4/3 as far.
"""
tolerance_or_none = optional(positive)


def tolerance_for(stated: float | None, points: Array) -> float:
    """Unless it is stated, a fixed part of the diagonal of the box around `points`."""
    if stated is not None:
        return stated
    return max(1e-30, RELATIVE_TOLERANCE * float(np.linalg.norm(np.ptp(points.reshape(-1, points.shape[-1]), axis=0))))


def guess_triangle_count(stated: float | None, points: Array) -> float:
    """For shapes that are cut until they are fine enough: about what a sphere of the same size takes."""
    return min(MAX_TRIANGLES, 2.0 / RELATIVE_TOLERANCE * tolerance_for(None, points) / tolerance_for(stated, points))


def check_triangle_count(count: float, remedy: str = "raise its tolerance") -> None:
    if count > MAX_TRIANGLES:
        raise GpurtError(f"it would take more than {MAX_TRIANGLES:,} triangles; {remedy}")


def grid_faces(rows: int, columns: int) -> Array:
    """Two triangles for each cell of a grid of vertices. They face along (next row) x (next column)."""
    first = (np.arange(rows - 1)[:, None] * columns + np.arange(columns - 1)).reshape(-1, 1)
    faces: Array = (first + np.array([0, columns, columns + 1, 0, columns + 1, 1])).reshape(-1, 3)
    return faces


def has_three_corners(vertices: Array, faces: Array) -> Array:
    """False for the triangles that have two corners in one place, as at a pole."""
    a, b, c = (vertices[faces[:, corner]] for corner in range(3))
    distinct: Array = (a != b).any(axis=1) & (b != c).any(axis=1) & (c != a).any(axis=1)
    return distinct


def distances_from_lines(start: Array, middle: Array, end: Array) -> Array:
    """Of each `middle`, from the line through `start` and `end`."""
    offset, along = middle - start, unit_rows(end - start)
    distances: Array = np.linalg.norm(offset - along * (offset * along).sum(axis=-1, keepdims=True), axis=-1)
    return distances


def signed_area(ring: Array) -> float:
    """Positive if the 2D points run anticlockwise."""
    x, y = (ring - ring[0]).T
    return 0.5 * float(x[:-1] @ y[1:] - x[1:] @ y[:-1])


def fill_rings(rings: Sequence[Array]) -> Array:
    """Anticlockwise triangles that cover the first ring of 2D points but not the others. They index all in turn."""
    import mapbox_earcut

    points = np.ascontiguousarray(np.concatenate(rings) - rings[0][0])
    ends = np.cumsum([len(ring) for ring in rings]).astype(np.uint32)
    faces = mapbox_earcut.triangulate_float64(points, ends).reshape(-1, 3).astype(np.int64)
    first, second = points[faces[:, 1]] - points[faces[:, 0]], points[faces[:, 2]] - points[faces[:, 0]]
    is_clockwise = first[:, 0] * second[:, 1] < first[:, 1] * second[:, 0]
    faces = np.where(is_clockwise[:, None], faces[:, ::-1], faces)
    is_whole = len(faces) == len(points) + 2 * len(rings) - 4
    return faces if is_whole and len(rings) == 1 else _without_t_junctions(points, faces)


def _without_t_junctions(points: Array, faces: Array) -> Array:
    """Ear clipping passes over points that are in line with others. Split each edge at those that lie on it."""
    edges = {(a, b) for face in faces.tolist() for a, b in zip(face, face[1:] + face[:1], strict=True)}
    orders = np.argsort(points, axis=0).T
    columns, slack = np.sort(points, axis=0).T, 1e-13 * np.abs(points).max()

    def points_on(a: int, b: int) -> list[int]:
        low, high = np.minimum(points[a], points[b]) - slack, np.maximum(points[a], points[b]) + slack
        near = min((orders[k][slice(*np.searchsorted(columns[k], (low[k], high[k])))] for k in (0, 1)), key=len)
        (x, y), offsets = unit_rows(points[b] - points[a]), points[near] - points[a]
        along, length = offsets @ (x, y), np.linalg.norm(points[b] - points[a])
        is_on = (np.abs(offsets @ (-y, x)) <= slack) & (along > slack) & (along < length - slack)
        found: list[int] = near[is_on][np.unique(along[is_on], return_index=True)[1]].tolist()
        return found

    waiting, done = faces.tolist(), []
    while waiting:
        face = waiting.pop()
        for a, b, c in (face, face[1:] + face[:1], face[2:] + face[:2]):
            if (a, b) in edges and (b, a) not in edges and (between := points_on(a, b)):
                edges.remove((a, b))
                waiting += [[p, q, c] for p, q in itertools.pairwise([a, *between, b])]
                break
        else:
            done.append(face)
    return np.array(done, np.int64).reshape(-1, 3)

"""What walls leave open of a rectangle, in its own plane."""

from __future__ import annotations

import itertools

import numpy as np

from ..backends.base import Array

MAX_PIECES, MAX_TRIANGLES = 256, 2048
"""Past either limit, the remaining triangles are ignored. That leaves more open, which is conservative."""

_Point = tuple[float, float]
_Polygon = list[_Point]


def _halves(polygon: _Polygon, start: _Point, end: _Point) -> tuple[_Polygon, _Polygon]:
    """The parts of a convex polygon to the left and to the right of a line."""
    across, up = end[0] - start[0], end[1] - start[1]
    heights = [across * (y - start[1]) - up * (x - start[0]) for x, y in polygon]
    left, right = [], []
    for index, (point, height) in enumerate(zip(polygon, heights, strict=True)):
        (x, y), before = polygon[index - 1], heights[index - 1]
        if before * height < 0.0:
            along = before / (before - height)
            crossing = (x + (point[0] - x) * along, y + (point[1] - y) * along)
            left.append(crossing)
            right.append(crossing)
        if height >= 0.0:
            left.append(point)
        if height <= 0.0:
            right.append(point)
    return left, right


def _is_wider(polygon: _Polygon, width: float) -> bool:
    if len(polygon) < 3:
        return False
    points = [(x - polygon[0][0], y - polygon[0][1]) for x, y in polygon]
    doubled_area = sum(p[0] * q[1] - p[1] * q[0] for p, q in itertools.pairwise(points))
    return abs(doubled_area) > width * max(abs(x) + abs(y) for x, y in points)


def _without(polygon: _Polygon, triangle: _Polygon, crack: float) -> list[_Polygon]:
    """Subtracts an anticlockwise triangle from a convex polygon, and returns the rest as convex pieces."""
    inside, pieces = polygon, []
    for index in range(3):
        inside, outside = _halves(inside, triangle[index - 1], triangle[index])
        if not _is_wider(inside, 0.0):
            return [polygon]
        pieces.append(outside)
    return [piece for piece in pieces if _is_wider(piece, crack)]


def _merged(boxes: list[Array], crack: float) -> list[Array]:
    """One box around each set that touch."""
    apart: list[Array] = []
    while boxes:
        box = boxes.pop()
        touches = [bool((np.maximum(box[0], b[0]) <= np.minimum(box[1], b[1]) + crack).all()) for b in apart]
        if any(touches):
            other = apart.pop(touches.index(True))
            boxes.append(np.array([np.minimum(box[0], other[0]), np.maximum(box[1], other[1])]))
        else:
            apart.append(box)
    return apart


def openings(rectangle: Array, triangles: Array, crack: float) -> list[Array]:
    """A (2, 2) box around each part of a rectangle that (n, 3, 2) triangles leave open, if wider than a `crack`."""
    triangles = triangles[((triangles.max(axis=1) > rectangle[0]) & (triangles.min(axis=1) < rectangle[1])).all(axis=1)]
    if not len(triangles):
        return [rectangle]
    first, second = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    areas = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    triangles = np.where(areas[:, None, None] > 0.0, triangles, triangles[:, ::-1])
    largest = triangles[np.argsort(-np.abs(areas), kind="stable")[:MAX_TRIANGLES]]
    if len(largest) > 16:  # A sweep across a finely divided wall leaves few pieces at a time.
        largest = largest[np.lexsort(largest.min(axis=1).T)]
    (left, bottom), (right, top) = rectangle.tolist()
    pieces = [[(left, bottom), (right, bottom), (right, top), (left, top)]]
    for triangle in largest.tolist():
        pieces = [part for piece in pieces for part in _without(piece, triangle, crack)]
        if not 0 < len(pieces) <= MAX_PIECES:
            break
    return _merged([np.array([np.min(piece, axis=0), np.max(piece, axis=0)]) for piece in pieces], crack)

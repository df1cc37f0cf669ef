"""Rasterising triangles in uv space. Coordinates here are in texels, with y down, and wrap as a texture repeats."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backends.base import Array
from ...errors import GpurtError, warn

MAX_REPEATS = 16
"""The most times that triangles may cover the texture together, or one may cross it. It bounds the work."""
_GROUP_TEXELS = 2**18
_INSET = 0.01
"""How many texels a point keeps from its triangle's edges. On an edge it might be inside the wall that stands there."""


class Coverage(NamedTuple):
    """A row for each texel that a triangle touches. `texels` index the flattened image."""

    texels: Array
    triangles: Array
    barycentrics: Array


def _cross(first: Array, second: Array) -> Array:
    crossed: Array = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
    return crossed


def _ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Every whole number of every range, after the index of its range."""
    counts = np.maximum(stops - starts, 0).astype(np.intp)
    firsts = starts.astype(np.intp) - (np.cumsum(counts) - counts)
    return np.repeat(np.arange(len(counts)), counts), np.repeat(firsts, counts) + np.arange(counts.sum())


def _crossings(corners: Array, y: Array) -> tuple[Array, Array]:
    """Where a triangle, its corners sorted by y, begins and ends at a height. A shared edge rounds alike for both."""

    def along(start: Array, end: Array) -> Array:
        rise = end[:, 1] - start[:, 1]
        x: Array = start[:, 0] + (end[:, 0] - start[:, 0]) * ((y - start[:, 1]) / np.where(rise > 0.0, rise, np.inf))
        return x

    top, middle, bottom = corners.transpose(1, 0, 2)
    long, short = along(top, bottom), np.where(y < middle[:, 1], along(top, middle), along(middle, bottom))
    return np.minimum(long, short), np.maximum(long, short)


def _covered(corners: Array) -> tuple[Array, Array, Array]:
    """The triangle, x and y of each texel whose centre is inside one, by scanlines and the top-left rule."""
    triangles, y = _ranges(np.ceil(corners[:, 0, 1] - 0.5), np.ceil(corners[:, 2, 1] - 0.5))
    left, right = _crossings(corners[triangles], y + 0.5)
    spans, x = _ranges(np.ceil(left - 0.5), np.ceil(right - 0.5))
    return triangles[spans], x, y[spans]


def _touched(corners: Array) -> tuple[Array, Array, Array]:
    """The same for each texel that a triangle reaches at all: conservative rasterisation."""
    first = np.floor(corners[:, 0, 1])
    triangles, y = _ranges(first, np.maximum(np.ceil(corners[:, 2, 1]), first + 1))
    own = corners[triangles]
    ends = [x for edge in (y, y + 1) for x in _crossings(own, np.clip(edge, own[:, 0, 1], own[:, 2, 1]))]
    ends += [np.where((y <= own[:, k, 1]) & (own[:, k, 1] <= y + 1), own[:, k, 0], ends[0]) for k in range(3)]
    left = np.floor(np.min(ends, axis=0))
    spans, x = _ranges(left, np.maximum(np.ceil(np.max(ends, axis=0)), left + 1))
    return triangles[spans], x, y[spans]


def _nearest_on_edges(corners: Array, points: Array) -> tuple[Array, Array]:
    """The barycentrics of the nearest point of each triangle's outline, and the squared distance to it."""
    edges, offsets = np.roll(corners, -1, axis=1) - corners, points[:, None] - corners
    shares = np.clip((offsets * edges).sum(axis=2) / np.maximum((edges**2).sum(axis=2), 1e-30), 0.0, 1.0)
    distances = ((offsets - shares[..., None] * edges) ** 2).sum(axis=2)
    rows, edge, barycentrics = np.arange(len(points)), distances.argmin(axis=1), np.zeros((len(points), 3))
    barycentrics[rows, edge], barycentrics[rows, (edge + 1) % 3] = 1.0 - shares[rows, edge], shares[rows, edge]
    return barycentrics, distances[rows, edge]


def _groups(costs: Array) -> Iterator[slice]:
    """Runs of triangles that touch few enough texels to work on at once."""
    starts = np.unique(np.cumsum(costs) // _GROUP_TEXELS, return_index=True)[1].tolist()
    return map(slice, starts, [*starts[1:], len(costs)])


def rasterise(uvs: Array, size: tuple[int, int], name: str) -> Coverage:
    """`uvs` is (triangles, 3, 2). A texel gets the point at its centre, or else the nearest of a triangle in it."""
    width, height = size
    corners = uvs.astype(np.float64) * (1.0, -1.0)
    corners = (corners - np.floor(corners[:, :1])) * size
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    doubled_areas, extents = _cross(opposite[:, 0], opposite[:, 1]), np.abs(opposite).max(axis=1)
    if not doubled_areas.any():
        raise GpurtError(f"the uvs of {name} cover no area; unwrap it, or bake to vertices")
    if np.abs(doubled_areas).sum() > 2 * MAX_REPEATS * width * height or (extents / size).max() > MAX_REPEATS:
        raise GpurtError(f"the uvs of {name} repeat over {MAX_REPEATS} times; baking needs uvs that do not overlap")
    by_height = np.take_along_axis(corners, corners[..., 1:].argsort(axis=1), axis=1)
    groups = list(_groups(np.abs(doubled_areas) / 2 + 2 * extents.sum(axis=1) + 4))
    owners, weights = np.full(width * height, -1, np.int32), np.zeros((width * height, 3), np.float32)
    overlaps = np.zeros(width * height, bool)

    for group in groups:
        triangles, x, y = _covered(by_height[group])
        triangles += group.start
        texels = y % height * width + x % width
        overlaps[texels[owners[texels] >= 0]] = True
        owners[texels] = triangles
        kept = owners[texels] == triangles
        overlaps[texels[~kept]] = True
        triangles, texels = triangles[kept], texels[kept]
        offsets = np.column_stack([x[kept], y[kept]]) + 0.5 - corners[:, 0].take(triangles, axis=0)
        areas = doubled_areas[triangles]
        areas[areas == 0.0] = np.inf
        second, third = (_cross(opposite[:, k].take(triangles, axis=0), offsets) / areas for k in (1, 2))
        weights[texels] = np.column_stack([1.0 - second - third, second, third])
    if overlaps.any():
        warn(f"the uvs of {name} overlap in {overlaps.sum():,} texels, each of which shows only one of its triangles")

    distances = np.where(owners < 0, np.float32(np.inf), np.float32(-1.0))
    for group in groups if (owners < 0).any() else ():
        triangles, x, y = _touched(by_height[group])
        texels = y % height * width + x % width
        free = distances[texels] >= 0.0
        triangles, texels = triangles[free] + group.start, texels[free]
        nearest, apart = _nearest_on_edges(corners[triangles], np.column_stack([x[free], y[free]]) + 0.5)
        order = np.argsort(apart, kind="stable")
        best = order[np.unique(texels[order], return_index=True)[1]]
        best = best[apart[best] < distances[texels[best]]]
        owners[texels[best]], weights[texels[best]] = triangles[best], nearest[best]
        distances[texels[best]] = apart[best]

    texels = np.flatnonzero(owners >= 0)
    triangles, weights = owners[texels], weights.take(texels, axis=0)
    altitudes = np.abs(doubled_areas)[:, None] / np.maximum(np.linalg.norm(opposite, axis=2), 1e-30)
    least = (_INSET / np.maximum(altitudes, 1.0)).astype(np.float32)
    inside = np.maximum(weights, least.take(triangles, axis=0)).astype(np.float64)
    return Coverage(texels, triangles, inside / (inside @ np.ones(3))[:, None])

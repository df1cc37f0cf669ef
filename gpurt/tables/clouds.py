"""Points and curves, scaled to about the unit cube in a space of their own."""

from __future__ import annotations

import numpy as np

from ..accel.cloud_tree import build_cloud_tree
from ..backends.base import Array, new_table
from ..errors import warn
from ..kernels.layout.geometry import Block
from ..kernels.shapes.cloud import Cloud
from ..kernels.shapes.dispatch import ShapeKind
from ..scene import Curves, Points
from .contents import Content, ShapeWriter, box_space, encode_shape

_THINNEST = 2.0**-20
"""In float32, a radius under this share of a cloud's half size would be lost in the rounding of its position."""


def _encode(
    shape: Points | Curves, positions: Array, radii: Array | float, faces: Array, writer: ShapeWriter
) -> Content:
    if not len(faces):
        return Content(ShapeKind.CLOUD, 0, np.eye(4), np.full(3, np.nan), np.full(3, np.nan), face_count=0)
    table = new_table(Block, len(positions))
    columns, (lower, upper) = table.view(np.float32).reshape(-1, 4), shape.bounds
    center, size = (lower + upper) / 2.0, max(float((upper - lower).max()) / 2.0, 1e-15)
    for axis in range(3):
        columns[:, axis] = (positions[:, axis] - center[axis]) / size
    columns[:, 3] = np.maximum(radii / size, _THINNEST)
    if np.max(radii) < _THINNEST * size:
        warn(f"{shape!r} is too wide for so small a radius, so that is raised to {_THINNEST * size:.3g}; split it up")
    pool, has_segments = writer.pool, isinstance(shape, Curves)
    nodes, order = build_cloud_tree(writer.cpu, table, faces, has_segments)
    tables = {"nodes": nodes, "order": order, "points": table, "colors": shape.colors}
    pool.reserve(sum(array.nbytes // 16 + 1 for array in tables.values() if array is not None) + 5)
    pool.take(-pool.count % 4)  # The nodes start on a cache line.
    rows = {name: -1 if array is None else pool.append_bytes(array) for name, array in tables.items()}
    row, reach = writer.store_record(Cloud, has_segments=has_segments, **rows), (upper - lower) / (2.0 * size)
    reach += 2.0 * _THINNEST
    return Content(ShapeKind.CLOUD, row, box_space(center - size, center + size), -reach, reach, False, len(positions))


@encode_shape.register
def _points(shape: Points, writer: ShapeWriter) -> Content:
    return _encode(shape, shape.positions, shape.radii, np.arange(len(shape.positions), dtype=np.int32), writer)


@encode_shape.register
def _curves(shape: Curves, writer: ShapeWriter) -> Content:
    starts = np.delete(np.arange(len(shape.points), dtype=np.int32), np.cumsum(shape.counts) - 1)
    return _encode(shape, shape.points, shape.radius, starts, writer)

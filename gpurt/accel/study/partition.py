"""The inputs and outputs of the builders that subdivide space."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...backends.base import Array, new_table
from ...kernels.lang import Record, Vec3
from ...kernels.layout.structures import END, MARGIN


class Piece(Record, align=16):
    """A reference to a shape, or to its part in one cell: its box, its row among the items, and the shape's margin."""

    lower: Vec3
    item: int
    upper: Vec3
    margin: float


class Corners(Record):
    a: Vec3
    b: Vec3
    c: Vec3


class Items(NamedTuple):
    """A `Piece` for each whole shape. Triangles come first, and only they have `corners`, of shape (n, 3, 3)."""

    pieces: Array
    corners: Array

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.pieces["lower"].min(axis=0), self.pieces["upper"].max(axis=0)


class Partition(NamedTuple):
    """A structure's tables.

    `runs` holds the leaves' lists of items, the empty list first. An item is stored as its row plus 1.
    """

    nodes: Array
    runs: Array
    cells: Array = np.empty(0, np.int32)


NO_PARTITION = Partition(np.empty(0, np.int32), np.array([END], np.int32))


def margins_of(lower: Array, upper: Array) -> Array:
    margins: Array = np.maximum(-lower, upper).max(axis=-1) * MARGIN + 1e-30
    return margins


def items_of(corners: Array, lower: Array | None = None, upper: Array | None = None) -> Items:
    """Triangles in float32, then any other shapes by their boxes."""
    lows, highs = corners.min(axis=1), corners.max(axis=1)
    if lower is not None and upper is not None:
        lows, highs = np.vstack([lows, lower]), np.vstack([highs, upper])
    pieces = new_table(Piece, len(lows))
    pieces["lower"], pieces["upper"] = lows, highs
    pieces["item"], pieces["margin"] = np.arange(len(lows)), margins_of(lows, highs)
    return Items(pieces, np.ascontiguousarray(corners, np.float32))


def reference_budget(count: int) -> int:
    """The most references that a structure may hold to its `count` items. This bounds a build's memory and time."""
    return min(32 * count, 4 * count + 2**23, 2**28) + 1024 if count < 2**27 else count

"""Triangles that stand for exact shapes without an inside, where their solid angles are summed."""

from __future__ import annotations

import math

import numpy as np

from ..backends.base import Array
from ..kernels.lang import dtype_of
from ..kernels.shapes.cone import Cone
from ..kernels.shapes.dispatch import ShapeKind

KINDS = (ShapeKind.PLANE, ShapeKind.DISC, ShapeKind.CONE)
_SIDES = 256
"""A circle becomes a polygon of the same area, which strays from it by 5e-5 of the radius."""
_PLANE: Array = 1e9 * np.array([[(0.0, 0.0, 2.0), (2.0, 0.0, -1.0), (-2.0, 0.0, -1.0)]])
"""One triangle, so that no edge passes near the scene."""


def _band(start: tuple[float, float], end: tuple[float, float]) -> Array:
    """The line between two points (radius, y), turned about y. It faces outward if it rises."""
    step = 2.0 * math.pi / _SIDES
    angles, widening = step * (np.arange(_SIDES + 1) % _SIDES), math.sqrt(step / math.sin(step))
    ring = widening * np.column_stack([np.sin(angles), np.zeros(_SIDES + 1), np.cos(angles)])
    low, high = (ring * radius + (0.0, y, 0.0) for radius, y in (start, end))
    return np.concatenate([np.stack([low[:-1], low[1:], high[1:]], 1), np.stack([low[:-1], high[1:], high[:-1]], 1)])


def open_shape_corners(kind: int, record: Array) -> Array:
    """The triangles, (n, 3, 3), of one of `KINDS` in its own space. `record` is `World.shapes` from its row on."""
    if kind == ShapeKind.PLANE:
        return _PLANE
    if kind == ShapeKind.DISC:
        return _band((1.0, 0.0), (float(record["w"][0]), 0.0))
    (cone,) = record[:1].view(dtype_of(Cone))
    return _band((cone["waist"] - cone["flare"], -1.0), (cone["waist"] + cone["flare"], 1.0))

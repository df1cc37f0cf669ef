"""Exact shapes as kernels read them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backends.base import Array
from ..backends.pool import Pool
from ..errors import GpurtError
from ..kernels.shapes.dispatch import ShapeKind
from ..scene import Material, Shape, Sphere


class Content(NamedTuple):
    """What a placement places: `kind` and `row` become its `kind` and `content`.

    `lower` and `upper` bound its finite part in its own space, and are NaN if it has none. `node_from_own` leads from
    there to the space of the node that holds it.
    """

    kind: int
    row: int
    node_from_own: Array
    lower: Array
    upper: Array
    unbounded: bool = False


class ShapeWriter(NamedTuple):
    """Where a shape puts its record, which is `World.shapes`, and the rows of the materials of its parts."""

    pool: Pool
    material_id: Callable[[Material | None], int]


@functools.singledispatch
def encode_shape(shape: Shape, writer: ShapeWriter) -> Content:
    raise GpurtError(f"kernels know no shape {type(shape).__name__}")


@encode_shape.register
def _sphere(shape: Sphere, writer: ShapeWriter) -> Content:
    matrix = np.diag([shape.radius] * 3 + [1.0])
    matrix[:3, 3] = shape.center
    return Content(ShapeKind.SPHERE, 0, matrix, -np.ones(3), np.ones(3))

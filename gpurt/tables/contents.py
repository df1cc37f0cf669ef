"""What an instance refers to, and `encode_shape`, which makes that from an exact shape."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array, new_table
from ..backends.pool import Pool
from ..errors import GpurtError
from ..kernels.lang import Record
from ..scene import Material, Shape


class Content(NamedTuple):
    """What an instance refers to: a BLAS, a TLAS or an exact shape. `row` becomes the instance's `content`.

    `lower` and `upper` bound its finite part in its own space, and are NaN if it has none. `node_from_own` transforms
    that space to the space of the node that holds it.
    """

    kind: int
    row: int
    node_from_own: Array
    lower: Array
    upper: Array
    unbounded: bool = False
    face_count: int = 1


class ShapeWriter(NamedTuple):
    """Where a shape puts its record, which is `World.shapes`, and the rows of the materials of its parts."""

    pool: Pool
    material_id: Callable[[Material | None], int]
    cpu: CpuBackend

    def store_record(self, record: type[Record], **fields: Any) -> int:
        """Appends one record, and returns the row where it starts."""
        row = new_table(record, 1)
        for name, value in fields.items():
            row[name] = value
        return self.pool.append_bytes(row)


def box_space(lower: Array, upper: Array) -> Array:
    """The matrix that takes the cube from -1 to 1 to this box."""
    matrix = np.diag([*(upper - lower) / 2.0, 1.0])
    matrix[:3, 3] = (lower + upper) / 2.0
    return matrix


@functools.singledispatch
def encode_shape(shape: Shape, writer: ShapeWriter) -> Content:
    raise GpurtError(f"kernels know no shape {type(shape).__name__}")

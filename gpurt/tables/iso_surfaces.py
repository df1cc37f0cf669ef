"""A grid of samples, and which of its bricks the surface stays out of."""

from __future__ import annotations

import numpy as np

from ..backends.base import Array
from ..errors import warn
from ..kernels.shapes.dispatch import ShapeKind
from ..kernels.shapes.iso_surface import BRICK, Grid
from ..scene import Implicit, IsoSurface
from .contents import Content, ShapeWriter, box_space, encode_shape


def _any_in_brick(marks: Array) -> Array:
    """A brick has the samples on all its walls, so it shares some with the next."""
    for axis, count in enumerate(marks.shape):
        starts = np.arange(0, count - 1, BRICK)
        far_walls = marks.take(np.minimum(starts + BRICK, count - 1), axis)
        marks = np.logical_or.reduceat(marks, starts, axis) | far_walls
    return marks


@encode_shape.register
def _iso_surface(shape: IsoSurface | Implicit, writer: ShapeWriter) -> Content:
    samples = shape.samples()
    bricks = _any_in_brick(samples >= 0.0).astype(np.int32) - _any_in_brick(samples < 0.0)
    if abs(int(bricks.sum())) == bricks.size:
        warn(f"all the samples of {shape!r} are {'outside' if bricks.sum() > 0 else 'inside'}, so it has no surface")
    row = writer.store_record(
        Grid,
        cells=np.array(samples.shape) - 1,
        capped=shape.capped,
        samples=writer.pool.append_bytes(samples),
        samples_y=samples.shape[1],
        samples_z=samples.shape[2],
        bricks=writer.pool.append_bytes(bricks),
        bricks_y=bricks.shape[1],
        bricks_z=bricks.shape[2],
    )
    return Content(ShapeKind.ISO_SURFACE, row, box_space(shape.lower, shape.upper), -np.ones(3), np.ones(3), False, 7)

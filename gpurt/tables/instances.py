"""Instance transforms, composed in float64 and rounded to float32 once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.base import Array
from ..errors import GpurtError
from ..kernels.shapes.dispatch import ShapeKind
from ..scene import Node
from ..scene.fields import LARGEST
from .inventory import describe
from .shapes import Content


class InstanceTransforms(NamedTuple):
    """A row for each instance: its transform, and the bounds of its finite part in the group's space."""

    matrices: Array
    lower: Array
    upper: Array


def split_high_low(values: Array) -> tuple[Array, Array]:
    """Splits float64 values into two float32 parts, whose sum keeps nearly all the precision."""
    high = values.astype(np.float32)
    return high, (values - high).astype(np.float32)


def instance_transforms(nodes: Sequence[Node], contents: Sequence[Content]) -> InstanceTransforms:
    if not nodes:
        return InstanceTransforms(np.empty((0, 4, 4)), np.empty((0, 3)), np.empty((0, 3)))
    matrices = np.array([node.transform for node in nodes]) @ np.array([c.node_from_own for c in contents])
    lower, upper = np.array([c.lower for c in contents]), np.array([c.upper for c in contents])
    linear = matrices[:, :3, :3]
    middle = np.einsum("nij,nj->ni", linear, (lower + upper) / 2.0) + matrices[:, :3, 3]
    half = np.einsum("nij,nj->ni", np.abs(linear), (upper - lower) / 2.0)
    sizes = np.abs(linear).max(axis=1)
    wild = ((np.abs(middle) + half > 4.0 * LARGEST) | (sizes > LARGEST) | (sizes < 1.0 / LARGEST)).any(axis=1)
    if wild.any():
        raise GpurtError(
            f"the transform of {describe(nodes[int(np.argmax(wild))])} takes it past sizes of 1e-15 to 1e15"
        )
    return InstanceTransforms(matrices, middle - half, middle + half)


def write_instances(table: Array, rows: Array, matrices: Array, contents: Sequence[Content], center: Array) -> None:
    """Writes each instance's transform, relative to `center`, with its inverse and what it refers to."""
    linear, inverse = matrices[:, :3, :3], np.linalg.inv(matrices[:, :3, :3])
    for column, axis in enumerate("xyz"):
        table[axis][rows], table[f"inverse_{axis}"][rows] = linear[:, :, column], inverse[:, :, column]
    table["high"][rows], table["low"][rows] = split_high_low(matrices[:, :3, 3] - center)
    table["kind"][rows], table["content"][rows] = [c.kind for c in contents], [c.row for c in contents]


def unbounded_boxes(rows: Array, reach: float) -> tuple[Array, Array]:
    """Boxes for the `Instance` rows of shapes without bounds. A plane that faces along an axis gets a thin one.

    Most rays then skip it. `reach` is how far the finite shapes lie from the origin, which bounds a ray's rounding.
    """
    normals = np.column_stack([rows["inverse_" + axis][:, 1] for axis in "xyz"]) != 0.0
    is_thin = normals & ((normals.sum(axis=1) == 1) & (rows["kind"] == ShapeKind.PLANE))[:, None]
    level = rows["high"].astype(np.float64) + rows["low"]
    margin = 2.0**-20 * max(reach, np.abs(level).max())
    return np.where(is_thin, level - margin, -LARGEST), np.where(is_thin, level + margin, LARGEST)

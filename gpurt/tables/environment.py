"""An environment image, and the distribution by which it is sampled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends.base import Array, new_table
from .textures import linear_rgba


class EnvironmentTables(NamedTuple):
    """As `layout.shading.Environment` has them. `mean` is the mean radiance over the sphere."""

    texels: Array
    rows: Array
    columns: Array
    row_guides: Array
    column_guides: Array
    mean: float


def _cumulative(weights: Array) -> Array:
    sums = np.cumsum(np.insert(weights, 0, 0.0, axis=-1), axis=-1)
    cumulative: Array = (sums / sums[..., -1:]).astype(np.float32)
    return cumulative


def _guides(cumulative: Array) -> Array:
    """For each of n + 1 even steps from 0 to 1, the last of the n cells that starts before it, as kernels round."""
    starts = np.atleast_2d(cumulative)[:, :-1]
    lines, count = starts.shape
    steps = (
        np.minimum(count, (starts * np.float32(count)).astype(np.int64) + 1) + (count + 1) * np.arange(lines)[:, None]
    )
    begun = np.bincount(steps.reshape(-1), minlength=lines * (count + 1)).reshape(lines, -1).cumsum(axis=1)
    guide: Array = np.maximum(begun - 1, 0).astype(np.int32)
    return guide


def environment_tables(image: Array, scale: Array) -> EnvironmentTables:
    height, width = image.shape[:2]
    texels = new_table(float, 4 * height * width).reshape(height, width, 4)
    texels[:] = linear_rgba(image, image.dtype.kind == "u")
    texels[..., :3] *= scale.astype(np.float32)
    brightness = texels[..., :3] @ np.full(3, 1.0 / 3.0)
    areas = -np.diff(np.cos(np.linspace(0.0, np.pi, height + 1)))[:, None] / (2.0 * width)
    mean = float((brightness * areas).sum())
    # Material samples find the dim parts well, so most of the mean is taken off (Karlik et al., "MIS Compensation").
    weights = np.maximum(brightness - 0.7 * mean, 0.05 * brightness + 1e-6 * mean + 1e-30) * areas
    rows, columns = _cumulative(weights.sum(axis=1)), _cumulative(weights)
    texels[..., 3] = np.diff(rows)[:, None] * np.diff(columns, axis=1)
    return EnvironmentTables(texels, rows, columns, _guides(rows), _guides(columns), mean)

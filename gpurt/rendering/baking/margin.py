"""Dilating a baked texture around its uv islands, so that filtered lookups at their edges read no empty texel."""

from __future__ import annotations

import numpy as np

from ...backends.base import Array

_NEIGHBOURS = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]
_WRAPPED_WEIGHT = 1e-6
"""A neighbour across the image's border counts only if there is no other, which suits both repeating and clamping."""


def dilate(image: Array, filled: Array, margin: int) -> None:
    """Adds `margin` rings in place, each texel the mean of its filled neighbours. `image` has an axis for channels."""
    height, width = filled.shape
    for _ in range(margin):
        near = filled | np.roll(filled, 1, axis=0) | np.roll(filled, -1, axis=0)
        y, x = np.nonzero((near | np.roll(near, 1, axis=1) | np.roll(near, -1, axis=1)) & ~filled)
        if not len(y):
            return
        sums, totals = np.zeros((len(y), image.shape[2])), np.zeros(len(y))
        for down, across in _NEIGHBOURS:
            row, column = (y + down) % height, (x + across) % width
            is_wrapped = (row != y + down) | (column != x + across)
            weights = filled[row, column] * np.where(is_wrapped, _WRAPPED_WEIGHT, 1.0) / (down**2 + across**2)
            sums += weights[:, None] * image[row, column]
            totals += weights
        image[y, x], filled[y, x] = sums / totals[:, None], True

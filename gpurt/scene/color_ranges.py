"""Telling whether colours run to 1, 255 or 65535, where their type does not say."""

from __future__ import annotations

import numpy as np

from ..errors import warn
from .fields import Array

_STRAY_SHARE = 0.05
"""Whole numbers may be a dark picture with a few bright spots. Up to this share of bright rows are taken for strays."""


def white_of(rows: Array) -> float:
    """The range that most of the values other than 0 need, so that a stray value does not decide it."""
    for white, least in ((65535.0, 1024), (255.0, 2)):
        if (above := rows >= least).any():
            is_most = 2 * np.count_nonzero(above) > np.count_nonzero(rows)
            is_common = np.count_nonzero(above.any(axis=1)) > max(1.0, _STRAY_SHARE * len(rows))
            if is_most or (is_common and bool((rows == np.floor(rows)).all())):
                return white
    return 1.0


def as_fractions(rows: Array, white: float, place: object) -> Array:
    """From 0 to 1. Values that are out of range by more than rounding give a warning."""
    shares = rows / white
    if shares.size and not (shares.min() >= -0.01 and shares.max() <= 1.01):
        count = np.count_nonzero((shares < -0.01) | (shares > 1.01))
        warn(f"{place}: colours are read as 0 to {white:g}, and values outside that are clamped ({count:,} in all)")
    fractions: Array = np.clip(shares, 0.0, 1.0)
    return fractions


def from_whole_numbers(rows: Array, place: object) -> Array:
    """RGB or RGBA as floats from 0 to 1. uint8 always runs to 255, and so do colours whose alpha does."""
    if rows.dtype == np.uint8:
        return rows / np.float32(255)
    colors, alpha = rows[:, :3], rows[:, 3:]
    white, opaque = white_of(colors), white_of(alpha)
    white = max(white, opaque)
    opaque = 1.0 if opaque == 1.0 else white
    return np.hstack([as_fractions(colors, white, place), as_fractions(alpha, opaque, place)])

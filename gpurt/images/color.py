"""Between linear light and what a screen is sent."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def srgb_to_linear(encoded: Array) -> Array:
    return np.where(encoded <= 0.04045, encoded / 12.92, ((np.maximum(encoded, 0.04045) + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(linear: Array) -> Array:
    linear = np.clip(linear, 0.0, 1.0)
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1.0 / 2.4) - 0.055)


def filmic(linear: Array) -> Array:
    """A curve that keeps middle grey and hue, rolls highlights off toward 1, and lets the brightest fade to white."""
    linear = np.maximum(linear, 0.0).astype(np.float64)
    peak = linear.max(axis=-1, keepdims=True)
    raised = (peak / 0.18) ** 1.2
    mapped = raised / (raised + 0.82 / 0.18)
    hue = linear / np.where(peak > 0.0, peak, 1.0)
    shown: Array = mapped * (hue + (1.0 - hue) * mapped**6)
    return shown


def to_bytes(values: Array) -> Array:
    """0 to 1 as 0 to 255."""
    rounded: Array = (np.clip(values, 0.0, 1.0) * 255.0 + 0.5).astype(np.uint8)
    return rounded


def display(linear: Array, exposure: float = 0.0, tonemap: str = "srgb") -> Array:
    """8-bit sRGB. `exposure` is in stops."""
    with np.errstate(over="ignore"):
        exposed = np.minimum(linear * np.float32(2.0**exposure), np.float32(1e30))
    return to_bytes(linear_to_srgb(filmic(exposed) if tonemap == "filmic" else exposed))

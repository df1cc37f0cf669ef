"""Data as pictures for people to look at. Where there is no data they are black."""

from __future__ import annotations

import numpy as np

from .color import Array, to_bytes

_RAMP = np.array([(0.13, 0.09, 0.35), (0.16, 0.38, 0.62), (0.2, 0.66, 0.56), (0.75, 0.83, 0.3), (1.0, 0.96, 0.8)])
"""Its lightness rises all the way."""


def _stretched(values: Array) -> Array:
    """Finite values from 0 to 1, with the outer hundredths clipped so that a horizon does not flatten the rest."""
    known = values[np.isfinite(values)].astype(np.float64)
    low, high = np.quantile(known, (0.01, 0.99)) if known.size else (0.0, 0.0)
    if known.size and high == low:
        low, high = known.min(), known.max()
    if high - low <= 1e-6 * max(abs(low), abs(high)) * (values.dtype != np.float64):
        return np.full(values.shape, 0.5)
    shares: Array = (np.nan_to_num(values, posinf=0.0, neginf=0.0) - low) / (high - low)
    return shares.clip(0.0, 1.0)


def _evened(values: Array) -> Array:
    """Values with a long tail, such as depths up to a horizon, become their ranks, which use all the colours."""
    known = values[np.isfinite(values)].astype(np.float64)
    steps = np.quantile(known, np.linspace(0.0, 1.0, 101)) if known.size else np.zeros(101)
    if steps[99] - steps[1] <= max(4.0 * (steps[75] - steps[25]), 1e-5 * np.abs(steps).max()):
        return values
    steps = np.unique(steps)
    return np.where(np.isfinite(values), np.interp(values, steps, np.arange(len(steps))), values)


def show_amounts(values: Array) -> Array:
    """From dark blue for the least to pale yellow for the most."""
    shares, stops = _stretched(values), np.linspace(0.0, 1.0, len(_RAMP))
    colors = np.stack([np.interp(shares, stops, channel) for channel in _RAMP.T], axis=-1)
    return to_bytes(colors * np.isfinite(values)[..., None])


def show_ids(ids: Array) -> Array:
    """A colour for each id, the same in every picture. Steps of irrational size keep neighbouring ids far apart."""
    steps = np.array([0x9E3779B97F4A7C15, 0xC13FA9A902A6328F, 0x91E10DA5C79E7B1D], np.uint64)
    hue, saturation, value = np.moveaxis(ids.astype(np.uint64)[..., None] * steps / 2.0**64, -1, 0)[..., None]
    pure = np.clip(np.abs((6.0 * hue + [0.0, 4.0, 2.0]) % 6.0 - 3.0) - 1.0, 0.0, 1.0)
    return to_bytes((1.0 - 0.4 * value) * (1.0 - (0.8 - 0.4 * saturation) * (1.0 - pure)) * (ids >= 0)[..., None])


def show_directions(vectors: Array) -> Array:
    return to_bytes((0.5 + 0.5 * vectors) * vectors.any(axis=-1, keepdims=True))


def show_coordinates(uv: Array) -> Array:
    """u in red and v in green, repeating outside 0 to 1."""
    wrapped = np.nan_to_num(np.where((uv >= 0.0) & (uv <= 1.0), uv, uv - np.floor(uv)))
    return to_bytes(np.concatenate([wrapped, np.zeros_like(wrapped[..., :1])], axis=-1))


def show_flow(flow: Array) -> Array:
    """The hue is the direction, with red to the right. No motion is white, and the fastest hundredth is saturated."""
    known, (x, y) = np.isfinite(flow).all(axis=-1, keepdims=True), np.moveaxis(flow[..., None], -2, 0)
    speed = np.where(known, np.hypot(x, y), 0.0)
    hue = np.where(known, np.arctan2(y, x), 0.0) * (3.0 / np.pi)
    pure = np.clip(np.abs((hue + np.array([0.0, 4.0, 2.0])) % 6.0 - 3.0) - 1.0, 0.0, 1.0)
    return to_bytes((1.0 - np.minimum(1.0, speed / max(np.quantile(speed, 0.99), 0.1)) * (1.0 - pure)) * known)


def show_points(points: Array) -> Array:
    """x, y and z in red, green and blue, each over its own range."""
    colors = np.stack([_stretched(_evened(points[..., axis])) for axis in range(3)], axis=-1)
    return to_bytes(colors * np.isfinite(points))


def show_data(name: str, values: Array) -> Array:
    """8-bit RGB of a pass that is not a colour."""
    if name.endswith("_id"):
        return show_ids(values)
    if name == "flow":
        return show_flow(values)
    if name.endswith("normal"):
        return show_directions(values)
    if values.ndim == 2:
        return show_amounts(_evened(values))
    return show_coordinates(values) if values.shape[-1] == 2 else show_points(values)

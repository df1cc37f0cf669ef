"""Numbers as colours, for meshes and point clouds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.device_arrays import detached, is_on_device, to_host
from ..errors import GpurtError
from ..images.color import linear_to_srgb, srgb_to_linear
from ..limits import check_memory
from .fields import Array, converted, floats, invalid_value, number, numeric, optional, rgb, suggestion

ColorMap = str | ArrayLike | Callable[[Array], Any]

COLOR_MAPS = {
    "viridis": "440154 481769 472a7a 433d84 3d4e8a 355e8d 2e6d8e 297b8e 23898e 1f978b 21a585 2eb37c 46c06f 65cb5e"
    " 89d548 b0dd2f d8e219 fde725",
    "inferno": "000004 0a0722 1e0c45 380962 510e6c 69166e 801f6c 982766 b0315b c63d4d d94d3d e9612b f47918 fa9407"
    " fcb014 f8cd37 f2ea69 fcffa4",
    "coolwarm": "3b4cc0 4c66d6 5f7fe8 7396f5 88abfd 9dbdff b1cbfc c4d5f3 d5dbe5 e4d9d2 f0cdbb f6bea4 f7aa8c f39475"
    " e97a5f dc5d4a ca3b37 b40426",
    "gray": "000000 ffffff",
}
"""Evenly spaced sRGB colours.

The first three are every 15th of the 256 colours that Matplotlib has for van der Walt and Smith's viridis and inferno,
and for Moreland's diverging map.
"""
_SAMPLES = 256


def _stops(colormap: Any) -> Array:
    """Rows of sRGB from 0 to 1."""
    if isinstance(colormap, str):
        if colormap not in COLOR_MAPS:
            raise GpurtError(f"there is no colormap {colormap!r}{suggestion(colormap, COLOR_MAPS)}")
        return np.frombuffer(bytes.fromhex(COLOR_MAPS[colormap]), np.uint8).reshape(-1, 3) / 255.0
    given = colormap(np.linspace(0.0, 1.0, _SAMPLES)) if callable(colormap) else colormap
    stops = converted("colormap", floats(-1, -1, low=0.0, high=1.0), given)
    if len(stops) < 2 or stops.shape[1] not in (3, 4):
        raise GpurtError(f"colormap must be a name, or give two colours or more, not an array of shape {stops.shape}")
    return stops[:, :3] if callable(colormap) else linear_to_srgb(stops[:, :3])


def _limits(value: Any) -> tuple[float | None, float | None]:
    try:
        low, high = (None, None) if value is None else map(optional(number(-1e300, 1e300)), value)
    except (TypeError, ValueError):
        raise invalid_value("(low, high), each a finite number or None", value) from None
    return low, high


def _scalars(value: Any) -> Array:
    """float64, with NaN for what is masked."""
    array = numeric(value, "an array of numbers", "fiub")
    check_memory(64 * array.size, f"a colour for each of {array.size:,} values", "pass fewer")
    return np.where(np.ma.getmask(value), np.nan, array.astype(np.float64))


def _shares(values: Array, low: float | None, high: float | None) -> Array:
    """Where each value lies from `low` to `high`. If those are one number, it is the middle."""
    finite = values[np.isfinite(values)]
    least, most = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    start = low if low is not None else least if high is None else min(least, high)
    end = high if high is not None else max(most, start)
    with np.errstate(over="ignore"):
        offsets = values / 2.0 - start / 2.0  # Halved, so that no difference overflows.
        shares: Array = offsets / span if (span := end / 2.0 - start / 2.0) else 0.5 + np.sign(offsets)
    return shares


def map_colors(
    values: ArrayLike,
    colormap: ColorMap = "viridis",
    limits: tuple[float | None, float | None] | None = None,
    nan_color: ArrayLike = 0.2,
) -> Array:
    """A linear colour (..., 3) for each number.

    `colormap` is viridis, inferno, coolwarm or gray, a list of evenly spaced linear colours, or a function from 0..1 to
    sRGB, such as one of Matplotlib's maps. `limits` are the values at its two ends, by default the least and the
    greatest that are finite. Values past them take the ends' colours. NaN and masked values take `nan_color`.
    """
    scalars = converted("values", _scalars, to_host("values", values) if is_on_device(values) else detached(values))
    stops, missing = _stops(colormap), converted("nan_color", rgb(1.0), nan_color)
    shares, places = _shares(scalars, *converted("limits", _limits, limits)), np.linspace(0.0, 1.0, len(stops))
    colors = srgb_to_linear(np.stack([np.interp(shares, places, channel) for channel in stops.T], axis=-1))
    return np.where(np.isnan(scalars)[..., None], missing, colors).astype(np.float32)

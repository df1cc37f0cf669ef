"""The `cost` pass as a picture."""

from __future__ import annotations

import numpy as np

from .color import Array

COUNTS = ("nodes visited", "shapes tested")
_RAMP = np.array([(8, 8, 32), (56, 24, 128), (168, 40, 120), (240, 104, 48), (252, 200, 64), (255, 255, 224)])
"""It grows lighter all the way, so it reads in grey too."""
_LEAST_WIDTH, _PAD, _LINE, _BAR = 144, 8, 16, 10
_PAPER, _INK = (24, 24, 24), (235, 235, 235)


def _colors(shares: Array) -> Array:
    stops = np.linspace(0.0, 1.0, len(_RAMP))
    return np.stack([np.interp(shares, stops, channel) for channel in _RAMP.T], axis=-1).round().astype(np.uint8)


def _top_of_scale(counts: Array) -> int:
    """An even, round number that all but one pixel in 500 stay within."""
    high = max(2.0, float(np.quantile(counts, 0.998)))
    unit: int = 10 ** int(np.log10(high))
    return next(top for tenths in (10, 12, 16, 20, 30, 40, 50, 60, 80, 100) if (top := tenths * unit // 20 * 2) >= high)


def heat_map(cost: Array, tops: tuple[int, int] | None = None) -> Array:
    """A cost pass as sRGB bytes: a panel for each count, with its legend below. `tops` fixes where the scales end."""
    from PIL import Image, ImageDraw, ImageFont

    height, width = cost.shape[:2]
    panel, font = max(width, _LEAST_WIDTH), ImageFont.load_default(11)
    picture = Image.new("RGB", (2 * panel + _PAD, height + 2 * _LINE + _BAR + _PAD), _PAPER)
    draw = ImageDraw.Draw(picture)
    for index, name in enumerate(COUNTS):
        counts, left = cost[..., index], index * (panel + _PAD)
        top = max(1, tops[index]) if tops else _top_of_scale(counts)
        picture.paste(Image.fromarray(_colors(counts / top)), (left, 0))
        start, stop, line = left + _PAD, left + panel - _PAD, height + _LINE + _BAR + 4
        draw.text((start, height + 2), f"{name}, mean {counts.mean():,.1f}", _INK, font)
        bar = _colors(np.tile(np.linspace(0.0, 1.0, stop - start), (_BAR, 1)))
        picture.paste(Image.fromarray(bar), (start, height + _LINE + 2))
        draw.text((start, line), "0", _INK, font, "la")
        draw.text(((start + stop) // 2, line), f"{top / 2:,.10g}", _INK, font, "ma")
        draw.text((stop, line), f"{top:,}" + "+" * int(counts.max() > top), _INK, font, "ra")
    return np.array(picture)

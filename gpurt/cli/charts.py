"""Bar charts, as pictures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.base import Array

_NAMES, _PANEL, _BAR, _ROW, _TOP, _PAD = 124, 200, 124, 20, 58, 12
"""Widths and heights in pixels."""
_INK, _PLAIN, _BEST = (32, 32, 32), (150, 170, 196), (226, 112, 40)
OUTLIER = 20.0
"""A bar this many times as long as the median is broken off, so that the others can be compared."""


class Panel(NamedTuple):
    """A value and its label for each row."""

    title: str
    values: Sequence[float]
    labels: Sequence[str]
    more_is_better: bool = False


def bar_chart(title: str, names: Sequence[str], panels: Sequence[Panel], across: int = 4) -> Array:
    """sRGB bytes: the panels in lines of `across`, each on a linear scale from zero, with its best bar picked out."""
    from PIL import Image, ImageDraw, ImageFont

    line_height, lines = len(names) * _ROW + 2 * _ROW, -(-len(panels) // across)
    size = _NAMES + min(across, len(panels)) * _PANEL + _PAD, _TOP + lines * line_height - 2 * _ROW + _PAD
    picture, font = Image.new("RGB", size, "white"), ImageFont.load_default(13)
    draw = ImageDraw.Draw(picture)
    draw.text((_PAD, _PAD // 2), title, _INK, ImageFont.load_default(15))
    for index, panel in enumerate(panels):
        left, top = _NAMES + index % across * _PANEL, _TOP + index // across * line_height
        values = np.array(panel.values, float)
        full = values[values <= OUTLIER * np.median(values)].max() or 1.0
        best = values.max() if panel.more_is_better else values.min()
        draw.text((left, top - _ROW), panel.title, _INK, font)
        for row, (name, value, label) in enumerate(zip(names, values, panel.labels, strict=True)):
            middle, right = top + row * _ROW + _ROW // 2, left + round(_BAR * min(1.0, value / full))
            if index % across == 0:
                draw.text((left - 8, middle), name, _INK, font, "rm")
            draw.rectangle((left, middle - 7, right, middle + 6), _BEST if value == best else _PLAIN)
            if value > full:
                draw.line((right - 18, middle + 8, right - 10, middle - 9), "white", 4)
            draw.text((right + 5, middle), label, _INK, font, "lm")
    return np.array(picture)

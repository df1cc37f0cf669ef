"""Mitsuba's `linearcurve` and `bsplinecurve`: a text file of x, y, z and radius, with a blank line after each curve."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ... import limits
from ...errors import GpurtError
from ...scene import Curves
from ...scene.fields import LARGEST, Array
from ...scene.transforms import transform_points
from ..common.files import read_text
from ..common.scanner import Text
from ..common.spline_curves import CURVE_POINTS, cubic_spans, flattened
from .plugin import Plugin

LEAST_POINTS = {"linearcurve": 2, "bsplinecurve": 4}


def _control_points(path: Path, least: int) -> tuple[Array, Array]:
    """The rows, and how many each curve has."""
    text = Text(path, read_text(path).encode())
    numbers = text.numbers(0)
    place = numbers.places_from(0)
    if not len(numbers.values):
        raise GpurtError(f"{path}: this file has no control points")
    if (wrong := np.flatnonzero(numbers.lengths != 4)).size:
        raise GpurtError(f"{place(wrong[0])}: a control point needs 4 numbers: x, y, z and a radius")
    rows = numbers.values.reshape(-1, 4)
    if not (fits := (np.abs(rows) <= LARGEST).all(axis=1) & (rows[:, 3] >= 0.0)).all():
        raise GpurtError(f"{place(int(fits.argmin()))}: a control point must be finite, and its radius not negative")
    gaps = np.fromiter((gap.start() for gap in re.finditer(rb"\n[ \t]*+\n\s*+", text.content)), np.int64)
    bounds = np.unique(np.concatenate([[0, len(rows)], np.searchsorted(numbers.offsets, gaps)]))
    if (short := np.flatnonzero(np.diff(bounds) < least)).size:
        raise GpurtError(f"{place(bounds[short[0]])}: this curve needs at least {least} control points")
    return rows, np.diff(bounds)


class CurveFiles:
    """A file that is used many times is parsed once."""

    def __init__(self) -> None:
        self._read: dict[tuple[Path, int], tuple[Array, Array]] = {}

    def curves(self, plugin: Plugin, transform: Array) -> Curves:
        """As in Mitsuba, the transform moves the control points and leaves the radii as they are."""
        key = plugin.source.find(plugin.string("filename"), plugin.element.place), LEAST_POINTS[plugin.type]
        if key not in self._read:
            self._read[key] = _control_points(*key)
        rows, counts = self._read[key]
        points = transform_points(transform, rows[:, :3])
        if plugin.type == "bsplinecurve":
            return flattened(*cubic_spans(np.column_stack([points, rows[:, 3]]), counts, "bspline", 3))
        limits.spend(CURVE_POINTS, len(rows))
        return Curves(points, counts, rows[:, 3])

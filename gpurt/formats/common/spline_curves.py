"""Bezier curves and uniform B-splines, flattened to the straight segments that `Curves` has."""

from __future__ import annotations

import numpy as np

from ... import limits
from ...scene import Curves
from ...scene.fields import Array
from .scanner import runs

CURVE_POINTS = limits.Budget("points on curves", 2**22, 4, "place instances of the curves that repeat")
_TOLERANCE, _MOST_STEPS = 0.02, 64
"""How far a segment may stray, as a share of its span's largest radius, and the most segments for one span."""
_TO_CUBIC_BEZIER = {
    ("bezier", 3): np.eye(4),
    ("bezier", 2): np.array([(3, 0, 0), (1, 2, 0), (0, 2, 1), (0, 0, 3)]) / 3.0,
    ("bspline", 3): np.array([(1, 4, 1, 0), (0, 4, 2, 0), (0, 2, 4, 0), (0, 1, 4, 1)]) / 6.0,
    ("bspline", 2): np.array([(3, 3, 0), (1, 5, 0), (0, 5, 1), (0, 3, 3)]) / 6.0,
}


def cubic_spans(controls: Array, counts: Array, basis: str, degree: int) -> tuple[Array, Array]:
    """The four Bezier control rows of each span, and how many spans each curve has. It takes `counts` of `controls`."""
    stride = degree if basis == "bezier" else 1
    span_counts = (counts - 1 - degree) // stride + 1
    firsts = runs(np.cumsum(counts) - counts, span_counts, stride)
    return _TO_CUBIC_BEZIER[basis, degree] @ controls[firsts[:, None] + np.arange(degree + 1)], span_counts


def flattened(spans: Array, span_counts: Array) -> Curves:
    """`spans` is (n, 4, 4): cubic Bezier control rows of x, y, z and radius.

    By Wang's formula, n even steps stay within 3/4 of the largest second difference, over n squared.
    """
    bend = np.linalg.norm(np.diff(spans, 2, axis=1), axis=2).max(axis=1)
    allowed = np.maximum(_TOLERANCE * spans[:, :, 3].max(axis=1), 1e-30)
    steps = np.ceil(np.sqrt(0.75 * bend / allowed)).clip(1, _MOST_STEPS).astype(np.int64)
    ends, sizes = np.cumsum(span_counts), steps.copy()
    sizes[ends - 1] += 1  # Only a curve's last span has a point at its far end.
    limits.spend(CURVE_POINTS, int(sizes.sum()))
    owners = np.repeat(np.arange(len(spans)), sizes)
    t = (runs(np.zeros_like(sizes), sizes) / steps[owners])[:, None]
    rows = np.zeros((len(owners), 4))
    for index, factor in enumerate((1.0, 3.0, 3.0, 1.0)):
        rows += factor * t**index * (1.0 - t) ** (3 - index) * spans[owners, index]
    return Curves(rows[:, :3], np.add.reduceat(sizes, ends - span_counts), rows[:, 3])

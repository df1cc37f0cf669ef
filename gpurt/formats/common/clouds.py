"""From a file's points and lines to `Points` and `Curves`, with a radius where the file gives none."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from ...errors import GpurtError, at, warn
from ...scene import Curves, ImageTexture, Material, Points, Scene, map_colors
from ...scene.fields import LARGEST, Array
from .assembly import Place, coordinate_problem
from .files import scene_name

_LINE_RADIUS, _LARGEST_BALL = 0.0015, 0.02
"""As shares of the model's diagonal. Without the limit, a few loose points would swell until they touched."""
_GREYS = [(0.12,) * 3, (0.9,) * 3]
_skipped = ContextVar("skipped", default=False)


@contextmanager
def skipping_points_and_curves(is_skipping: bool) -> Iterator[None]:
    token = _skipped.set(is_skipping)
    try:
        yield
    finally:
        _skipped.reset(token)


def skips_points_and_curves() -> bool:
    """Whether those among a file's surfaces are left out, as a checkpoint from before they were read needs."""
    return _skipped.get()


def diagonal(positions: Array) -> float:
    return float(np.linalg.norm([float(column.max()) - float(column.min()) for column in positions.T]))


def points_of(positions: Array, colors: Array | None, size: float | None = None) -> Points:
    """`size` is the diagonal of the model, if that has more than these points."""
    points = Points(positions, None, colors)
    if 1e-15 < (largest := _LARGEST_BALL * (size or diagonal(points.positions))) < points.radii:
        points.radius = largest
    return points


def lines_of(positions: Array, counts: Array, colors: Array | None, size: float | None = None) -> Curves:
    return Curves(positions, counts, max(1e-15, _LINE_RADIUS * (size or diagonal(positions) or 1.0)), colors)


def usable_rows(positions: Array, place: Place) -> Array | slice:
    """The points that are finite. Scanners mark those that they missed, which may be most of them."""
    if -LARGEST <= float(positions.min()) <= float(positions.max()) <= LARGEST:
        return slice(None)
    is_valid = np.asarray((np.abs(positions.astype(np.float64)) <= LARGEST).all(axis=1))
    problem = coordinate_problem(place(first := int(is_valid.argmin())), positions[first].astype(np.float64))
    if not is_valid.any():
        raise GpurtError(problem)
    warn(f"{problem}; such points are skipped ({np.count_nonzero(~is_valid):,} in all)")
    return is_valid


def intensity_colors(values: Array) -> Array | None:
    """Greys, or None if the values do not vary. Intensity has no agreed range, and a few glints must not set it."""
    known = values[np.isfinite(values)].astype(np.float64).clip(-LARGEST, LARGEST)
    low, high = np.percentile(known[:: 1 + len(known) // 50_000], (1, 99)) if len(known) else (0.0, 0.0)
    return map_colors(values, _GREYS, (float(low), float(high))) if low < high else None


def cloud_model(path: Path, positions: Array, colors: Array | None, place: Place, radii: Array | None = None) -> Scene:
    """The scene of a file that holds only points."""
    rows, scene = usable_rows(positions, place), Scene(default_lighting=True)
    colors = None if colors is None else colors[rows]
    with at(path):
        if radii is None or not radii[rows].any():
            points = points_of(positions[rows], colors)
        else:
            points = Points(positions[rows], radii[rows], colors)
    scene.add(points, name=scene_name(path))
    return scene


def has_images(material: Material) -> bool:
    return any(has_images(p) if isinstance(p, Material) else isinstance(p, ImageTexture) for p in material.parts())

"""Shapes that are arrays of many small things: point clouds, and curves such as hair and wires."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import GpurtError
from .color_maps import ColorMap, map_colors
from .device_fields import CopiedField
from .fields import Array, Field, InvalidValue, floats, optional
from .shapes import Shape, color_rows, extent, indices
from .spacing import typical_spacing

MAX_POINTS = 2**26
_RADIUS_PER_SPACING = 0.72
"""Balls this large on a square grid leave no gaps."""


def _positions(value: Any) -> Array:
    array = floats(-1, 3)(value)
    if len(array) > MAX_POINTS:
        raise InvalidValue(f"has {len(array):,} rows; the limit is {MAX_POINTS:,}")
    return array


def _radius(value: Any) -> Array | float:
    """One for all, or one for each point, which may be 0 as at the tip of a hair."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return floats(-1, low=0.0)(value)
    return extent(value)


class _Cloud(Shape, abstract=True):
    radius: Any
    colors: Any

    def _check_rows(self, count: int) -> None:
        for name in ("radius", "colors"):
            if isinstance(rows := getattr(self, name), np.ndarray) and len(rows) != count:
                raise GpurtError(f"{type(self).__name__}.{name} has {len(rows):,} rows, but there are {count:,} points")

    def _point_count(self) -> int:
        raise NotImplementedError

    def colored(
        self,
        values: ArrayLike,
        colormap: ColorMap = "viridis",
        limits: tuple[float | None, float | None] | None = None,
        nan_color: ArrayLike = 0.2,
    ) -> Self:
        """A copy whose `colors` show a number for each point, as `map_colors` colours it."""
        colors = map_colors(values, colormap, limits, nan_color)
        if colors.shape[:-1] != (count := self._point_count(),):
            raise GpurtError(
                f"values must have one number for each of {count:,} points, not the shape {colors.shape[:-1]}"
            )
        return replace(self, colors=colors)


@dataclass(eq=False, repr=False)
class Points(_Cloud):
    """A ball at each position. `radius` is one number or one for each, and by default follows from their spacing.

    `colors` has a row for each, as a mesh's has. A hit's `face_id` is the row of its point.
    """

    positions: Field[Array] = CopiedField(_positions)
    radius: Field[Array | float | None] = CopiedField(optional(_radius), None)
    colors: Field[Array | None] = CopiedField(optional(color_rows("Points.colors")), None)

    _chosen = (np.empty((0, 3)), 1.0)
    """The positions for which a radius was last chosen, and that radius."""

    def check(self) -> None:
        self._check_rows(len(self.positions))

    def _point_count(self) -> int:
        return len(self.positions)

    @property
    def radii(self) -> Array | float:
        """`radius`, or else the one that is chosen: just enough to close the gaps in an evenly scanned surface."""
        if self.radius is not None:
            return self.radius
        if self._chosen[0] is not self.positions:
            self._chosen = self.positions, max(1e-15, _RADIUS_PER_SPACING * typical_spacing(self.positions) or 1.0)
        return self._chosen[1]

    def __repr__(self) -> str:
        return f"Points({len(self.positions):,} points)"


@dataclass(eq=False, repr=False)
class Curves(_Cloud):
    """Round tubes along polylines. Each curve takes as many consecutive `points` as its row of `counts` says.

    `radius` is one number or one for each point, and `colors` has a row for each point. Both vary linearly between
    points. A hit's `face_id` is the row of the first point of its segment.
    """

    points: Field[Array] = CopiedField(_positions)
    counts: Field[Array] = CopiedField(indices())
    radius: Field[Array | float] = CopiedField(_radius)
    colors: Field[Array | None] = CopiedField(optional(color_rows("Curves.colors")), None)

    def check(self) -> None:
        if (self.counts < 2).any():
            row = int(np.argmax(self.counts < 2))
            raise GpurtError(f"Curves.counts has {self.counts[row]} in row {row}, but a curve needs at least 2 points")
        if (total := int(self.counts.sum(dtype=np.int64))) != len(self.points):
            raise GpurtError(f"Curves.counts add up to {total:,}, but there are {len(self.points):,} points")
        self._check_rows(len(self.points))

    def _point_count(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"Curves({len(self.counts):,} curves, {len(self.points):,} points)"


def centers_of(cloud: Points | Curves) -> Array:
    return cloud.positions if isinstance(cloud, Points) else cloud.points

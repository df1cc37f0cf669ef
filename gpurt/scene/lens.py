"""OpenCV's radial-tangential and fisheye distortion, in float64. `kernels/lens.py` is the same for renders."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import GpurtError
from .fields import Array, InvalidValue, floats, invalid_value, numeric

LARGEST_COEFFICIENT = 1e6
_MOST_STEPS, _BLOCK = 100, 1 << 15
_CONVERGED, _NEAR_ENOUGH = 1e-14**2, 1e-10**2
"""Squared residuals, relative to the distorted point's distance from the axis."""


def coefficients(value: Any) -> Array:
    """The converter for `Camera.distortion`. It also takes one row or one column, as OpenCV returns them."""
    expected = "4, 5 or 8 of OpenCV's distortion coefficients"
    given = numeric(value, expected)
    if given.size not in (4, 5, 8, 12, 14) or given.ndim > 2 or given.size not in given.shape:
        raise invalid_value(expected, value)
    if given.ravel()[8:].any():
        raise InvalidValue("has thin-prism or tilt terms, which are not modelled; calibrate without them")
    return floats(-1, low=-LARGEST_COEFFICIENT, high=LARGEST_COEFFICIENT)(given.ravel()[:8])


class Lens(NamedTuple):
    """A radial gain of (1 + n1 r^2 + ...) / (1 + d1 r^2 + ...), and tangential terms. Points are (right, up).

    The model holds up to r^2 = `squared_range`. Past that it folds back, so that two directions would share a pixel.
    """

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]
    tangential: tuple[float, ...]
    squared_range: float

    def _evaluate(self, x: Array, y: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
        """The distorted point, its symmetric Jacobian's xx, xy and yy, and whether the model holds there."""
        (n1, n2, n3, n4), (d1, d2, d3), s = self.numerator, self.denominator, x * x + y * y
        p_up, p_right = -self.tangential[0], self.tangential[1]  # OpenCV's y points down.
        below = 1.0 + s * (d1 + s * (d2 + s * d3))
        gain = (1.0 + s * (n1 + s * (n2 + s * (n3 + s * n4)))) / below
        slope = 2.0 * (n1 + s * (2 * n2 + s * (3 * n3 + s * 4 * n4)) - gain * (d1 + s * (2 * d2 + s * 3 * d3))) / below
        gain = gain + 2.0 * (p_up * y + p_right * x)
        xx, yy = gain + x * (x * slope + 4.0 * p_right), gain + y * (y * slope + 4.0 * p_up)
        xy = x * y * slope + 2.0 * (p_up * x + p_right * y)
        holds = (s < self.squared_range) & (xx > 0.0) & (xx * yy > xy * xy)
        return x * gain + p_right * s, y * gain + p_up * s, xx, xy, yy, holds

    def distort(self, points: Array) -> Array:
        """NaN where the model does not hold."""
        with np.errstate(all="ignore"):
            x, y, *_, holds = self._evaluate(points[..., 0], points[..., 1])
        return np.where(holds[..., None], np.stack([x, y], axis=-1), np.nan)

    def undistort(self, points: Array) -> Array:
        """NaN where the lens sends no point."""
        seen, found = points.reshape(-1, 2), np.empty((points.size // 2, 2))
        with np.errstate(all="ignore"):
            for first in range(0, len(seen), _BLOCK):
                found[first : first + _BLOCK] = self._solve(seen[first : first + _BLOCK].T).T
        return found.reshape(points.shape)

    def _solve(self, seen: Array) -> Array:
        """Newton's method with a backtracking line search, for columns (x, y). Each round drops those that are done."""
        size: Array = (seen * seen).sum(axis=0)
        columns: Array = np.arange(len(size))
        found, point, step, residual = np.full(seen.shape, np.nan), np.zeros_like(seen), seen, size
        for _ in range(_MOST_STEPS):
            trial = point + step
            x, y, xx, xy, yy, holds = self._evaluate(*trial)
            off_x, off_y = seen[0] - x, seen[1] - y
            off = off_x * off_x + off_y * off_y
            is_better, newton = holds & (off < residual), np.array([yy * off_x - xy * off_y, xx * off_y - xy * off_x])
            # Near a fold the step is huge, so it is limited to the point's own distance from the axis.
            newton /= np.maximum(xx * yy - xy * xy, np.hypot(*newton) / np.hypot(*trial))
            point, step = np.where(is_better, trial, point), np.where(is_better, newton, 0.5 * step)
            residual = np.where(is_better, off, residual)
            is_done = np.isfinite(size) & (residual <= np.where(is_better, _CONVERGED, _NEAR_ENOUGH) * size)
            found[:, columns[is_done]] = point[:, is_done]
            if not (left := np.isfinite(size) & ~is_done).any():
                break
            if not left.all():
                seen, size, columns, point, step, residual = (
                    array[..., left] for array in (seen, size, columns, point, step, residual)
                )
        return found

    def undistorted_bounds(self, corners: Array) -> Array:
        """Four points whose box holds all that is seen inside the quadrilateral with these four corners, in order."""
        border = self.undistort(np.linspace(corners, np.roll(corners, 1, axis=0), 1024).reshape(-1, 2))
        if np.isnan(border).any():
            border = np.array([[-1.0, -1.0], [1.0, 1.0]]) * min(1e6, math.sqrt(self.squared_range))
        margin = 0.01 * np.ptp(border, axis=0)
        return np.array([border.min(axis=0) - margin, border.max(axis=0) + margin] * 2)


def _first_root(polynomial: Polynomial) -> float:
    """The least positive root. Terms too small to matter are dropped, since dividing by them would overflow."""
    roots = polynomial.trim(1e-30).roots()
    return float(min(roots.real[(roots.imag == 0.0) & (roots.real > 0.0)], default=math.inf))


@functools.lru_cache(64)
def _lens(is_fisheye: bool, given: tuple[float, ...]) -> Lens:
    k1, k2, p1, p2, k3, k4, k5, k6 = (*given, *[0.0] * 8)[:8]
    if is_fisheye:
        lens = Lens((*given, *[0.0] * 4)[:4], (0.0, 0.0, 0.0), (0.0, 0.0), math.pi**2)
    else:
        lens = Lens((k1, k2, k3, 0.0), (k4, k5, k6), (p1, p2), math.inf)
    above, below = Polynomial([1.0, *lens.numerator]), Polynomial([1.0, *lens.denominator])
    growth = above * below + Polynomial([0.0, 2.0]) * (above.deriv() * below - above * below.deriv())
    return lens._replace(squared_range=min(lens.squared_range, _first_root(growth), _first_root(below)))


def lens_of(projection: str, distortion: Array | None) -> Lens | None:
    """A camera's lens, or None if it has no need of one. Raises if the coefficients do not suit the projection."""
    if distortion is None:
        return _lens(True, ()) if projection == "fisheye" else None
    if projection not in ("perspective", "fisheye"):
        raise GpurtError(f"only a perspective or a fisheye Camera can have distortion, and this one is {projection}")
    if projection == "fisheye" and len(distortion) != 4:
        raise GpurtError(f"a fisheye Camera's distortion must be (k1, k2, k3, k4), not {len(distortion)} numbers")
    return _lens(projection == "fisheye", tuple(distortion.tolist()))

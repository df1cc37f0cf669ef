"""OpenCV's lens distortion, and its inverse. `gpurt/scene/lens.py` is the same in float64.

The radial-tangential model distorts a point of the plane at depth 1. The fisheye model distorts a point whose distance
from the axis is its angle from it, and has no tangential terms and no denominator. So one formula serves both.
"""

from typing import NamedTuple

from .lang import device, sqrt
from .layout.render import Lens

MOST_STEPS = 48
"""Of Newton's method, with the halvings of its line search. A usual lens takes about four."""
_CONVERGED, _NEAR_ENOUGH = 3e-7**2, 4e-6**2
"""Squared residuals, relative to the distorted point's distance from the axis."""


class _Distorted(NamedTuple):
    """A distorted point, and the Jacobian there, which is symmetric."""

    x: float
    y: float
    xx: float
    xy: float
    yy: float


@device
def _distort(lens: Lens, x: float, y: float) -> _Distorted:
    s = x * x + y * y
    shrink = 1.0 / (1.0 + s * (lens.d1 + s * (lens.d2 + s * lens.d3)))
    gain = (1.0 + s * (lens.n1 + s * (lens.n2 + s * (lens.n3 + s * lens.n4)))) * shrink
    rise = lens.n1 + s * (2.0 * lens.n2 + s * (3.0 * lens.n3 + s * 4.0 * lens.n4))
    slope = 2.0 * (rise - gain * (lens.d1 + s * (2.0 * lens.d2 + s * 3.0 * lens.d3))) * shrink
    gain += 2.0 * (lens.p1 * y + lens.p2 * x)
    return _Distorted(
        x * gain + lens.p2 * s,
        y * gain + lens.p1 * s,
        gain + x * (x * slope + 4.0 * lens.p2),
        x * y * slope + 2.0 * (lens.p1 * x + lens.p2 * y),
        gain + y * (y * slope + 4.0 * lens.p1),
    )


@device
def undistort(lens: Lens, seen_x: float, seen_y: float) -> tuple[bool, float, float]:
    """Whether the lens sends any point to this one, and that point.

    It is Newton's method with a backtracking line search, from the axis. A step is halved unless it lowers the residual
    and stays where the lens does not fold, since past a fold there are false solutions.
    """
    size = seen_x * seen_x + seen_y * seen_y
    x, y, step_x, step_y, residual, steps = 0.0, 0.0, seen_x, seen_y, size, 0
    while steps < MOST_STEPS and residual > _CONVERGED * size:
        steps += 1
        next_x, next_y = x + step_x, y + step_y
        at, squared = _distort(lens, next_x, next_y), next_x * next_x + next_y * next_y
        off_x, off_y, determinant = seen_x - at.x, seen_y - at.y, at.xx * at.yy - at.xy * at.xy
        off = off_x * off_x + off_y * off_y
        if off < residual and squared < lens.squared_range and at.xx > 0.0 and determinant > 0.0:
            x, y, residual = next_x, next_y, off
            step_x, step_y = at.yy * off_x - at.xy * off_y, at.xx * off_y - at.xy * off_x
            # Near a fold the step is huge, so it is limited to the point's own distance from the axis.
            share = 1.0 / max(determinant, sqrt((step_x * step_x + step_y * step_y) / squared))
        elif residual <= _NEAR_ENOUGH * size:
            share, steps = 0.0, MOST_STEPS
        else:
            share = 0.5
        step_x, step_y = step_x * share, step_y * share
    return residual <= _NEAR_ENOUGH * size, x, y

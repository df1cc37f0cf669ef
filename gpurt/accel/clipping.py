"""Clips a reference to a triangle at a plane, so that its two parts together hold every hit that it held."""

from ..kernels.lang import INF, Vec3, device, maximum, minimum, select
from ..kernels.vectors import ONE, max_component
from .binary import Box
from .triangles import padding


@device
def _side(a: Vec3, b: Vec3, axis: int, plane: float, side: float) -> tuple[Vec3, Vec3]:
    """Bounds on the part of an edge that lies on one side of a plane."""
    from_a, from_b = (a[axis] - plane) * side, (b[axis] - plane) * side
    if max(from_a, from_b) < 0.0:
        return ONE * INF, ONE * -INF
    if min(from_a, from_b) < 0.0:
        a, b = select(from_a < 0.0, b, a), a + (b - a) * (from_a / (from_a - from_b))
    return minimum(a, b), maximum(a, b)


@device
def clip_reference(
    reference: Box, lower: Vec3, upper: Vec3, a: Vec3, b: Vec3, c: Vec3, axis: int, plane: float, side: float
) -> float:
    """Sets `reference` to the bounds of the triangle's part within a box and on one side of a plane.

    Returns their longest side.
    """
    (low_ab, high_ab), (low_bc, high_bc) = _side(a, b, axis, plane, side), _side(b, c, axis, plane, side)
    low_ca, high_ca = _side(c, a, axis, plane, side)
    pad = 2.0 * padding(minimum(minimum(a, b), c), maximum(maximum(a, b), c))
    low = minimum(maximum(lower, minimum(minimum(low_ab, low_bc), low_ca) - pad), upper)
    high = maximum(minimum(upper, maximum(maximum(high_ab, high_bc), high_ca) + pad), low)
    reference.lower, reference.minus_upper = low, -high
    return max_component(high - low)

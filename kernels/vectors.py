"""Vectors, frames, and points held to twice a float's precision."""

from typing import NamedTuple

from .lang import Vec3, device, device_options, fma, maximum, select, sqrt
from .maths import sign

ZERO = Vec3(0.0, 0.0, 0.0)
ONE = Vec3(1.0, 1.0, 1.0)
UNIT_X, UNIT_Y, UNIT_Z = Vec3(1.0, 0.0, 0.0), Vec3(0.0, 1.0, 0.0), Vec3(0.0, 0.0, 1.0)


class Point(NamedTuple):
    """The point high + low.

    On an instanced shape, `high` is the instance's translation, so it cancels exactly when a ray enters the instance.
    """

    high: Vec3
    low: Vec3


class Frame(NamedTuple):
    """The columns of a 3 x 3 matrix."""

    x: Vec3
    y: Vec3
    z: Vec3


@device_options(exact=True)
def dot(a: Vec3, b: Vec3) -> float:
    return fma(a.x, b.x, fma(a.y, b.y, a.z * b.z))


@device
def cross(a: Vec3, b: Vec3) -> Vec3:
    return Vec3(a.y, a.z, a.x) * Vec3(b.z, b.x, b.y) - Vec3(a.z, a.x, a.y) * Vec3(b.y, b.z, b.x)


@device_options(exact=True)
def accurate_cross(a: Vec3, b: Vec3) -> Vec3:
    """A cross product that stays accurate where its two products cancel, as they do for a sliver (Kahan's method)."""
    left, right = Vec3(a.z, a.x, a.y), Vec3(b.y, b.z, b.x)
    product = left * right
    return fma(Vec3(a.y, a.z, a.x), Vec3(b.z, b.x, b.y), -product) - fma(left, right, -product)


@device
def length(v: Vec3) -> float:
    return sqrt(dot(v, v))


@device
def normalize(v: Vec3) -> Vec3:
    return v * (1.0 / length(v))


@device
def max_component(v: Vec3) -> float:
    return max(v.x, v.y, v.z)


@device
def min_component(v: Vec3) -> float:
    return min(v.x, v.y, v.z)


@device
def major_axis(v: Vec3) -> int:
    """The axis of the largest absolute component. A tie goes to the later axis."""
    size = abs(v)
    return select(size.z >= max(size.x, size.y), 2, select(size.y >= size.x, 1, 0))


@device
def normalize_or(v: Vec3, fallback: Vec3) -> Vec3:
    """`normalize` without overflow or underflow. Returns `fallback` for a vector that is zero or not finite."""
    squared = dot(v, v)
    if not 1e-30 < squared < 1e30:
        largest = max_component(abs(v))
        if not (1e-37 < largest < 1e37 and squared >= 0.0):
            return fallback
        v *= 1.0 / largest
        squared = dot(v, v)
    return v * (1.0 / sqrt(squared))


@device
def average(color: Vec3) -> float:
    return (color.x + color.y + color.z) * (1.0 / 3.0)


@device
def mix(a: Vec3, b: Vec3, weight: float) -> Vec3:
    return a + (b - a) * weight


@device
def mix_pairs(first: tuple[Vec3, float], second: tuple[Vec3, float], weight: float) -> tuple[Vec3, float]:
    """Interpolate between two colours, each with a fourth number such as alpha. It is exact at both ends."""
    (color, alpha), (other_color, other_alpha) = first, second
    return color * (1.0 - weight) + other_color * weight, alpha * (1.0 - weight) + other_alpha * weight


@device
def reflect(outgoing: Vec3, normal: Vec3) -> Vec3:
    return normal * (2.0 * dot(outgoing, normal)) - outgoing


@device
def frame_around(normal: Vec3) -> Frame:
    """A right-handed frame whose z is the unit vector `normal` (Duff et al., "Building an Orthonormal Basis")."""
    side = sign(normal.z)
    a = -1.0 / (side + normal.z)
    b = normal.x * normal.y * a
    x = Vec3(1.0 + side * normal.x * normal.x * a, side * b, -side * normal.x)
    return Frame(x, Vec3(b, side + normal.y * normal.y * a, -normal.y), normal)


@device_options(exact=True)
def from_frame(frame: Frame, v: Vec3) -> Vec3:
    """The matrix times `v`."""
    return fma(frame.x, v.x, fma(frame.y, v.y, frame.z * v.z))


@device
def to_frame(frame: Frame, v: Vec3) -> Vec3:
    """The transpose times `v`."""
    return Vec3(dot(frame.x, v), dot(frame.y, v), dot(frame.z, v))


@device_options(exact=True)
def rounded(point: Point) -> Vec3:
    return point.high + point.low


@device_options(exact=True)
def between(start: Point, end: Point) -> Vec3:
    return (end.high - start.high) + (end.low - start.low)


@device
def reciprocal(direction: Vec3) -> Vec3:
    """1 / direction. A zero is taken as a tiny number, so that the slab test never computes 0 * infinity."""
    size = abs(direction)
    inverse = 1.0 / maximum(size, max_component(size) * 1e-18)
    return Vec3(
        select(direction.x < 0.0, -inverse.x, inverse.x),
        select(direction.y < 0.0, -inverse.y, inverse.y),
        select(direction.z < 0.0, -inverse.z, inverse.z),
    )

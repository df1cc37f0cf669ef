"""Rays, hits, and the one order in which hits come."""

from typing import NamedTuple

from .lang import INF, Long, Vec3, device
from .vectors import ZERO, Point


class Ray(NamedTuple):
    """It meets what lies at t_min < t <= t_max. `t_min` is not negative."""

    origin: Point
    direction: Vec3
    t_min: float
    t_max: float


class Hit(NamedTuple):
    """`face` is a triangle's row in its mesh, or a part of an exact shape. `instance_id` is the `instance_id`.

    `barycentrics` is a triangle's barycentric coordinates, or the point in an exact shape's own space.
    """

    t: float
    object: int
    instance_id: Long
    face: int
    barycentrics: Vec3


class SourcePrimitive(NamedTuple):
    """The face that a ray starts from. If that is a triangle, the ray cannot hit it, and is spared the test."""

    object: int
    face: int


NO_SOURCE = SourcePrimitive(-2, -2)
NO_RAY = Ray(Point(ZERO, ZERO), ZERO, 0.0, 0.0)
MISS = Hit(INF, -1, Long(0), -1, ZERO)


@device
def source_of(hit: Hit) -> SourcePrimitive:
    """There is none inside a group, whose other copies have the same objects."""
    return SourcePrimitive(hit.object, hit.face) if hit.instance_id == 0 else NO_SOURCE


@device
def precedes(a: Hit, b: Hit) -> bool:
    """Hits are ordered by (t, object, copy, face), so that no result depends on the order of traversal."""
    if a.t != b.t:
        return a.t < b.t
    if a.object != b.object:
        return a.object < b.object
    return a.instance_id < b.instance_id if a.instance_id != b.instance_id else a.face < b.face

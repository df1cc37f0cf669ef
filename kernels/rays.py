"""Rays, hits, and the order in which hits are sorted."""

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
    """Where a ray meets an object. `object` is negative for a miss.

    `face` is a triangle's row in its mesh, or a part of an exact shape. `instance_id` tells apart the instances of the
    groups that hold the object, and is 0 outside any group.

    `barycentrics` holds barycentric coordinates only for a triangle. For an exact shape, it holds the hit point in the
    shape's local space.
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
    """The source primitive for rays that leave this hit.

    There is none inside a group: its other instances have the same object and face, and would be skipped too.
    """
    return SourcePrimitive(hit.object, hit.face) if hit.instance_id == 0 else NO_SOURCE


@device
def is_same_face(a: Hit, b: Hit) -> bool:
    return (a.face == b.face) & (a.object == b.object) & (a.instance_id == b.instance_id)


@device
def precedes(a: Hit, b: Hit) -> bool:
    """Hits are ordered by (t, object, instance id, face), so that no result depends on the order of traversal."""
    if a.t != b.t:
        return a.t < b.t
    if a.object != b.object:
        return a.object < b.object
    return a.instance_id < b.instance_id if a.instance_id != b.instance_id else a.face < b.face

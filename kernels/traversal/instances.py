"""Taking a ray from the TLAS into an instance's own space, where its BLAS or its exact shape is."""

from ..flags import GROUPS
from ..lang import Long, Record, Vec3, device
from ..layout.geometry import MAX_NESTING, Instance
from ..vectors import ZERO, Frame, Point, between, from_frame, rounded

LEVELS = MAX_NESTING + 2
"""The scene, the groups, and a mesh."""


class Level(Record, align=16):
    """The ray at one level of instancing. Its origin is `high + low`, and its t is the same at every level."""

    high: Vec3
    object: int  # The object whose BLAS this is, or -1 in the tree of the scene or of a group.
    low: Vec3
    unused: int
    direction: Vec3
    also_unused: int
    instance_id: Long


@device
def level_origin(level: Level) -> Vec3:
    return rounded(Point(level.high, level.low))


@device
def ray_into(instance: Instance, origin: Point, direction: Vec3) -> tuple[Vec3, Vec3]:
    """A ray's origin and direction in the instance's own space."""
    inverse = Frame(instance.inverse_x, instance.inverse_y, instance.inverse_z)
    return from_frame(inverse, between(Point(instance.high, instance.low), origin)), from_frame(inverse, direction)


@device
def enter_scene(level: Level, origin: Point, direction: Vec3) -> None:
    """Fill the top level, with a ray in root space."""
    level.high, level.low, level.direction = origin.high, origin.low, direction
    level.object, level.instance_id = -1, Long(0)


@device
def enter_instance(instance: Instance, outer: Level, inner: Level) -> None:
    """Fill the level below `outer`."""
    inner.high, inner.direction = ray_into(instance, Point(outer.high, outer.low), outer.direction)
    inner.low, inner.object, inner.instance_id = ZERO, instance.object, outer.instance_id + instance.id_offset


@device
def enter_group(level: Level, origin: Point, direction: Vec3, instance_id: Long) -> None:
    """Fill what a level of the scene or of a group needs, from a ray that is already in its space."""
    level.high, level.low, level.direction = origin.high, origin.low, direction
    if GROUPS:
        level.instance_id = instance_id

"""What all traversals share: the state of a search, conservative slabs, and the tests at a leaf."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..flags import ALL_ACCELERATORS
from ..lang import INF, Buffer, Long, Record, Vec3, device, device_options, maximum, select
from ..layout.geometry import Instance
from ..layout.world import World
from ..maths import ROUNDING
from ..rays import Hit, SourcePrimitive, precedes
from ..shapes.dispatch import shape_cross
from ..shapes.geometry import Crossing
from ..vectors import Frame, Point, between, from_frame, max_component

FINISHED = -(2**31)
"""In place of a child: this tree has no more to visit."""
NO_HIT_YET = 2**31 - 1
"""The object of the best hit until there is one. Any hit at `t_max` precedes it."""
NEAR_SLACK = 1.0 - 16.0 * ROUNDING

Accept = Callable[[World, Any, Hit], bool]


class Search(NamedTuple):
    """The first hit is sought past `t_min` for which `accept(world, context, hit)`, or with `any_hit` any such."""

    t_min: float
    any_hit: bool
    accept: Accept
    context: Any
    source: SourcePrimitive
    costs: Buffer[int]


NODES, TESTS = 0, 1


@device
def note_cost(search: Search, kind: int, amount: int) -> None:
    """Count nodes visited or shapes tested. Only the `study` variant does."""
    if ALL_ACCELERATORS:
        search.costs[kind] += amount


class Level(Record, align=16):
    """The ray in one of the nested spaces that it has entered."""

    high: Vec3
    object: int  # Whose tree this is, or -1 for a group's.
    low: Vec3
    unused: int
    direction: Vec3
    also_unused: int
    instance_id: Long


class StackEntry(Record):
    """A child that the ray enters at `t`, still to be visited."""

    child: int
    t: float


Stack = Buffer[StackEntry]
"""Below each level's entries lies one whose child is `FINISHED`."""


@device
def pop(search: Search, t_max: float, stack: Stack, top: int) -> tuple[int, int]:
    """The next waiting child that could still hold a hit within `t_max`."""
    while True:
        top -= 1
        if search.any_hit or stack[top].t <= t_max:
            return stack[top].child, top


@device
def reciprocal(direction: Vec3) -> Vec3:
    """1 / direction, with zeros taken as tiny so that no slab is 0 * infinity."""
    size = abs(direction)
    inverse = 1.0 / maximum(size, max_component(size) * 1e-18)
    return Vec3(
        select(direction.x < 0.0, -inverse.x, inverse.x),
        select(direction.y < 0.0, -inverse.y, inverse.y),
        select(direction.z < 0.0, -inverse.z, inverse.z),
    )


@device
def origin_slack(origin: Vec3) -> Vec3:
    """How much wider boxes must be for slabs of the form plane * reciprocal - origin * reciprocal to miss nothing."""
    return abs(origin) * (8.0 * ROUNDING)


@device_options(exact=True)
def level_origin(level: Level) -> Vec3:
    return level.high + level.low


@device
def ray_into(instance: Instance, origin: Point, direction: Vec3) -> tuple[Vec3, Vec3]:
    """A ray in the placement's own space. Its t stays the same."""
    inverse = Frame(instance.inverse_x, instance.inverse_y, instance.inverse_z)
    return from_frame(inverse, between(Point(instance.high, instance.low), origin)), from_frame(inverse, direction)


@device
def enter(instance: Instance, level: Level) -> tuple[Vec3, Vec3]:
    return ray_into(instance, Point(level.high, level.low), level.direction)


@device
def is_instance(child: int) -> bool:
    """For a child that is no node."""
    return (child & 1) == 0


@device
def leaf_row(child: int) -> int:
    return ~child >> 1


@device
def is_over(search: Search, best: Hit) -> bool:
    return search.any_hit and best.object != NO_HIT_YET


@device
def offer_triangle(world: World, search: Search, level: Level, best: Hit, crossing: Crossing, owner: int) -> Hit:
    """The better of `best` and a triangle's crossing. `owner` is the object that its leaf names, or -1."""
    hit = Hit(crossing.t, max(owner, level.object), level.instance_id, crossing.face, crossing.barycentrics)
    if precedes(hit, best) and search.accept(world, search.context, hit):
        return hit
    return best


@device
def is_in_range(search: Search, best: Hit, t: float) -> bool:
    return search.t_min < t <= best.t and t < INF


@device
def offer_shape(world: World, search: Search, level: Level, best: Hit, shape: Instance) -> Hit:
    """The better of `best` and an exact shape's first accepted crossing."""
    origin, direction = enter(shape, level)
    after = search.t_min
    note_cost(search, TESTS, 1)
    while True:
        crossing = shape_cross(world, shape, origin, direction, after)
        hit = Hit(crossing.t, shape.object, level.instance_id, crossing.face, crossing.barycentrics)
        if not (after < hit.t < INF and precedes(hit, best)):
            return best
        if search.accept(world, search.context, hit):
            return hit
        after = hit.t

"""What all traversals share: the state of a search, its stack, and the rule by which a hit is accepted."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..flags import ALL_ACCELERATORS, EXACT_SHAPES, GROUPS
from ..lang import INF, Buffer, Long, Record, Vec3, device, device_options, fma, quotient
from ..layout.geometry import TREE, Instance
from ..layout.world import World
from ..maths import ROUNDING
from ..rays import Hit, SourcePrimitive, is_same_face, precedes
from ..shapes.dispatch import shape_cross
from ..shapes.geometry import Crossing
from ..vectors import Point
from .instances import Level, ray_into

FINISHED = -(2**31)
"""Stands in place of a child when a tree has no more to visit."""
NO_HIT_YET = 2**31 - 1
"""The `object` of the closest hit until one is found. It is the largest id, so a real hit at `t_max` precedes it."""
NEAR_SLACK = 1.0 - 16.0 * ROUNDING
"""Scales the t at which a ray enters a box, so that rounding never makes it miss the box."""
OCCLUDED = -1.0
"""What `t_max` becomes when a search for any hit has found one."""
TIED = -3
"""The `face` of a hit that has another close behind it. `coincident.py` decides which of them a render sees."""
_TIE_FACTOR = 1.0 + 2.0**-17

Accept = Callable[[World, Any, Hit], bool]
"""An intersection filter: `accept(world, context, hit)` is False for a hit that the ray should pass through."""


class Search(NamedTuple):
    """A search for the closest hit past `t_min` that the filter accepts, or with `any_hit` for any such hit.

    With `finds_ties`, the closest hit's t is `widened`, so that the search goes a little past it.
    """

    t_min: float
    any_hit: bool
    finds_ties: bool
    accept: Accept
    context: Any
    source: SourcePrimitive
    costs: Buffer[int]


NODES, TESTS = 0, 1


@device
def note_cost(search: Search, kind: int, amount: int) -> None:
    """Count nodes visited or shapes tested, for the `cost` pass."""
    if ALL_ACCELERATORS:
        search.costs[kind] += amount


class StackEntry(Record):
    """A child that is still to be visited, and the t at which the ray enters its box."""

    child: int
    t: float


Stack = Buffer[StackEntry]
"""All levels of instancing share one stack. Below each level's entries lies one whose child is `FINISHED`."""


@device
def pop(search: Search, t_max: float, stack: Stack, top: int) -> tuple[int, int]:
    """The next child on the stack that could still hold a hit within `t_max`, and the new top."""
    while True:
        top -= 1
        if search.any_hit or stack[top].t <= t_max:
            return stack[top].child, top


@device
def origin_slack(origin: Vec3) -> Vec3:
    """How far to widen boxes, so that a slab test of the form plane * scale - origin * scale is conservative."""
    return abs(origin) * (8.0 * ROUNDING)


@device
def is_instance(child: int) -> bool:
    """Whether a leaf is an instance rather than triangles. `layout.geometry` describes how children are encoded."""
    return (child & 1) == 0


@device
def leaf_row(child: int) -> int:
    return ~child >> 1


@device
def instance_at(world: World, child: int) -> Instance:
    return world.instances[leaf_row(child)]


@device
def holds_tree(world: World, child: int) -> bool:
    """Whether an instance leaf holds a mesh or a group, rather than an exact shape."""
    if EXACT_SHAPES:
        return instance_at(world, child).kind == TREE
    return True


@device
def is_over(search: Search, best: Hit) -> bool:
    return search.any_hit and best.object != NO_HIT_YET


@device
def is_occluded(search: Search, t_max: float) -> bool:
    return search.any_hit and t_max == OCCLUDED


@device_options(exact=True)
def widened(world: World, t: float) -> float:
    """The end of the range of t in which another surface may coincide with a hit at `t`."""
    return fma(t, _TIE_FACTOR, world.tie_distance)


@device_options(exact=True)
def narrowed(world: World, t: float) -> float:
    """The inverse of `widened`, to within two ulp."""
    return quotient(max(0.0, t - world.tie_distance), _TIE_FACTOR) if t < INF else t


@device
def closer_hit(
    world: World,
    hit: Hit,
    t_min: float,
    t_max: float,
    any_hit: bool,
    finds_ties: bool,
    read_best: Callable[[Any], Hit],
    place: Any,
) -> tuple[bool, Hit]:
    """Whether `hit` changes the closest hit so far, if the filter accepts it, and what that then becomes.

    Every traversal uses this. `t_max` is the closest hit's t. The rest of that hit is needed only in a tie, and may be
    costly to load, so it is fetched by `read_best(place)`.
    """
    if not (t_min < hit.t <= t_max and hit.t < INF):
        return False, hit
    t = widened(world, hit.t) if finds_ties else hit.t
    if any_hit or (widened(world, t) if finds_ties else t) < t_max:
        return True, hit._replace(t=t)
    best = read_best(place)
    if not finds_ties:
        return precedes(hit, best), hit
    # A tree may list one triangle in several leaves, and it does not tie with itself.
    return not is_same_face(hit, best), hit._replace(t=min(t, t_max), face=TIED)


@device
def _itself(hit: Hit) -> Hit:
    return hit


@device
def triangle_hit(level: Level, crossing: Crossing, face: int, owner: int) -> Hit:
    """`owner` is the object that the leaf names. That is -1 in a BLAS, whose object is named by its instance."""
    return Hit(crossing.t, max(owner, level.object), level.instance_id, face, crossing.barycentrics)


@device
def closer_of(world: World, search: Search, best: Hit, hit: Hit) -> Hit:
    """`hit` if it is closer than `best` and the filter accepts it, and otherwise `best`."""
    is_closer, closest = closer_hit(world, hit, search.t_min, best.t, False, search.finds_ties, _itself, best)
    return closest if is_closer and search.accept(world, search.context, hit) else best


@device
def first_on_shape(
    world: World,
    search: Search,
    level: Level,
    shape: Instance,
    t_max: float,
    read_best: Callable[[Any], Hit],
    place: Any,
) -> tuple[bool, Hit]:
    """`closer_hit` for the first hit on an exact shape that the filter accepts."""
    origin, direction = ray_into(shape, Point(level.high, level.low), level.direction)
    after, instance_id = search.t_min, level.instance_id if GROUPS else Long(0)
    note_cost(search, TESTS, 1)
    while True:
        crossing = shape_cross(world, shape, origin, direction, after, t_max)
        hit = Hit(crossing.t, shape.object, instance_id, crossing.face, crossing.barycentrics)
        is_closer, closest = closer_hit(world, hit, after, t_max, False, search.finds_ties, read_best, place)
        if not is_closer or search.accept(world, search.context, hit):
            return is_closer, closest
        after = hit.t


@device
def intersect_shape(world: World, search: Search, level: Level, best: Hit, shape: Instance) -> Hit:
    """The closer of `best` and the first hit on an exact shape that the filter accepts."""
    if not EXACT_SHAPES:
        return best
    is_closer, closest = first_on_shape(world, search, level, shape, best.t, _itself, best)
    return closest if is_closer else best

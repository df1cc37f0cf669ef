"""A ray through nested trees, on one stack."""

from typing import Any

from ..flags import WIDE_NODES
from ..lang import Long, device, device_options, scratch
from ..layout.geometry import MAX_NESTING, MAX_TREE_DEPTH
from ..layout.world import World
from ..maths import is_finite
from ..rays import MISS, Hit, Ray
from ..vectors import ONE, ZERO, dot
from .pairs import pair_walk, pop
from .search import FINISHED, UNCLAIMED, Accept, Level, Search, Waiting, enter, is_over, leaf_row
from .wide import wide_walk

_wide_stack = scratch(Waiting, 7 * MAX_TREE_DEPTH + 8)
_pair_stack = scratch(Waiting, MAX_TREE_DEPTH)
_levels = scratch(Level, MAX_NESTING + 2)  # The scene, the groups, and a mesh.


@device
def is_traceable(ray: Ray) -> bool:
    """False where a number is not finite, the direction is zero, or no t is in range."""
    speed = dot(abs(ray.direction), ONE)
    return speed > 0.0 and is_finite(speed + dot(abs(ray.origin.high + ray.origin.low), ONE)) and ray.t_min < ray.t_max


@device
def trace(world: World, ray: Ray, any_hit: bool, accept: Accept, context: Any) -> Hit:
    """The first hit for which `accept(world, context, hit)`, or `MISS`. With `any_hit`, whichever is found first."""
    if not is_traceable(ray):
        return MISS
    search = Search(ray.t_min, any_hit, accept, context)
    best = MISS._replace(t=ray.t_max, object=UNCLAIMED)
    stack = _wide_stack() if WIDE_NODES else _pair_stack()
    levels = _levels()
    level = levels[0]
    level.high, level.low, level.direction = ray.origin.high, ray.origin.low, ray.direction
    level.object, level.floor, level.copy = -1, 0, Long(0)
    child, top, depth = world.root, 0, 0
    while True:
        if WIDE_NODES:
            best, child, top = wide_walk(world, search, levels[depth], best, child, stack, top)
        else:
            best, child, top = pair_walk(world, search, levels[depth], best, child, stack, top)
        if child != FINISHED:
            placement, outer, inner = world.placements[leaf_row(child)], levels[depth], levels[depth + 1]
            inner.high, inner.direction = enter(placement, outer)
            inner.low, inner.object, inner.floor = ZERO, placement.object, top
            inner.copy = outer.copy + placement.copy_offset
            child, depth = placement.content, depth + 1
        while child == FINISHED:
            if depth == 0 or is_over(search, best):
                return MISS if best.object == UNCLAIMED else best
            depth -= 1
            child, top = pop(search, best, stack, top, levels[depth].floor)


@device
def accept_all(world: World, context: Any, hit: Hit) -> bool:
    return True


@device_options(inline=False)
def trace_closest(world: World, ray: Ray, accept: Accept, context: Any) -> Hit:
    return trace(world, ray, False, accept, context)


@device_options(inline=False)
def trace_any(world: World, ray: Ray, accept: Accept, context: Any) -> bool:
    return trace(world, ray, True, accept, context).object >= 0

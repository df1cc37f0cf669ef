"""Tracing one ray, whatever the accelerator. `stream.trace_stream` does the same for a batch of rays on a CPU."""

from typing import Any

from ..flags import ALL_ACCELERATORS
from ..lang import Buffer, device, device_options, scratch
from ..layout.structures import Accelerator
from ..layout.world import World
from ..maths import is_finite
from ..rays import MISS, NO_SOURCE, Hit, Ray, SourcePrimitive
from ..vectors import ONE, dot
from .node_layouts import bvh_search
from .search import NO_HIT_YET, NODES, TESTS, Accept, Search
from .study.leaves import study_search

new_costs = scratch(int, 2)


@device
def is_traceable(ray: Ray) -> bool:
    """False where a number is not finite, the direction is zero, or no t is in range."""
    speed = dot(abs(ray.direction), ONE)
    return speed > 0.0 and is_finite(speed + dot(abs(ray.origin.high + ray.origin.low), ONE)) and ray.t_min < ray.t_max


@device
def _search(world: World, ray: Ray, search: Search, best: Hit) -> Hit:
    if ALL_ACCELERATORS:
        if world.accelerator != Accelerator.BVH:
            return study_search(world, ray, search, best)
    return bvh_search(world, ray, search, best)


@device
def trace_from(
    world: World,
    ray: Ray,
    source: SourcePrimitive,
    any_hit: bool,
    finds_ties: bool,
    accept: Accept,
    context: Any,
    costs: Buffer[int],
) -> Hit:
    """The general form of `trace`, with the fields of `Search`."""
    costs[NODES], costs[TESTS] = 0, 0
    if not is_traceable(ray):
        return MISS
    search = Search(ray.t_min, any_hit, finds_ties, accept, context, source, costs)
    best = _search(world, ray, search, MISS._replace(t=ray.t_max, object=NO_HIT_YET))
    return MISS if best.object == NO_HIT_YET else best


@device
def trace_counting(world: World, ray: Ray, any_hit: bool, accept: Accept, context: Any, costs: Buffer[int]) -> Hit:
    """As `trace`. With `ALL_ACCELERATORS`, it leaves in `costs` how many nodes it visited and shapes it tested."""
    return trace_from(world, ray, NO_SOURCE, any_hit, False, accept, context, costs)


@device
def trace(world: World, ray: Ray, any_hit: bool, accept: Accept, context: Any) -> Hit:
    """The first hit for which `accept(world, context, hit)`, or `MISS`. With `any_hit`, whichever is found first."""
    return trace_counting(world, ray, any_hit, accept, context, new_costs())


@device
def accept_all(world: World, context: Any, hit: Hit) -> bool:
    return True


@device_options(inline=False)
def trace_closest(world: World, ray: Ray, source: SourcePrimitive, accept: Accept, context: Any) -> Hit:
    """The closest hit of a ray that starts on the primitive `source`."""
    return trace_from(world, ray, source, False, False, accept, context, new_costs())


@device_options(inline=False)
def trace_any(world: World, ray: Ray, source: SourcePrimitive, accept: Accept, context: Any) -> bool:
    """Whether a shadow ray that starts on the primitive `source` is blocked."""
    return trace_from(world, ray, source, True, False, accept, context, new_costs()).object >= 0

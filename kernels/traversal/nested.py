"""A ray through nested trees, on one stack."""

from ..flags import WIDE_NODES
from ..lang import Long, device, scratch
from ..layout.geometry import MAX_NESTING, MAX_TREE_DEPTH
from ..layout.world import World
from ..rays import Hit, Ray
from ..vectors import ZERO
from .pairs import pair_walk, pop
from .search import FINISHED, Level, Search, Waiting, enter, is_over, leaf_row
from .wide import wide_walk

_wide_stack = scratch(Waiting, 7 * MAX_TREE_DEPTH + 8)
_pair_stack = scratch(Waiting, MAX_TREE_DEPTH)
_levels = scratch(Level, MAX_NESTING + 2)  # The scene, the groups, and a mesh.


@device
def bvh_search(world: World, ray: Ray, search: Search, best: Hit) -> Hit:
    """The better of `best` and what the scene's BVH holds."""
    return bvh_search_from(world, ray, search, best, world.root)


@device
def bvh_search_from(world: World, ray: Ray, search: Search, best: Hit, child: int) -> Hit:
    """The same below one child of the scene's own tree."""
    stack = _wide_stack() if WIDE_NODES else _pair_stack()
    levels = _levels()
    level = levels[0]
    level.high, level.low, level.direction = ray.origin.high, ray.origin.low, ray.direction
    level.object, level.floor, level.copy = -1, 0, Long(0)
    top, depth = 0, 0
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
                return best
            depth -= 1
            child, top = pop(search, best, stack, top, levels[depth].floor)

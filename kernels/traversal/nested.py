"""A ray through nested trees, on one stack."""

from collections.abc import Callable

from ..flags import WIDE_NODES
from ..lang import Buffer, Long, device, dtype_of, recast, scratch
from ..layout.geometry import MAX_NESTING, MAX_TREE_DEPTH
from ..layout.world import World
from ..rays import Hit, Ray
from ..vectors import ZERO
from .pairs import Best, pair_walk, read_best, write_best
from .search import FINISHED, Level, Search, Waiting, enter, is_over, leaf_row, pop
from .wide import wide_walk

_LEVELS = MAX_NESTING + 3
"""The scene, the groups, a mesh, and room for the best hit."""


def _levels_and_stack(entries: int) -> Callable[[], Buffer[Level]]:
    """In one array, so that compilers read a level's ray again where it is needed, and hold no registers for it."""
    return scratch(Level, _LEVELS - -entries * dtype_of(Waiting).itemsize // dtype_of(Level).itemsize)


_wide_memory = _levels_and_stack(7 * MAX_TREE_DEPTH + MAX_NESTING + 10)
_pair_memory = _levels_and_stack(MAX_TREE_DEPTH + MAX_NESTING + 2)


@device
def bvh_search(world: World, ray: Ray, search: Search, best: Hit) -> Hit:
    """The better of `best` and what the scene's BVH holds."""
    return bvh_search_from(world, ray, search, best, world.root)


@device
def bvh_search_from(world: World, ray: Ray, search: Search, best: Hit, child: int) -> Hit:
    """The same below one child of the scene's own tree."""
    levels = _wide_memory() if WIDE_NODES else _pair_memory()
    stack = recast(levels, _LEVELS, Waiting)
    level = levels[0]
    level.high, level.low, level.direction = ray.origin.high, ray.origin.low, ray.direction
    level.object, level.copy, stack[0].child, stack[0].t = -1, Long(0), FINISHED, -1.0
    top, depth, held = 1, 0, recast(levels, MAX_NESTING + 2, Best)[0]
    if not WIDE_NODES:
        write_best(held, best)
        held.footing_object, held.footing_face = search.footing.object, search.footing.face
    while True:
        if WIDE_NODES:
            best, child, top = wide_walk(world, search, levels[depth], best, child, stack, top)
        else:
            child, top = pair_walk(world, search, levels[depth], held, child, stack, top)
            best = read_best(held)
        if child != FINISHED:
            placement, outer, inner = world.placements[leaf_row(child)], levels[depth], levels[depth + 1]
            inner.high, inner.direction = enter(placement, outer)
            inner.low, inner.object, stack[top].child, stack[top].t = ZERO, placement.object, FINISHED, -1.0
            inner.copy = outer.copy + placement.copy_offset
            child, top, depth = placement.content, top + 1, depth + 1
        while child == FINISHED:
            if depth == 0 or is_over(search, best):
                return best
            depth -= 1
            child, top = pop(search, best.t, stack, top)

"""A ray through nested trees, on one stack."""

from collections.abc import Callable

from ..flags import WIDE_NODES
from ..lang import Buffer, Long, device, dtype_of, recast, scratch
from ..layout.geometry import MAX_NESTING, MAX_TREE_DEPTH
from ..layout.world import World
from ..rays import Hit, Ray
from ..vectors import ZERO
from .bvh2 import ClosestHit, bvh2_traverse, read_best, write_best
from .bvh8 import bvh8_traverse
from .search import FINISHED, Level, Search, StackEntry, enter, is_over, leaf_row, pop

_LEVELS = MAX_NESTING + 3
"""The scene, the groups, a mesh, and room for the best hit."""


def _levels_and_stack(entries: int) -> Callable[[], Buffer[Level]]:
    """In one array, so that compilers read a level's ray again where it is needed, and hold no registers for it."""
    return scratch(Level, _LEVELS - -entries * dtype_of(StackEntry).itemsize // dtype_of(Level).itemsize)


_bvh8_memory = _levels_and_stack(7 * MAX_TREE_DEPTH + MAX_NESTING + 10)
_bvh2_memory = _levels_and_stack(MAX_TREE_DEPTH + MAX_NESTING + 2)


@device
def bvh_search(world: World, ray: Ray, search: Search, best: Hit) -> Hit:
    """The better of `best` and what the scene's BVH holds."""
    return bvh_search_from(world, ray, search, best, world.root)


@device
def bvh_search_from(world: World, ray: Ray, search: Search, best: Hit, child: int) -> Hit:
    """The same below one child of the scene's own tree."""
    levels = _bvh8_memory() if WIDE_NODES else _bvh2_memory()
    stack = recast(levels, _LEVELS, StackEntry)
    level = levels[0]
    level.high, level.low, level.direction = ray.origin.high, ray.origin.low, ray.direction
    level.object, level.instance_id, stack[0].child, stack[0].t = -1, Long(0), FINISHED, -1.0
    top, depth, held = 1, 0, recast(levels, MAX_NESTING + 2, ClosestHit)[0]
    if not WIDE_NODES:
        write_best(held, best)
        held.source_object, held.source_face = search.source.object, search.source.face
    while True:
        if WIDE_NODES:
            best, child, top = bvh8_traverse(world, search, levels[depth], best, child, stack, top)
        else:
            child, top = bvh2_traverse(world, search, levels[depth], held, child, stack, top)
            best = read_best(held)
        if child != FINISHED:
            instance, outer, inner = world.instances[leaf_row(child)], levels[depth], levels[depth + 1]
            inner.high, inner.direction = enter(instance, outer)
            inner.low, inner.object, stack[top].child, stack[top].t = ZERO, instance.object, FINISHED, -1.0
            inner.instance_id = outer.instance_id + instance.id_offset
            child, top, depth = instance.content, top + 1, depth + 1
        while child == FINISHED:
            if depth == 0 or is_over(search, best):
                return best
            depth -= 1
            child, top = pop(search, best.t, stack, top)

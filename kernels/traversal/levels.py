"""One ray through the TLAS and the trees of its instances, on one stack. The BVH2 and the BVH8 share this loop."""

import math
from collections.abc import Callable
from typing import TypeVar

from ..flags import GROUPS
from ..lang import Buffer, device, dtype_of, recast, scratch
from ..layout.geometry import MAX_FLAT_DEPTH, MAX_NESTING, MAX_TREE_DEPTH
from ..layout.world import World
from ..rays import Ray
from .closest import Closest
from .instances import LEVELS, Level, enter_instance, enter_scene
from .search import FINISHED, Search, StackEntry, instance_at, is_occluded, pop

T = TypeVar("T")
_FLAT_LEVELS = 2
"""The scene and a mesh."""


def stack_entries(children: int, depth: int = MAX_TREE_DEPTH) -> int:
    """The most that a traversal can have on its stack, if a node has up to this many children."""
    return (children - 1) * depth + MAX_NESTING + children


def level_memory(children: int) -> tuple[Callable[[], Buffer[Level]], ...]:
    """Functions that give the levels, a `Closest` and a stack: for a scene without groups, and for any scene.

    The three share one array that is indexed at run time, which stops compilers from keeping a ray in registers.
    """
    per_row = dtype_of(Level).itemsize / dtype_of(StackEntry).itemsize
    sizes = (_FLAT_LEVELS, MAX_FLAT_DEPTH), (LEVELS, MAX_TREE_DEPTH)
    return tuple(
        scratch(Level, levels + 1 + math.ceil(stack_entries(children, depth) / per_row)) for levels, depth in sizes
    )


@device
def closest_in(levels: Buffer[Level]) -> Closest:
    return recast(levels, LEVELS if GROUPS else _FLAT_LEVELS, Closest)[0]


@device
def search_levels(
    world: World,
    ray: Ray,
    search: Search,
    best: T,
    child: int,
    levels: Buffer[Level],
    traverse: Callable[..., tuple[T, float, int, int]],
) -> T:
    """`levels` is from `level_memory`. `traverse` is a layout's, and `best` is the form in which it keeps a hit."""
    stack = recast(levels, 1 + (LEVELS if GROUPS else _FLAT_LEVELS), StackEntry)
    enter_scene(levels[0], ray.origin, ray.direction)
    stack[0].child, stack[0].t = FINISHED, -1.0
    top, depth = 1, 0
    while True:
        best, t_max, child, top = traverse(world, search, levels[depth], best, child, stack, top)
        if child != FINISHED:
            instance = instance_at(world, child)
            enter_instance(instance, levels[depth], levels[depth + 1])
            stack[top].child, stack[top].t = FINISHED, -1.0
            child, top, depth = instance.content, top + 1, depth + 1
        while child == FINISHED:
            if depth == 0 or is_occluded(search, t_max):
                return best
            depth -= 1
            child, top = pop(search, t_max, stack, top)

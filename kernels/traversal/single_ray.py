"""One ray through the TLAS and the trees of its instances, on one stack, in whichever node layout is compiled."""

from ..lang import device, recast
from ..layout.world import World
from ..rays import Hit, Ray
from .instances import enter_instance, enter_scene
from .node_layouts import LEVELS, NODE_LAYOUT
from .search import FINISHED, Search, SpilledState, StackEntry, instance_at, is_over, pop


@device
def bvh_search(world: World, ray: Ray, search: Search, best: Hit, child: int) -> Hit:
    """The closer of `best` and the hits below `child`, which is the TLAS's root or another of its children."""
    layout = NODE_LAYOUT.chosen
    levels = layout.new_memory()
    spilled, stack = recast(levels, LEVELS, SpilledState)[0], recast(levels, LEVELS + 1, StackEntry)
    enter_scene(levels[0], ray.origin, ray.direction)
    stack[0].child, stack[0].t = FINISHED, -1.0
    top, depth = 1, 0
    layout.begin(search, best, spilled)
    while True:
        best, child, top = layout.traverse(world, search, levels[depth], best, spilled, child, stack, top)
        if child != FINISHED:
            instance = instance_at(world, child)
            enter_instance(instance, levels[depth], levels[depth + 1])
            stack[top].child, stack[top].t = FINISHED, -1.0
            child, top, depth = instance.content, top + 1, depth + 1
        while child == FINISHED:
            if depth == 0 or is_over(search, best):
                return best
            depth -= 1
            child, top = pop(search, best.t, stack, top)

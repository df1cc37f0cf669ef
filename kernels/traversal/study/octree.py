"""Top-down octree traversal: the three planes through a node's centre divide the ray's range among its children."""

from ...lang import Table, device, recast, select
from ...layout.geometry import Block
from ...layout.structures import EMPTY_RUN, OctreeNode
from ..search import NODES, Search, note_cost
from .walk import Cursor, Spans, ThickRay, nodes_of, push, push_root


@device
def _halve(is_second: int, t: float, spread: float, near: float, far: float) -> tuple[float, float]:
    """The part of a range on one side of a plane that the ray crosses at `t`."""
    return select(is_second != 0, max(near, t - spread), near), select(is_second != 0, far, min(far, t + spread))


@device
def octree_walk(blocks: Table[Block], search: Search, ray: ThickRay, cursor: Cursor, stack: Spans, t_max: float) -> int:
    """Octants are mirrored so that the ray rises along every axis. Their numerical order is then front to back."""
    nodes, scale = recast(nodes_of(blocks), 0, OctreeNode), ray.scale
    mirror = int(scale.x < 0.0) + 2 * int(scale.y < 0.0) + 4 * int(scale.z < 0.0)
    push_root(blocks, ray, cursor, stack, search.t_min, t_max)
    while cursor.top > cursor.floor:
        span = stack[cursor.top - 1]
        node, stop = nodes[span.node], min(span.far, t_max)
        t, spread = (node.center - ray.origin) * scale, abs(scale) * (ray.radius + node.margin)
        octant, child, near, far = select(span.near <= stop, span.octant, 8), EMPTY_RUN, 0.0, 0.0
        while octant < 8 and child == EMPTY_RUN:
            near, far = _halve(octant & 1, t.x, spread.x, span.near, stop)
            near, far = _halve(octant & 2, t.y, spread.y, near, far)
            near, far = _halve(octant & 4, t.z, spread.z, near, far)
            if near <= far:
                note_cost(search, NODES, 1)
                child = node.children[octant ^ mirror]
            octant += 1
        span.octant = octant
        if child == EMPTY_RUN:
            cursor.top -= 1
        elif child > 0:
            return child
        else:
            push(cursor, stack, ~child, near, far)
    return EMPTY_RUN

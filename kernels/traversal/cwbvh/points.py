"""What a closest-point query needs of a CWBVH."""

from collections.abc import Callable
from typing import Any, TypeVar

from ...lang import INF, bits_of, device, float_from_bits, scratch, select
from ...layout.geometry import HOLDS_INSTANCES, MAX_NESTING, MAX_TREE_DEPTH, CwbvhNode
from ...layout.world import World
from ..search import StackEntry
from .boxes import slot_bounds
from .leaves import instance_in, pair_at, pair_corners
from .siblings import first_row

T = TypeVar("T")
_RESUME = 1 << 30
"""In a stack entry, this and 8 * row + slot stand for a node's children from that slot's on."""

new_stack, _keys = scratch(StackEntry, MAX_TREE_DEPTH + 2 * MAX_NESTING + 4), scratch(int, 8)


@device
def _slot_distance(node: CwbvhNode, slot: int, distance: Callable[..., Any], point: Any) -> float:
    lower, upper = slot_bounds(node, slot)
    found: float = distance(point, lower.x, upper.x, lower.y, upper.y, lower.z, upper.z)
    return found if lower.x <= upper.x else INF


@device
def push_near_children(
    world: World,
    row: int,
    distance: Callable[..., Any],
    point: Any,
    limit: float,
    push: Callable[..., int],
    stack: Any,
    top: int,
) -> int:
    """It pushes only the nearest child, and one entry for the others. So the stack is no deeper than a BVH2's.

    Children are sorted by keys: a distance's bits, with the slot in place of the lowest three.
    """
    resumes = (row & _RESUME) != 0
    node = world.cwbvh_slots[(row ^ _RESUME) >> 3 if resumes else row]
    keys, floor, beyond = _keys(), top, min(bits_of(limit) | 7, bits_of(INF) - 1) + 1
    for slot in range(8):
        keys[slot] = bits_of(_slot_distance(node, slot, distance, point)) & ~7 | slot
    least, nearest, second = keys[row & 7] if resumes else 0, beyond, beyond
    for slot in range(8):
        if keys[slot] >= least:
            nearest, second = min(nearest, keys[slot]), min(second, max(nearest, keys[slot]))
    if second < beyond:
        rest = (row & ~7 if resumes else _RESUME | row << 3) | second & 7
        top = push(stack, floor, top, rest, float_from_bits(second & ~7))
    if nearest < beyond:
        child = first_row(node.children) + (nearest & 7)
        if (node.children >> (nearest & 7) & 1) == 0:
            child = ~(2 * instance_in(world, child) + 1) if (node.grid_x & HOLDS_INSTANCES) != 0 else ~(2 * child)
        top = push(stack, top, top, child, float_from_bits(nearest & ~7))
    return top


@device
def fold_triangles(world: World, row: int, visit: Callable[..., T], context: Any, value: T) -> T:
    pair = pair_at(world, row)
    for place in range(1 + int(pair.second_face >= 0)):
        a, b, c = pair_corners(pair.x, pair.y, pair.z, place == 1, pair.turns)
        value = visit(context, value, a, b, c, select(place == 1, pair.second_face, pair.first_face), pair.object)
    return value

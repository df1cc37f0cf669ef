"""One ray through a CWBVH, and through the trees of its instances."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...flags import EXACT_SHAPES, GROUPS
from ...lang import INF, U32, Buffer, Long, Record, Vec3, device, dtype_of, opaque, recast, scratch, select
from ...layout.geometry import HOLDS_INSTANCES, MAX_FLAT_DEPTH, MAX_NESTING, MAX_TREE_DEPTH, TREE
from ...layout.world import World
from ...rays import Hit, Ray
from ...shapes.triangle import Shear, candidate_cross, pair_candidates, shear_of
from ...vectors import ZERO, Point, reciprocal, rounded
from ..closest import Closest, offer_hit, offer_shape, result_of, start_from
from ..instances import Level, enter_group, level_origin, ray_into
from ..search import NODES, TESTS, Search, is_occluded, note_cost
from .boxes import missed_slots
from .leaves import instance_in, pair_at, pair_corners, rotated_axes
from .siblings import SLOTS, octant_order, set_of, take_any, take_nearest

_TREE_ENDS = U32(0)
"""On the stack, it marks the end of an instance's tree. Below it are the leaves and the nodes left outside."""
_NESTED_LEVELS = MAX_NESTING + 1


class _Place(Record, align=16):
    """The tree that the ray is in, as `Level` names it, and how many groups lie around it."""

    instance_id: Long
    object: int
    depth: int


def _memory(levels: int, depth: int) -> Callable[[], Buffer[Level]]:
    """The levels, a `Closest`, a `_Place` and the stack. Compilers leave in memory what is indexed at run time."""
    rest = dtype_of(Closest).itemsize + dtype_of(_Place).itemsize + dtype_of(U32).itemsize * (depth + 3 * levels)
    return scratch(Level, levels + math.ceil(rest / dtype_of(Level).itemsize))


_flat_memory, _nested_memory = _memory(1, MAX_FLAT_DEPTH), _memory(_NESTED_LEVELS, MAX_TREE_DEPTH)


class _TreeRay(NamedTuple):
    """A ray in the space of the tree that it is in. `scale` is the reciprocal of its direction."""

    origin: Vec3
    scale: Vec3
    shear: Shear
    order: U32


@device
def _tree_ray(origin: Vec3, direction: Vec3) -> _TreeRay:
    shear = shear_of(origin, direction)
    return _TreeRay(origin, reciprocal(direction), shear, octant_order(direction, shear.axis))


@device
def _after_levels(levels: Buffer[Level]) -> tuple[Closest, _Place, Buffer[U32]]:
    closest = recast(levels, _NESTED_LEVELS if GROUPS else 1, Closest)
    place = recast(closest, 1, _Place)
    return closest[0], place[0], recast(place, 1, U32)


@device
def _take_next(search: Search, siblings: U32, order: U32) -> tuple[int, U32]:
    return take_any(siblings) if search.any_hit else take_nearest(siblings, order)


@device
def _intersect_pair(
    world: World, search: Search, ray: _TreeRay, levels: Buffer[Level], t_max: float, row: int, again: bool
) -> tuple[float, bool]:
    """Test the triangle that the ray may hit. If it may hit both, it returns True, to be called `again` for the second.

    Loading the pair again in that rare case frees twelve registers.
    """
    (x, y, z), pair = rotated_axes(world, row, ray.shear.axis), pair_at(world, row)
    note_cost(search, TESTS, 0 if again else int(pair.first_face >= 0) + int(pair.second_face >= 0))
    first, second = pair_candidates(ray.shear, x, y, z)
    if not (first | second):
        return t_max, False
    first &= not again
    face = select(first, pair.first_face, pair.second_face)
    closest, place, _ = _after_levels(levels)
    is_source = search.source.face >= 0 and face == search.source.face
    if not (is_source and max(pair.object, place.object) == search.source.object):
        a, b, c = pair_corners(x, y, z, not first, pair.turns)
        crossing = candidate_cross(ray.shear, a, b, c, search.t_min, t_max)
        if crossing.t < INF:
            owner, instance_id = max(pair.object, place.object), place.instance_id if GROUPS else Long(0)
            hit = Hit(crossing.t, owner, instance_id, face, crossing.barycentrics)
            t_max = offer_hit(world, search, closest, t_max, hit)
    return t_max, first & second & (pair.second_face >= 0)


@device
def _cross_levels(
    world: World, search: Search, levels: Buffer[Level], order: U32, nodes: U32, leaves: U32, top: int, t_max: float
) -> tuple[Vec3, Vec3, U32, int, float]:
    """Test the instances in `leaves`, or with none, leave the tree that has ended, until there is a node to visit.

    Returns the ray's origin and direction in that node's tree, and the new `nodes`, `top` and `t_max`. When the search
    is over, `nodes` is empty.
    """
    (closest, place, stack), has_ended = _after_levels(levels), (leaves & SLOTS) == 0
    while True:
        if has_ended:
            nodes, leaves, top, has_ended = stack[top - 2], stack[top - 1], top - 2, False
            if GROUPS:
                place.depth -= int(place.object < 0)
                place.instance_id = levels[place.depth].instance_id
            place.object = -1
        level = levels[place.depth if GROUPS else 0]
        if (leaves & SLOTS) != 0:
            row, leaves = _take_next(search, leaves, order)
            row = instance_in(world, row)
            if row < 0:
                continue
            instance = world.instances[row]
            if EXACT_SHAPES and instance.kind != TREE:
                t_max = offer_shape(world, search, closest, t_max, level, instance)
                if is_occluded(search, t_max):
                    nodes, leaves, top = U32(0), U32(0), 0
                continue
            stack[top], stack[top + 1], stack[top + 2], place.object = nodes, leaves, _TREE_ENDS, instance.object
            origin, direction = ray_into(instance, Point(level.high, level.low), level.direction)
            if GROUPS:
                place.instance_id += instance.id_offset
                if instance.object < 0:
                    place.depth += 1
                    enter_group(levels[place.depth], Point(origin, ZERO), direction, place.instance_id)
            return origin, direction, set_of(instance.content, 1), top + 3, t_max
        if (nodes & SLOTS) != 0 or top == 0:
            return level_origin(level), level.direction, nodes, top, t_max
        nodes, top = stack[top - 1], top - 1
        has_ended = nodes == _TREE_ENDS


@device
def search_tree(world: World, ray: Ray, search: Search, best: Hit, root: int) -> Hit:
    """Each turn of the loop tests at most one node and one leaf, so a thread with many leaves holds up no other.

    The loop serves all levels of instancing, so a warp's threads test nodes together whichever tree each is in.
    `levels` has the ray in the scene's tree and in each group's. In a mesh's tree, it is kept in registers alone.
    """
    levels = _nested_memory() if GROUPS else _flat_memory()
    closest, place, stack = _after_levels(levels)
    place.object = -1
    if GROUPS:
        place.instance_id, place.depth = Long(0), 0
    local, t_max = _tree_ray(rounded(ray.origin), ray.direction), start_from(closest, search, best)
    enter_group(levels[0], ray.origin, ray.direction, Long(0))
    nodes, leaves, again, top = set_of(root, 1) if root >= 0 else U32(0), U32(0), False, 0
    # If LLVM could see when this holds, it would make two nested loops, and a ray would wait to enter an instance.
    while (opaque(nodes | leaves) & SLOTS) != 0:
        crosses = False
        if (leaves & SLOTS) == 0:
            row, nodes = _take_next(search, nodes, local.order)
            node = world.cwbvh_slots[row]
            note_cost(search, NODES, 1)
            missed = missed_slots(node, local.origin, local.scale, search.t_min, t_max)
            inner, leaves = node.children & ~missed, (node.children ^ SLOTS) & ~missed
            if (inner & SLOTS) != 0:
                if (nodes & SLOTS) != 0:
                    stack[top], top = nodes, top + 1
                nodes = inner
            crosses = (leaves & SLOTS) != 0 and (node.grid_x & HOLDS_INSTANCES) != 0
        if (leaves & SLOTS) != 0 and not crosses:
            row, others = take_any(leaves)
            t_max, again = _intersect_pair(world, search, local, levels, t_max, row, again)
            leaves = select(again, leaves, others)
            if is_occluded(search, t_max):
                break
        if ((nodes | leaves) & SLOTS) == 0:
            if top == 0:
                break
            nodes, top = stack[top - 1], top - 1
            crosses = nodes == _TREE_ENDS
        if crosses:
            origin, direction, nodes, top, t_max = _cross_levels(
                world, search, levels, local.order, nodes, leaves, top, t_max
            )
            local, leaves = _tree_ray(origin, direction), U32(0)
    return result_of(closest, search, t_max)

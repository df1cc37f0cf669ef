"""The compressed wide BVH (CWBVH), the GPU's layout: eight quantised boxes in a node, and two triangles in a leaf.

After Ylitie, Karras and Laine, "Efficient Incoherent Ray Traversal on GPUs Through Compressed Wide BVHs". As there,
children are visited in an order that follows from the ray's octant, and one stack entry stands for all that is left
of a node. Departures from the paper: a node takes 64 bytes and not 80, an entry 4 and not 8, and a leaf is a
`TrianglePair` in a slot beside the nodes. `layout.geometry` has the records.

Such an entry is called a *sibling set*: the number of a block of eight slots, shifted left by 8, and a bit for each
slot that is still to be visited. `bvh2.py` documents the functions that every layout has.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ..flags import EXACT_SHAPES, GROUPS
from ..lang import (
    INF,
    U32,
    Buffer,
    Long,
    Record,
    Vec3,
    bits_of,
    device,
    dtype_of,
    float_from_bits,
    fma,
    highest_bit,
    opaque,
    permute_bytes,
    recast,
    scratch,
    select,
)
from ..layout.geometry import (
    HOLDS_INSTANCES,
    MAX_FLAT_DEPTH,
    MAX_NESTING,
    MAX_TREE_DEPTH,
    TREE,
    Block,
    CwbvhNode,
    InstanceSlot,
    TrianglePair,
)
from ..layout.world import World
from ..rays import Hit, Ray
from ..shapes.triangle import Shear, candidate_cross, pair_candidates, shear_of
from ..vectors import ZERO, Point, rounded
from .closest import Closest, offer_hit, offer_shape, result_of, start_from
from .instances import Level, enter_group, level_origin, ray_into
from .search import NEAR_SLACK, NODES, TESTS, Search, StackEntry, is_occluded, note_cost, reciprocal

T = TypeVar("T")
SLOTS = U32(255)
"""The bits of a sibling set that stand for slots."""
_TREE_ENDS = U32(0)
"""On the stack, it marks the end of an instance's tree. Below it are the leaves and the nodes left outside."""
_RESUME = 1 << 30
"""In a closest-point query's stack entry, this and 8 * row + slot stand for a node's children from that slot on."""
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
new_stack, _keys = scratch(StackEntry, MAX_TREE_DEPTH + MAX_NESTING + 2), scratch(int, 8)


class _TreeRay(NamedTuple):
    """A ray in the space of the tree that it is in."""

    origin: Vec3
    scale: Vec3
    shear: Shear
    order: U32  # For each axis, a byte of the slots that lie on the side that the ray comes from.


class _Planes(NamedTuple):
    """One axis of four children: a byte for each in `near` and `far`. The ray crosses at t = `unit` * scale + shift."""

    near: U32
    far: U32
    scale: float
    shift: float


@device
def _after_levels(levels: Buffer[Level]) -> tuple[Closest, _Place, Buffer[U32]]:
    closest = recast(levels, _NESTED_LEVELS if GROUPS else 1, Closest)
    place = recast(closest, 1, _Place)
    return closest[0], place[0], recast(place, 1, U32)


@device
def _tree_ray(origin: Vec3, direction: Vec3) -> _TreeRay:
    shear = shear_of(origin, direction)
    order = select(direction.x < 0.0, 0xAA, 0x55) | select(direction.y < 0.0, 0xCC00, 0x3300)
    order |= select(direction.z < 0.0, 0xF00000, 0x0F0000)
    turned = permute_bytes(U32(order), U32(order), 0x10210 >> 4 * shear.axis & 0xFFF)
    return _TreeRay(origin, reciprocal(direction), shear, turned)


@device
def grid_size(grid: U32) -> float:
    """The S of `CwbvhNode`."""
    return float_from_bits(grid << 23)


@device
def unit(planes: U32, child: int) -> float:
    """1 + q / 32768 for the byte q of one of four children. On a GPU, this is one instruction.

    The constant goes first. Otherwise ptxas makes it the one immediate operand, and loads each selector anew.
    """
    return float_from_bits(permute_bytes(bits_of(1.0), planes, 0x3240 + (child << 4)))


@device
def _axis(
    grid: U32, lower: U32, more_lower: U32, upper: U32, more_upper: U32, origin: float, scale: float
) -> tuple[_Planes, _Planes]:
    size, shift, falls = grid_size(grid) * scale, (float_from_bits(grid) - origin) * scale, scale < 0.0
    return (
        _Planes(select(falls, upper, lower), select(falls, lower, upper), size, shift),
        _Planes(select(falls, more_upper, more_lower), select(falls, more_lower, more_upper), size, shift),
    )


@device
def _add_miss(misses: U32, x: _Planes, y: _Planes, z: _Planes, child: int, t_min: float, t_max: float) -> U32:
    """The slab test of one child. It shifts a bit into `misses`, which is set if the ray misses."""
    near_x, far_x = fma(unit(x.near, child), x.scale, x.shift), fma(unit(x.far, child), x.scale, x.shift)
    near_y, far_y = fma(unit(y.near, child), y.scale, y.shift), fma(unit(y.far, child), y.scale, y.shift)
    near_z, far_z = fma(unit(z.near, child), z.scale, z.shift), fma(unit(z.far, child), z.scale, z.shift)
    length = fma(max(t_min, near_x, near_y, near_z), -NEAR_SLACK, min(t_max, far_x, far_y, far_z))
    return misses << 1 | U32(bits_of(length)) >> 31


@device
def _add_misses(misses: U32, x: _Planes, y: _Planes, z: _Planes, t_min: float, t_max: float) -> U32:
    misses = _add_miss(_add_miss(misses, x, y, z, 3, t_min, t_max), x, y, z, 2, t_min, t_max)
    return _add_miss(_add_miss(misses, x, y, z, 1, t_min, t_max), x, y, z, 0, t_min, t_max)


@device
def _missed_slots(node: CwbvhNode, ray: _TreeRay, t_min: float, t_max: float) -> U32:
    origin, scale = ray.origin, ray.scale
    x, more_x = _axis(node.grid_x, node.lower_x, node.more_lower_x, node.upper_x, node.more_upper_x, origin.x, scale.x)
    y, more_y = _axis(node.grid_y, node.lower_y, node.more_lower_y, node.upper_y, node.more_upper_y, origin.y, scale.y)
    z, more_z = _axis(node.grid_z, node.lower_z, node.more_lower_z, node.upper_z, node.more_upper_z, origin.z, scale.z)
    return _add_misses(_add_misses(U32(0), more_x, more_y, more_z, t_min, t_max), x, y, z, t_min, t_max)


@device
def _prefer(slots: U32, wanted: U32) -> U32:
    return select((slots & wanted) != 0, slots & wanted, slots)


@device
def _take_nearest(siblings: U32, order: U32) -> tuple[int, U32]:
    """The row of the slot that comes first in a ray's octant order, and the sibling set without it."""
    bit = _prefer(_prefer(_prefer(siblings & SLOTS, order), order >> 8), order >> 16)
    return int(siblings >> 8 << 3) + highest_bit(bit), siblings ^ bit


@device
def _take_any(siblings: U32) -> tuple[int, U32]:
    slot = highest_bit(siblings & SLOTS)
    return int(siblings >> 8 << 3) + slot, siblings ^ U32(1 << slot)


@device
def _take_next(search: Search, siblings: U32, order: U32) -> tuple[int, U32]:
    return _take_any(siblings) if search.any_hit else _take_nearest(siblings, order)


@device
def _only(row: int) -> U32:
    """The sibling set of a tree's root, which is the first slot of its block."""
    return U32(row) << 5 | 1


@device
def pair_corners(x: Block, y: Block, z: Block, second: bool, turns: int) -> tuple[Vec3, Vec3, Vec3]:
    """One of a pair's triangles, with its corners in its face's own order."""
    one, two = Vec3(x.xyz.y, y.xyz.y, z.xyz.y), Vec3(x.xyz.z, y.xyz.z, z.xyz.z)
    apex = select(second, Vec3(x.w, y.w, z.w), Vec3(x.xyz.x, y.xyz.x, z.xyz.x))
    one, two, turn = select(second, two, one), select(second, one, two), select(second, turns >> 2, turns & 3)
    return select(turn == 0, (apex, one, two), select(turn == 1, (two, apex, one), (one, two, apex)))


@device
def _intersect_pair(
    world: World, search: Search, ray: _TreeRay, levels: Buffer[Level], t_max: float, row: int, again: bool
) -> tuple[float, bool]:
    """Test the triangle that the ray may hit. If it may hit both, it returns True, to be called `again` for the second.

    Loading the pair again in that rare case frees twelve registers. The order of the loads rotates the axes.
    """
    quads, axis = recast(world.cwbvh_slots, 0, Block), ray.shear.axis
    next_axis, last_axis = 0b001001 >> 2 * axis & 3, 0b010010 >> 2 * axis & 3  # Tables of (axis + 1) % 3, and + 2.
    x, y, z = quads[4 * row + next_axis], quads[4 * row + last_axis], quads[4 * row + axis]
    pair = recast(world.cwbvh_slots, row, TrianglePair)[0]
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
def _instance_in(world: World, row: int) -> int:
    return recast(world.cwbvh_slots, row, InstanceSlot)[0].instance


@device
def _cross_levels(
    world: World, search: Search, levels: Buffer[Level], order: U32, nodes: U32, leaves: U32, top: int, t_max: float
) -> tuple[Vec3, Vec3, U32, int, float]:
    """Test the instances in `leaves`, or with none, leave the tree that has ended. Go on until there is a node to visit.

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
            row = _instance_in(world, row)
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
            return origin, direction, _only(instance.content), top + 3, t_max
        if (nodes & SLOTS) != 0 or top == 0:
            return level_origin(level), level.direction, nodes, top, t_max
        nodes, top = stack[top - 1], top - 1
        has_ended = nodes == _TREE_ENDS


@device
def search_tree(world: World, ray: Ray, search: Search, best: Hit, root: int) -> Hit:
    """One loop serves all levels of instancing, so the threads of a warp test nodes together whichever tree each is in.

    `levels` has the ray in the scene's tree and in each group's. In a mesh's tree, it is kept in registers alone.
    """
    levels = _nested_memory() if GROUPS else _flat_memory()
    closest, place, stack = _after_levels(levels)
    place.object = -1
    if GROUPS:
        place.instance_id, place.depth = Long(0), 0
    local, t_max = _tree_ray(rounded(ray.origin), ray.direction), start_from(closest, search, best)
    enter_group(levels[0], ray.origin, ray.direction, Long(0))
    nodes, leaves, again, top = _only(root) if root >= 0 else U32(0), U32(0), False, 0
    # If LLVM could see when this holds, it would make two nested loops, and a ray would wait to enter an instance.
    while (opaque(nodes | leaves) & SLOTS) != 0:
        crosses = False
        if (leaves & SLOTS) == 0:
            row, nodes = _take_next(search, nodes, local.order)
            node = world.cwbvh_slots[row]
            note_cost(search, NODES, 1)
            missed = _missed_slots(node, local, search.t_min, t_max)
            inner, leaves = node.children & ~missed, (node.children ^ SLOTS) & ~missed
            if (inner & SLOTS) != 0:
                if (nodes & SLOTS) != 0:
                    stack[top], top = nodes, top + 1
                nodes = inner
            crosses = (leaves & SLOTS) != 0 and (node.grid_x & HOLDS_INSTANCES) != 0
        if (leaves & SLOTS) != 0 and not crosses:
            row, others = _take_any(leaves)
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


@device
def _plane(grid: U32, planes: U32, more_planes: U32, slot: int) -> float:
    return fma(unit(select(slot < 4, planes, more_planes), slot & 3), grid_size(grid), float_from_bits(grid))


@device
def slot_bounds(node: CwbvhNode, slot: int) -> tuple[Vec3, Vec3]:
    """A child's box. Rounding to nearest cannot take a plane past the float that it was quantised from."""
    lower = Vec3(
        _plane(node.grid_x, node.lower_x, node.more_lower_x, slot),
        _plane(node.grid_y, node.lower_y, node.more_lower_y, slot),
        _plane(node.grid_z, node.lower_z, node.more_lower_z, slot),
    )
    return lower, Vec3(
        _plane(node.grid_x, node.upper_x, node.more_upper_x, slot),
        _plane(node.grid_y, node.upper_y, node.more_upper_y, slot),
        _plane(node.grid_z, node.upper_z, node.more_upper_z, slot),
    )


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
        child = int(node.children >> 8 << 3) + (nearest & 7)
        if (node.children >> (nearest & 7) & 1) == 0:
            child = ~(2 * _instance_in(world, child) + 1) if (node.grid_x & HOLDS_INSTANCES) != 0 else ~(2 * child)
        top = push(stack, top, top, child, float_from_bits(nearest & ~7))
    return top


@device
def fold_triangles(world: World, row: int, visit: Callable[..., T], context: Any, value: T) -> T:
    pair = recast(world.cwbvh_slots, row, TrianglePair)[0]
    for place in range(1 + int(pair.second_face >= 0)):
        a, b, c = pair_corners(pair.x, pair.y, pair.z, place == 1, pair.turns)
        value = visit(context, value, a, b, c, select(place == 1, pair.second_face, pair.first_face), pair.object)
    return value

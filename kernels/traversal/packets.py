"""Packet traversal of the BVH8: up to sixteen coherent rays visit each box or triangle together.

A packet is rows `first` to `first + 16` of a batch, and a lane mask says which of them are active.
"""

from ..flags import EXACT_SHAPES
from ..lang import (
    INF,
    WIDTH,
    Buffer,
    Record,
    Vec3,
    across,
    bits_of,
    count_bits,
    device,
    device_options,
    fma,
    lowest_bit,
    mask_bits,
    recast,
    scratch,
    select,
    sort_lanes,
    store8,
)
from ..layout.geometry import MAX_TREE_DEPTH, Bvh8Node, Instance, Triangle4
from ..shapes.triangle import triangle_cross
from ..vectors import max_component, min_component
from .batch import Batch, change_tree, record_shape, record_triangle
from .beams import beam_around
from .bvh8 import Slabs, box_spans, leaf_corners
from .instances import LEVELS
from .search import FINISHED, NEAR_SLACK, NO_HIT_YET, holds_tree, instance_at, is_instance, leaf_row

STEP_COST = 3
"""A packet's step costs about as much as this many steps of single rays."""


class _StackEntry(Record):
    """A child that is still to be visited, its box as 8 * node + slot, and the mask of the rays that hit its parent's.

    The root of an instance's tree has no box, nor has the `FINISHED` below it. There `~box` is the mask of the rays
    that are coherent in the tree that the packet then is in.
    """

    child: int
    box: int
    mask: int


_stack, _order = scratch(_StackEntry, 7 * MAX_TREE_DEPTH + (WIDTH + 1) * LEVELS), scratch(float, 8)


@device
def _is_coherent(row: int, batch: Batch, leader: int) -> bool:
    """Whether a ray has about the leader's direction, and the same signs and major axis, so that they share offsets."""
    prepared, first = batch.prepared[row], batch.prepared[leader]
    same = (
        (prepared.x == first.x)
        & (prepared.y == first.y)
        & (prepared.z == first.z)
        & (prepared.shear.axis == first.shear.axis)
    )
    apart = abs(prepared.shear.x_per_z - first.shear.x_per_z) + abs(prepared.shear.y_per_z - first.shear.y_per_z)
    return same & (apart < 0.25)


@device
def coherent_lanes(batch: Batch, first: int, bits: int) -> int:
    """The mask of those rays in `bits` that can form a packet with the first of them."""
    return across(first, bits, _is_coherent, batch, first + lowest_bit(bits))


@device
def _hits_box(row: int, batch: Batch, near: Vec3, far: Vec3) -> bool:
    prepared = batch.prepared[row]
    enter = max(prepared.t_min, max_component(fma(near, prepared.scale, prepared.near_shift))) * NEAR_SLACK
    return enter <= min(batch.hits[row].t, min_component(fma(far, prepared.scale, prepared.far_shift)))


@device
def _hits_triangle(row: int, batch: Batch, a: Vec3, b: Vec3, c: Vec3, leaf: Triangle4, place: int) -> bool:
    crossing = triangle_cross(batch.prepared[row].shear, a, b, c)
    found = False
    if crossing.t < INF:
        found, _ = record_triangle(batch, row, batch.hits[row].t, crossing, leaf, place)
    return found


@device
def _hits_shape(row: int, batch: Batch, shape: Instance) -> bool:
    return record_shape(batch, row, shape).object != NO_HIT_YET


@device
def _visit_leaf(batch: Batch, first: int, mask: int, child: int) -> int:
    """Test triangles or an exact shape. Returns the mask of the rays that found a hit."""
    if EXACT_SHAPES and is_instance(child):
        return across(first, mask, _hits_shape, batch, instance_at(batch.world, child))
    found = 0
    leaf, axis = batch.world.triangle4s[leaf_row(child)], batch.prepared[first + lowest_bit(mask)].shear.axis
    for place in range(4):
        if leaf.faces[place] < 0:
            break
        a, b, c = leaf_corners(leaf, place, axis)
        found |= across(first, mask, _hits_triangle, batch, a, b, c, leaf, place)
    return found


@device
def _lanes_in_box(batch: Batch, first: int, mask: int, node: Bvh8Node, slot: int) -> int:
    """The mask of those rays in `mask` that hit one child's box."""
    planes, leader = recast(node.planes, slot, float), batch.prepared[first + lowest_bit(mask)]
    near = Vec3(planes[leader.x], planes[leader.y], planes[leader.z])
    return across(
        first, mask, _hits_box, batch, near, Vec3(planes[leader.x ^ 8], planes[leader.y ^ 8], planes[leader.z ^ 8])
    )


@device
def _push_children(batch: Batch, beam: Slabs, mask: int, row: int, stack: Buffer[_StackEntry], top: int) -> int:
    """Push the children that the beam meets, farthest first. Returns the new top."""
    node, order = batch.world.bvh8_nodes[row], _order()
    near, far = box_spans(node, beam, 0.0, INF)
    met = mask_bits(near <= far)
    if (met & met - 1) == 0:
        slot = lowest_bit(met | 128)
        stack[top].child, stack[top].box, stack[top].mask = node.children[slot], 8 * row + slot, mask
        return top + int(met != 0)
    keys, _ = sort_lanes(select(near <= far, near, -1.0), near)
    store8(order, 0, keys)
    for place in range(count_bits(met)):
        slot = bits_of(order[place]) & 7
        stack[top].child, stack[top].box, stack[top].mask = node.children[slot], 8 * row + slot, mask
        top += 1
    return top


@device_options(inline=False)
def _change_tree(
    batch: Batch, first: int, mask: int, members: int, child: int, stack: Buffer[_StackEntry], top: int
) -> int:
    """`change_tree` for a packet. It splits if its rays are not coherent in the instance. Returns the new top."""
    across(first, mask, change_tree, batch, child)
    if child == FINISHED:
        return top
    if top > 0:  # With nothing else to visit, the rays need not leave the instance.
        stack[top].child, stack[top].box, stack[top].mask = FINISHED, ~members, mask
        top += 1
    while mask != 0:
        together = coherent_lanes(batch, first, mask) | mask & -mask
        stack[top].child, stack[top].box, stack[top].mask = instance_at(batch.world, child).content, ~together, together
        top, mask = top + 1, mask & ~together
    return top


@device
def trace_packet(batch: Batch, first: int, bits: int) -> bool:
    """Trace the rays `first + lane`, which are coherent. Returns whether that was less work than one at a time."""
    stack, top, child, mask, saved = _stack(), 0, batch.world.root, bits, 0
    members, beam, is_stale = bits, beam_around(batch, first, bits), False
    while True:
        saved += count_bits(mask) - STEP_COST
        if child >= 0:
            if is_stale:
                beam, is_stale = beam_around(batch, first, members & bits), False
            top = _push_children(batch, beam, mask, child, stack, top)
        elif child == FINISHED or (is_instance(child) and holds_tree(batch.world, child)):
            top = _change_tree(batch, first, mask, members, child, stack, top)
        else:
            found = _visit_leaf(batch, first, mask, child)
            bits &= ~found if batch.any_hit else bits
        mask = 0
        while mask == 0:
            if top == 0 or bits == 0:
                return saved > 0
            top -= 1
            child, box, mask = stack[top].child, stack[top].box, stack[top].mask & bits
            if box < 0:
                members, is_stale = ~box, True
            elif mask != 0:
                mask = _lanes_in_box(batch, first, mask, batch.world.bvh8_nodes[box >> 3], box & 7)
                saved -= int(mask == 0)

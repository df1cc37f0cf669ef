"""BVH8, the CPU's layout: SIMD instructions test one ray against eight boxes, or four triangles, at a time.

`bvh2.py` documents the functions that every layout has.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ..flags import GROUPS
from ..lang import (
    Lanes,
    Vec3,
    device,
    equal_bits,
    fma,
    lane,
    load4,
    load8,
    lowest_bit,
    mask_bits,
    maximum_bits,
    minimum_bits,
    recast,
    scratch,
    select,
)
from ..layout.geometry import Bvh8Node, Triangle4
from ..layout.world import World
from ..maths import sign
from ..rays import Hit, Ray, SourcePrimitive
from ..shapes.triangle import Shear, lanes_may_cross, project, shear_of, triangle_cross
from ..vectors import reciprocal
from .instances import Level, level_origin
from .levels import level_memory, search_levels, stack_entries
from .search import (
    FINISHED,
    NEAR_SLACK,
    NODES,
    OCCLUDED,
    TESTS,
    Search,
    Stack,
    StackEntry,
    closer_of,
    holds_tree,
    instance_at,
    intersect_shape,
    is_instance,
    is_over,
    leaf_row,
    note_cost,
    origin_slack,
    pop,
    triangle_hit,
)

T = TypeVar("T")
_flat_memory, _nested_memory = level_memory(8)
new_stack = scratch(StackEntry, stack_entries(8))


class Slabs(NamedTuple):
    """A ray prepared for the slab test. It crosses a plane at t = plane * scale + shift.

    `x`, `y` and `z` are the offsets in `Bvh8Node.planes` of the near planes, which follow from the direction's signs.
    The far planes are at those offsets XOR 8.
    """

    near_scale: Vec3
    near_shift: Vec3
    far_scale: Vec3
    far_shift: Vec3
    x: int
    y: int
    z: int


@device
def slabs_of(origin: Vec3, direction: Vec3, near_slack: float) -> Slabs:
    far = reciprocal(direction)
    near = far * near_slack
    slack = origin_slack(origin) * Vec3(sign(far.x), sign(far.y), sign(far.z))
    x, y, z = select(far.x < 0.0, 8, 0), select(far.y < 0.0, 24, 16), select(far.z < 0.0, 40, 32)
    return Slabs(near, -(origin + slack) * near, far, (slack - origin) * far, x, y, z)


@device
def planes_at(node: Bvh8Node, x: int, y: int, z: int, scale: Vec3, shift: Vec3) -> tuple[Lanes, Lanes, Lanes]:
    """For each axis, the t at which the ray crosses the eight planes at that offset."""
    return (
        fma(load8(node.planes, x), scale.x, shift.x),
        fma(load8(node.planes, y), scale.y, shift.y),
        fma(load8(node.planes, z), scale.z, shift.z),
    )


@device
def box_spans(node: Bvh8Node, slabs: Slabs, t_min: float, t_max: float) -> tuple[Lanes, Lanes]:
    """The t at which the ray enters each box, and at which it leaves."""
    near_x, near_y, near_z = planes_at(node, slabs.x, slabs.y, slabs.z, slabs.near_scale, slabs.near_shift)
    far_x, far_y, far_z = planes_at(node, slabs.x ^ 8, slabs.y ^ 8, slabs.z ^ 8, slabs.far_scale, slabs.far_shift)
    near = maximum_bits(maximum_bits(near_x, near_y), maximum_bits(near_z, t_min))
    return near, minimum_bits(minimum_bits(far_x, far_y), minimum_bits(far_z, t_max))


@device
def _order_children(node: Bvh8Node, mask: int, near: Lanes, stack: Stack, top: int) -> tuple[int, int]:
    """The nearest of the children in `mask`, and the new top. The others go on the stack, farthest first."""
    first = lowest_bit(mask)
    child, floor = node.children[first], top
    mask &= mask - 1
    if mask == 0:
        return child, top
    nearest = lane(near, first)
    while mask != 0:
        other, t = node.children[lowest_bit(mask)], lane(near, lowest_bit(mask))
        mask &= mask - 1
        child, other = select(t < nearest, other, child), select(t < nearest, child, other)
        nearest, t = min(nearest, t), max(nearest, t)
        place = top
        while place > floor and stack[place - 1].t < t:
            stack[place].child, stack[place].t = stack[place - 1].child, stack[place - 1].t
            place -= 1
        stack[place].child, stack[place].t = other, t
        top += 1
    return child, top


@device
def _axis_offsets(axis: int) -> tuple[int, int, int]:
    """The offsets in `Triangle4.corners` of the first corner's x, y and z, with the axes rotated as `rotate_axes` does.

    Each constant is a table of three hexadecimal digits, one for each value of `axis`.
    """
    z = 4 * axis
    return (0x084 >> z) & 12, (0x408 >> z) & 12, z


@device
def leaf_corners(leaf: Triangle4, place: int, axis: int) -> tuple[Vec3, Vec3, Vec3]:
    """The corners of one of a leaf's triangles, with their axes rotated so that `axis` comes last."""
    x, y, z = _axis_offsets(axis)
    xs, ys = recast(leaf.corners, x + place, float), recast(leaf.corners, y + place, float)
    zs = recast(leaf.corners, z + place, float)
    return Vec3(xs[0], ys[0], zs[0]), Vec3(xs[12], ys[12], zs[12]), Vec3(xs[24], ys[24], zs[24])


@device
def candidate_bits(shear: Shear, leaf: Triangle4) -> int:
    """A quick, conservative test of a leaf: a bit for each of its four triangles that the ray may hit."""
    offset_x, offset_y, offset_z = _axis_offsets(shear.axis)
    x, y = recast(leaf.corners, offset_x, float), recast(leaf.corners, offset_y, float)
    z = recast(leaf.corners, offset_z, float)
    ax, ay = project(shear, load4(x, 0), load4(y, 0), load4(z, 0))
    bx, by = project(shear, load4(x, 12), load4(y, 12), load4(z, 12))
    cx, cy = project(shear, load4(x, 24), load4(y, 24), load4(z, 24))
    return lanes_may_cross(ax, ay, bx, by, cx, cy)


@device
def source_bit(leaf: Triangle4, source: SourcePrimitive) -> int:
    """The bit of the triangle that the ray starts from. A BLAS's leaves name no object, so there it is always 0."""
    faces, objects = load4(recast(leaf.faces, 0, float), 0), load4(recast(leaf.objects, 0, float), 0)
    return mask_bits(equal_bits(faces, source.face) & equal_bits(objects, source.object))


@device
def _intersect_leaf(world: World, search: Search, level: Level, best: Hit, shear: Shear, leaf: Triangle4) -> Hit:
    for place in range(4):
        note_cost(search, TESTS, int(leaf.faces[place] >= 0))
    candidates = candidate_bits(shear, leaf)
    if search.source.face >= 0:
        candidates &= ~source_bit(leaf, search.source)
    while candidates != 0:
        place = lowest_bit(candidates)
        candidates &= candidates - 1
        a, b, c = leaf_corners(leaf, place, shear.axis)
        hit = triangle_hit(level, triangle_cross(shear, a, b, c), leaf.faces[place], leaf.objects[place])
        best = closer_of(world, search, best, hit)
    return best


@device
def _traverse(
    world: World, search: Search, level: Level, best: Hit, child: int, stack: Stack, top: int
) -> tuple[Hit, float, int, int]:
    origin = level_origin(level)
    slabs, shear = slabs_of(origin, level.direction, NEAR_SLACK), shear_of(origin, level.direction)
    t_min = search.t_min * NEAR_SLACK
    while True:
        if child >= 0:
            node = world.bvh8_nodes[child]
            note_cost(search, NODES, 1)
            near, far = box_spans(node, slabs, t_min, best.t)
            mask = mask_bits(near <= far)
            if mask != 0:
                child, top = _order_children(node, mask, near, stack, top)
                continue
        else:
            if not is_instance(child):
                best = _intersect_leaf(world, search, level, best, shear, world.triangle4s[leaf_row(child)])
            elif holds_tree(world, child):
                return best, best.t, child, top
            else:
                best = intersect_shape(world, search, level, best, instance_at(world, child))
            if is_over(search, best):
                return best, OCCLUDED, FINISHED, top
        child, top = pop(search, best.t, stack, top)
        if child == FINISHED:
            return best, best.t, child, top


@device
def search_tree(world: World, ray: Ray, search: Search, best: Hit, child: int) -> Hit:
    return search_levels(world, ray, search, best, child, _nested_memory() if GROUPS else _flat_memory(), _traverse)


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
    node, floor = world.bvh8_nodes[row], top
    x0, x1, y0, y1 = load8(node.planes, 0), load8(node.planes, 8), load8(node.planes, 16), load8(node.planes, 24)
    distances = distance(point, x0, x1, y0, y1, load8(node.planes, 32), load8(node.planes, 40))
    near = mask_bits(distances <= limit) & mask_bits(x0 <= x1)  # An unused slot has an inverted box.
    while near != 0:
        slot = lowest_bit(near)
        near &= near - 1
        top = push(stack, floor, top, node.children[slot], lane(distances, slot))
    return top


@device
def fold_triangles(world: World, row: int, visit: Callable[..., T], context: Any, value: T) -> T:
    leaf = world.triangle4s[row]
    for place in range(4):
        if leaf.faces[place] >= 0:
            a, b, c = leaf_corners(leaf, place, 2)
            value = visit(context, value, a, b, c, leaf.faces[place], leaf.objects[place])
    return value

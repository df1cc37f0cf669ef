"""BVH2, which a GPU can take in place of the CWBVH: a node holds two boxes, and a leaf is a run of triangles.

Nodes and leaves have a loop each, as in the "while-while" traversal of Aila and Laine, so that a warp's threads all
reach their leaves before any of them tests a triangle.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ..flags import EXACT_SHAPES, GROUPS
from ..lang import INF, Vec3, device, fma, scratch, select
from ..layout.geometry import Triangle
from ..layout.world import World
from ..rays import Hit, Ray
from ..shapes.geometry import Crossing
from ..shapes.triangle import Shear, rotate_axes, shear_of, triangle_cross
from ..vectors import max_component, min_component, reciprocal
from .closest import Closest, offer_hit, offer_shape, result_of, start_from
from .instances import Level, level_origin
from .levels import closest_in, level_memory, search_levels, stack_entries
from .search import (
    FINISHED,
    NEAR_SLACK,
    NODES,
    TESTS,
    Search,
    Stack,
    StackEntry,
    holds_tree,
    instance_at,
    is_instance,
    is_occluded,
    leaf_row,
    note_cost,
    pop,
    triangle_hit,
)

T = TypeVar("T")
_flat_memory, _nested_memory = level_memory(2)
new_stack = scratch(StackEntry, stack_entries(2))
"""The stack of a closest-point query."""


class _BoxRay(NamedTuple):
    """A ray prepared for the slab test. It crosses a plane at t = plane * scale + shift."""

    scale: Vec3
    shift: Vec3


@device
def _box_span(ray: _BoxRay, center: Vec3, half: Vec3, t_min: float, t_max: float) -> tuple[float, float]:
    """The slab test: the t at which the ray enters a box, and at which it leaves. It misses if the first is greater."""
    middle, speed = fma(center, ray.scale, ray.shift), abs(ray.scale)
    near = max(t_min, max_component(fma(half, -speed, middle))) * NEAR_SLACK
    return near, min(t_max, min_component(fma(half, speed, middle)))


@device
def cross_triangle(search: Search, shear: Shear, triangle: Triangle) -> Crossing:
    note_cost(search, TESTS, 1)
    a, b = rotate_axes(triangle.a, shear.axis), rotate_axes(triangle.b, shear.axis)
    return triangle_cross(shear, a, b, rotate_axes(triangle.c, shear.axis))


@device
def _intersect_leaf(
    world: World, search: Search, level: Level, closest: Closest, t_max: float, shear: Shear, row: int
) -> float:
    """Test the triangles from `row` to the next one that is marked as last. Returns the new `t_max`."""
    while True:
        triangle = world.triangles[row]
        is_source = search.source.face >= 0 and triangle.face == search.source.face
        if not (is_source and max(triangle.object, level.object) == search.source.object):
            crossing = cross_triangle(search, shear, triangle)
            if crossing.t < INF:
                hit = triangle_hit(level, crossing, triangle.face, triangle.object)
                t_max = offer_hit(world, search, closest, t_max, hit)
        if triangle.last != 0 or is_occluded(search, t_max):
            return t_max
        row += 1


@device
def _traverse(
    world: World, search: Search, level: Level, best: tuple[Closest, float], child: int, stack: Stack, top: int
) -> tuple[tuple[Closest, float], float, int, int]:
    """Traverse one level's tree from `child`, until it ends or the ray reaches an instance of another tree.

    Returns the closest hit so far, `t_max`, that instance's leaf or `FINISHED`, and the top of the stack.
    """
    closest, t_max = best
    origin = level_origin(level)
    scale, shear = reciprocal(level.direction), shear_of(origin, level.direction)
    ray = _BoxRay(scale, -origin * scale)
    while True:
        while child >= 0:
            node = world.bvh2_nodes[child]
            note_cost(search, NODES, 1)
            left_near, left_far = _box_span(ray, node.left_center, node.left_half, search.t_min, t_max)
            right_near, right_far = _box_span(ray, node.right_center, node.right_half, search.t_min, t_max)
            hits_left, hits_right = left_near <= left_far, right_near <= right_far
            child = select(hits_left, node.left, node.right)
            if hits_left & hits_right:
                child = select(left_near <= right_near, node.left, node.right)
                stack[top].child = select(left_near <= right_near, node.right, node.left)
                if not search.any_hit:
                    stack[top].t = max(left_near, right_near)
                top += 1
            elif not (hits_left | hits_right):
                child, top = pop(search, t_max, stack, top)
        if child == FINISHED:
            break
        if not is_instance(child):
            t_max = _intersect_leaf(world, search, level, closest, t_max, shear, leaf_row(child))
        elif holds_tree(world, child):
            break
        elif EXACT_SHAPES:
            t_max = offer_shape(world, search, closest, t_max, level, instance_at(world, child))
        if is_occluded(search, t_max):
            child = FINISHED
            break
        child, top = pop(search, t_max, stack, top)
    return (closest, t_max), t_max, child, top


@device
def search_tree(world: World, ray: Ray, search: Search, best: Hit, child: int) -> Hit:
    """The closer of `best` and the hits below `child`, through all levels of instancing."""
    levels = _nested_memory() if GROUPS else _flat_memory()
    start = closest_in(levels), start_from(closest_in(levels), search, best)
    closest, t_max = search_levels(world, ray, search, start, child, levels, _traverse)
    return result_of(closest, search, t_max)


@device
def _distance_to(distance: Callable[..., Any], point: Any, center: Vec3, half: Vec3) -> float:
    lower, upper = center - half, center + half
    found: float = distance(point, lower.x, upper.x, lower.y, upper.y, lower.z, upper.z)
    return found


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
    """For closest-point queries. Push each child of a node whose box is within `limit`, and return the new top.

    `distance(point, x0, x1, y0, y1, z0, z1)` measures a box. `push(stack, floor, top, child, distance)` returns the new
    top, and `floor` is where this node's children start.
    """
    node, floor = world.bvh2_nodes[row], top
    left = _distance_to(distance, point, node.left_center, node.left_half)
    right = _distance_to(distance, point, node.right_center, node.right_half)
    if left <= limit:
        top = push(stack, floor, top, node.left, left)
    if right <= limit:
        top = push(stack, floor, top, node.right, right)
    return top


@device
def fold_triangles(world: World, row: int, visit: Callable[..., T], context: Any, value: T) -> T:
    """Do `value = visit(context, value, a, b, c, face, object)` for each triangle of a leaf, and return the value."""
    while True:
        triangle = world.triangles[row]
        value = visit(context, value, triangle.a, triangle.b, triangle.c, triangle.face, triangle.object)
        if triangle.last != 0:
            return value
        row += 1

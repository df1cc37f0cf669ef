"""BVH2, the GPU's layout: each node holds both its children's boxes, and a leaf is a run of triangles.

Nodes and leaves have a loop each, as in the "while-while" traversal of Aila and Laine, so that a warp's threads all
reach their leaves before any of them tests a triangle. To save registers, the closest hit stays in a `SpilledState`,
and only its t is kept in a register.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from ..lang import Vec3, device, fma, select
from ..layout.geometry import Triangle
from ..layout.world import World
from ..rays import Hit
from ..shapes.geometry import NO_CROSSING, Crossing
from ..shapes.triangle import Shear, rotate_axes, shear_of, triangle_cross
from ..vectors import max_component, min_component
from .instances import Level, level_origin
from .search import (
    FINISHED,
    NEAR_SLACK,
    NODES,
    TESTS,
    Search,
    SpilledState,
    Stack,
    closer_hit,
    holds_tree,
    instance_at,
    intersect_shape,
    is_instance,
    leaf_row,
    note_cost,
    pop,
    reciprocal,
    triangle_hit,
)

T = TypeVar("T")
OCCLUDED = -1.0
"""What `t_max` becomes when a search for any hit has found one."""


class _BoxRay(NamedTuple):
    """A ray prepared for the slab test. It crosses a plane at t = plane * scale + shift."""

    scale: Vec3
    shift: Vec3


@device
def _read_best(spilled: SpilledState) -> Hit:
    return Hit(spilled.t, spilled.object, spilled.instance_id, spilled.face, spilled.barycentrics)


@device
def _write_best(spilled: SpilledState, hit: Hit) -> None:
    spilled.t, spilled.object, spilled.instance_id = hit.t, hit.object, hit.instance_id
    spilled.face, spilled.barycentrics = hit.face, hit.barycentrics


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
    world: World, search: Search, level: Level, spilled: SpilledState, t_max: float, shear: Shear, row: int
) -> float:
    """Test the triangles from `row` to the next one that is marked as last. Returns the new `t_max`."""
    while True:
        triangle = world.triangles[row]
        is_source = search.source.face >= 0 and triangle.face == spilled.source_face
        is_source = is_source and max(triangle.object, level.object) == spilled.source_object
        crossing = NO_CROSSING if is_source else cross_triangle(search, shear, triangle)
        hit = triangle_hit(level, crossing, triangle.face, triangle.object)
        is_closer, closest = closer_hit(
            world, hit, search.t_min, t_max, search.any_hit, search.finds_ties, _read_best, spilled
        )
        if is_closer and search.accept(world, search.context, hit):
            _write_best(spilled, closest)
            t_max = OCCLUDED if search.any_hit else closest.t
        if triangle.last != 0 or t_max == OCCLUDED:
            return t_max
        row += 1


@device
def begin(search: Search, best: Hit, spilled: SpilledState) -> None:
    """Called once for a ray, before `traverse`."""
    _write_best(spilled, best)
    spilled.source_object, spilled.source_face = search.source.object, search.source.face


@device
def traverse(
    world: World, search: Search, level: Level, best: Hit, spilled: SpilledState, child: int, stack: Stack, top: int
) -> tuple[Hit, int, int]:
    """Traverse one level's tree from `child`, until it ends or the ray reaches an instance of another tree.

    Returns the closest hit so far, that instance's leaf or `FINISHED`, and the top of the stack.
    """
    origin, t_max = level_origin(level), spilled.t
    scale, shear = reciprocal(level.direction), shear_of(origin, level.direction)
    spilled.scale, spilled.shift = scale, -origin * scale
    while True:
        ray = _BoxRay(spilled.scale, spilled.shift)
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
            t_max = _intersect_leaf(world, search, level, spilled, t_max, shear, leaf_row(child))
        elif holds_tree(world, child):
            break
        else:
            shape = instance_at(world, child)
            hit = intersect_shape(world, search, level, _read_best(spilled), shape)
            _write_best(spilled, hit)
            t_max = OCCLUDED if search.any_hit and hit.object == shape.object else hit.t
        if t_max == OCCLUDED:
            child = FINISHED
            break
        child, top = pop(search, t_max, stack, top)
    return _read_best(spilled), child, top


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

"""The GPU's traversal: binary nodes that hold both children's boxes.

Nodes and leaves have a loop each, as in Aila and Laine's "while-while", so that a warp's threads reach their leaves
before any of them tests a triangle. The best hit stays in memory, and only its t in a register.
"""

from typing import NamedTuple

from ..lang import INF, Long, Record, Vec3, device, fma, select
from ..layout.geometry import TREE, Triangle
from ..layout.world import World
from ..rays import Hit, precedes
from ..shapes.geometry import NO_CROSSING, Crossing
from ..shapes.triangle import Shear, rotate_axes, shear_of, triangle_cross
from ..vectors import max_component, min_component
from .search import (
    FINISHED,
    NEAR_SLACK,
    NODES,
    TESTS,
    Level,
    Search,
    Stack,
    is_in_range,
    is_instance,
    leaf_row,
    level_origin,
    note_cost,
    offer_shape,
    offer_triangle,
    pop,
    reciprocal,
)

OCCLUDED = -1.0
"""The reach of a search for any hit, once it has one."""


class ClosestHit(Record, align=16):
    """The closest hit so far, the `BoxRay` and the `SourcePrimitive`, kept in memory to save registers."""

    barycentrics: Vec3
    t: float
    object: int
    face: int
    instance_id: Long
    scale: Vec3
    source_face: int
    shift: Vec3
    source_object: int


class BoxRay(NamedTuple):
    """t = plane * scale + shift."""

    scale: Vec3
    shift: Vec3


@device
def read_best(best: ClosestHit) -> Hit:
    return Hit(best.t, best.object, best.instance_id, best.face, best.barycentrics)


@device
def write_best(best: ClosestHit, hit: Hit) -> None:
    best.t, best.object, best.instance_id, best.face, best.barycentrics = (
        hit.t,
        hit.object,
        hit.instance_id,
        hit.face,
        hit.barycentrics,
    )


@device
def _box_span(ray: BoxRay, center: Vec3, half: Vec3, t_min: float, t_max: float) -> tuple[float, float]:
    """Where the ray enters and leaves a box, erring toward more. It meets the box if it enters no later."""
    middle, speed = fma(center, ray.scale, ray.shift), abs(ray.scale)
    near = max(t_min, max_component(fma(half, -speed, middle))) * NEAR_SLACK
    return near, min(t_max, min_component(fma(half, speed, middle)))


@device
def _cross(search: Search, shear: Shear, triangle: Triangle) -> Crossing:
    note_cost(search, TESTS, 1)
    a, b = rotate_axes(triangle.a, shear.axis), rotate_axes(triangle.b, shear.axis)
    return triangle_cross(shear, a, b, rotate_axes(triangle.c, shear.axis))._replace(face=triangle.face)


@device
def offer_run(world: World, search: Search, level: Level, best: Hit, shear: Shear, row: int) -> Hit:
    """The better of `best` and the triangles from `row` to the next that is marked as last."""
    while True:
        triangle = world.triangles[row]
        crossing = _cross(search, shear, triangle)
        if is_in_range(search, best, crossing.t):
            best = offer_triangle(world, search, level, best, crossing, triangle.object)
        if triangle.last != 0:
            return best
        row += 1


@device
def _claim_run(
    world: World, search: Search, level: Level, best: ClosestHit, t_max: float, shear: Shear, row: int
) -> float:
    """`offer_run`, for a best hit in memory. Gives the new reach."""
    while True:
        triangle = world.triangles[row]
        is_source = search.source.face >= 0 and triangle.face == best.source_face
        is_source = is_source and max(triangle.object, level.object) == best.source_object
        crossing = NO_CROSSING if is_source else _cross(search, shear, triangle)
        if search.t_min < crossing.t <= t_max and crossing.t < INF:
            hit = Hit(
                crossing.t, max(triangle.object, level.object), level.instance_id, crossing.face, crossing.barycentrics
            )
            if (hit.t < t_max or precedes(hit, read_best(best))) and search.accept(world, search.context, hit):
                write_best(best, hit)
                t_max = OCCLUDED if search.any_hit else hit.t
        if triangle.last != 0 or t_max == OCCLUDED:
            return t_max
        row += 1


@device
def bvh2_traverse(
    world: World, search: Search, level: Level, best: ClosestHit, child: int, stack: Stack, top: int
) -> tuple[int, int]:
    """Walk one level's tree from `child` until it meets a placed tree. Gives that child, or `FINISHED`, and the top."""
    origin, t_max = level_origin(level), best.t
    scale, shear = reciprocal(level.direction), shear_of(origin, level.direction)
    best.scale, best.shift = scale, -origin * scale
    while True:
        ray = BoxRay(best.scale, best.shift)
        while child >= 0:
            node = world.bvh2_nodes[child]
            note_cost(search, NODES, 1)
            left_near, left_far = _box_span(ray, node.left_center, node.left_half, search.t_min, t_max)
            right_near, right_far = _box_span(ray, node.right_center, node.right_half, search.t_min, t_max)
            meets_left, meets_right = left_near <= left_far, right_near <= right_far
            child = select(meets_left, node.left, node.right)
            if meets_left & meets_right:
                child = select(left_near <= right_near, node.left, node.right)
                stack[top].child = select(left_near <= right_near, node.right, node.left)
                if not search.any_hit:
                    stack[top].t = max(left_near, right_near)
                top += 1
            elif not (meets_left | meets_right):
                child, top = pop(search, t_max, stack, top)
        if child == FINISHED:
            return child, top
        if not is_instance(child):
            t_max = _claim_run(world, search, level, best, t_max, shear, leaf_row(child))
        elif world.instances[leaf_row(child)].kind == TREE:
            return child, top
        else:
            shape = world.instances[leaf_row(child)]
            hit = offer_shape(world, search, level, read_best(best), shape)
            write_best(best, hit)
            t_max = OCCLUDED if search.any_hit and hit.object == shape.object else hit.t
        if t_max == OCCLUDED:
            return FINISHED, top
        child, top = pop(search, t_max, stack, top)

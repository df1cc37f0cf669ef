"""The GPU's traversal: binary nodes that hold both children's boxes.

Nodes and leaves have a loop each, as in Aila and Laine's "while-while", so that a warp's threads reach their leaves
before any of them tests a triangle.
"""

from typing import NamedTuple

from ..lang import Vec3, device, fma, maximum, minimum, select
from ..layout.geometry import TREE
from ..layout.world import World
from ..rays import Hit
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
    in_reach,
    is_over,
    is_placement,
    leaf_row,
    level_origin,
    note_cost,
    offer_shape,
    offer_triangle,
    origin_slack,
    reciprocal,
)


class BoxRay(NamedTuple):
    """t = plane * scale + shift, with a shift for lower planes and one for upper."""

    scale: Vec3
    lower_shift: Vec3
    upper_shift: Vec3


@device
def box_ray_of(origin: Vec3, direction: Vec3) -> BoxRay:
    scale, slack = reciprocal(direction), origin_slack(origin)
    return BoxRay(scale, -(origin + slack) * scale, (slack - origin) * scale)


@device
def box_span(ray: BoxRay, lower: Vec3, upper: Vec3, t_min: float, t_max: float) -> tuple[float, float]:
    """Where the ray enters and leaves a box, erring toward more. It meets the box if it enters no later."""
    at_lower, at_upper = fma(lower, ray.scale, ray.lower_shift), fma(upper, ray.scale, ray.upper_shift)
    near = max(t_min, max_component(minimum(at_lower, at_upper))) * NEAR_SLACK
    return near, min(t_max, min_component(maximum(at_lower, at_upper)))


@device
def offer_run(world: World, search: Search, level: Level, best: Hit, shear: Shear, row: int) -> Hit:
    """The better of `best` and the triangles from `row` to the next that is marked as last."""
    while True:
        triangle = world.triangles[row]
        note_cost(search, TESTS, 1)
        a, b = rotate_axes(triangle.a, shear.axis), rotate_axes(triangle.b, shear.axis)
        crossing = triangle_cross(shear, a, b, rotate_axes(triangle.c, shear.axis))
        if in_reach(search, best, crossing.t):
            best = offer_triangle(world, search, level, best, crossing._replace(face=triangle.face), triangle.object)
        if triangle.last != 0:
            return best
        row += 1


@device
def pop(search: Search, best: Hit, stack: Stack, top: int, floor: int) -> tuple[int, int]:
    """The next waiting child that could still hold a better hit, or `FINISHED`."""
    while top > floor:
        top -= 1
        if search.any_hit or stack[top].t <= best.t:
            return stack[top].child, top
    return FINISHED, top


@device
def pair_walk(
    world: World, search: Search, level: Level, best: Hit, child: int, stack: Stack, top: int
) -> tuple[Hit, int, int]:
    """Walk one level's tree from `child` until it meets a placed tree. Gives the best hit, that child and the top."""
    origin, floor = level_origin(level), level.floor
    ray, shear = box_ray_of(origin, level.direction), shear_of(origin, level.direction)
    while True:
        while child >= 0:
            node = world.pair_nodes[child]
            note_cost(search, NODES, 1)
            left_near, left_far = box_span(ray, node.left_lower, node.left_upper, search.t_min, best.t)
            right_near, right_far = box_span(ray, node.right_lower, node.right_upper, search.t_min, best.t)
            meets_left, meets_right = left_near <= left_far, right_near <= right_far
            go_left = meets_left & ((left_near <= right_near) | (not meets_right))
            child = select(go_left, node.left, node.right)
            if meets_left & meets_right:
                stack[top].child = select(go_left, node.right, node.left)
                if not search.any_hit:
                    stack[top].t = max(left_near, right_near)
                top += 1
            elif not (meets_left | meets_right):
                child, top = pop(search, best, stack, top, floor)
        if child == FINISHED:
            return best, child, top
        if not is_placement(child):
            best = offer_run(world, search, level, best, shear, leaf_row(child))
        elif world.placements[leaf_row(child)].kind == TREE:
            return best, child, top
        else:
            best = offer_shape(world, search, level, best, world.placements[leaf_row(child)])
        if is_over(search, best):
            return best, FINISHED, top
        child, top = pop(search, best, stack, top, floor)

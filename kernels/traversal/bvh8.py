"""The CPU's traversal: one ray against eight boxes, or four triangles, at a time."""

from typing import NamedTuple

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
    select,
)
from ..layout.geometry import TREE, Bvh8Node, Triangle4
from ..layout.world import World
from ..maths import sign
from ..rays import Hit, SourcePrimitive
from ..shapes.triangle import Shear, lanes_may_cross, project, shear_of, triangle_cross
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
    is_over,
    leaf_row,
    level_origin,
    note_cost,
    offer_shape,
    offer_triangle,
    origin_slack,
    pop,
    reciprocal,
)


class Slabs(NamedTuple):
    """t = plane * scale + shift. `x`, `y` and `z` are where the planes that the ray meets first start in a node."""

    near_scale: Vec3
    near_shift: Vec3
    far_scale: Vec3
    far_shift: Vec3
    x: int
    y: int
    z: int


@device
def slabs_of(origin: Vec3, direction: Vec3) -> Slabs:
    far = reciprocal(direction)
    near = far * NEAR_SLACK
    slack = origin_slack(origin) * Vec3(sign(far.x), sign(far.y), sign(far.z))
    x, y, z = select(far.x < 0.0, 8, 0), select(far.y < 0.0, 24, 16), select(far.z < 0.0, 40, 32)
    return Slabs(near, -(origin + slack) * near, far, (slack - origin) * far, x, y, z)


@device
def planes_at(node: Bvh8Node, x: int, y: int, z: int, scale: Vec3, shift: Vec3) -> tuple[Lanes, Lanes, Lanes]:
    """For each axis, the t at which the ray crosses the eight planes from that row on."""
    return (
        fma(load8(node.planes, x), scale.x, shift.x),
        fma(load8(node.planes, y), scale.y, shift.y),
        fma(load8(node.planes, z), scale.z, shift.z),
    )


@device
def box_spans(node: Bvh8Node, slabs: Slabs, t_min: float, t_max: float) -> tuple[Lanes, Lanes]:
    """Where the ray enters each box, and where it leaves."""
    near_x, near_y, near_z = planes_at(node, slabs.x, slabs.y, slabs.z, slabs.near_scale, slabs.near_shift)
    far_x, far_y, far_z = planes_at(node, slabs.x ^ 8, slabs.y ^ 8, slabs.z ^ 8, slabs.far_scale, slabs.far_shift)
    near = maximum_bits(maximum_bits(near_x, near_y), maximum_bits(near_z, t_min))
    return near, minimum_bits(minimum_bits(far_x, far_y), minimum_bits(far_z, t_max))


@device
def _order_children(node: Bvh8Node, met: int, near: Lanes, stack: Stack, top: int) -> tuple[int, int]:
    """The nearest child that is met. The others go on the stack, farthest first."""
    first = lowest_bit(met)
    child, floor = node.children[first], top
    met &= met - 1
    if met == 0:
        return child, top
    nearest = lane(near, first)
    while met != 0:
        other, t = node.children[lowest_bit(met)], lane(near, lowest_bit(met))
        met &= met - 1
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
def corner_rows(shear: Shear) -> tuple[int, int, int]:
    """Where the first corner's coordinates start in a leaf, in the shear's rotated axes."""
    z = 4 * shear.axis
    return (0x084 >> z) & 12, (0x408 >> z) & 12, z


@device
def candidate_bits(shear: Shear, triangle4: Triangle4) -> int:
    """A bit for each of the four triangles that the ray may cross."""
    row_x, row_y, row_z = corner_rows(shear)
    x, y, z = (
        recast(triangle4.corners, row_x, float),
        recast(triangle4.corners, row_y, float),
        recast(triangle4.corners, row_z, float),
    )
    ax, ay = project(shear, load4(x, 0), load4(y, 0), load4(z, 0))
    bx, by = project(shear, load4(x, 12), load4(y, 12), load4(z, 12))
    cx, cy = project(shear, load4(x, 24), load4(y, 24), load4(z, 24))
    return lanes_may_cross(ax, ay, bx, by, cx, cy)


@device
def source_bit(triangle4: Triangle4, source: SourcePrimitive) -> int:
    """The bit of the triangle that a ray starts from. A placed mesh's leaves name no object, so none is found there."""
    faces, objects = load4(recast(triangle4.faces, 0, float), 0), load4(recast(triangle4.objects, 0, float), 0)
    return mask_bits(equal_bits(faces, source.face) & equal_bits(objects, source.object))


@device
def _offer_candidates(
    world: World, search: Search, level: Level, best: Hit, shear: Shear, triangle4: Triangle4, candidates: int
) -> Hit:
    corners, (x, y, z) = triangle4.corners, corner_rows(shear)
    while candidates != 0:
        i = lowest_bit(candidates)
        candidates &= candidates - 1
        a = Vec3(corners[x + i], corners[y + i], corners[z + i])
        b = Vec3(corners[x + i + 12], corners[y + i + 12], corners[z + i + 12])
        c = Vec3(corners[x + i + 24], corners[y + i + 24], corners[z + i + 24])
        crossing = triangle_cross(shear, a, b, c)
        if is_in_range(search, best, crossing.t):
            best = offer_triangle(
                world, search, level, best, crossing._replace(face=triangle4.faces[i]), triangle4.objects[i]
            )
    return best


@device
def bvh8_traverse(
    world: World, search: Search, level: Level, best: Hit, child: int, stack: Stack, top: int
) -> tuple[Hit, int, int]:
    """Walk one level's tree from `child` until it meets a placed tree. Gives the best hit, that child and the top."""
    origin = level_origin(level)
    slabs, shear = slabs_of(origin, level.direction), shear_of(origin, level.direction)
    t_min = search.t_min * NEAR_SLACK
    while True:
        if child >= 0:
            node = world.bvh8_nodes[child]
            note_cost(search, NODES, 1)
            near, far = box_spans(node, slabs, t_min, best.t)
            met = mask_bits(near <= far)
            if met != 0:
                child, top = _order_children(node, met, near, stack, top)
                continue
        else:
            if not is_instance(child):
                triangle4 = world.triangle4s[leaf_row(child)]
                for i in range(4):
                    note_cost(search, TESTS, int(triangle4.faces[i] >= 0))
                candidates = candidate_bits(shear, triangle4)
                if search.source.face >= 0:
                    candidates &= ~source_bit(triangle4, search.source)
                best = _offer_candidates(world, search, level, best, shear, triangle4, candidates)
            elif world.instances[leaf_row(child)].kind == TREE:
                return best, child, top
            else:
                best = offer_shape(world, search, level, best, world.instances[leaf_row(child)])
            if is_over(search, best):
                return best, FINISHED, top
        child, top = pop(search, best.t, stack, top)
        if child == FINISHED:
            return best, child, top

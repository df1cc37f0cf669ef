"""The nearest point of any mesh: a walk of the BVH, in either layout, that visits nearer boxes first."""

from typing import NamedTuple

from ..flags import WIDE_NODES
from ..lang import INF, Buffer, Kernel, Long, Record, Vec3, device, lane, load8, lowest_bit, mask_bits, scratch, sqrt
from ..layout.geometry import EMPTY_LEAF, MAX_NESTING, MAX_TREE_DEPTH, TREE, Instance
from ..layout.queries import NearestJob
from ..layout.world import World
from ..maths import is_finite
from ..rays import MISS, Hit, Ray, precedes
from ..traversal.search import NO_HIT_YET, is_instance, leaf_row
from ..vectors import ONE, UNIT_X, UNIT_Y, UNIT_Z, ZERO, Frame, Point, between, dot, from_frame, normalize_or
from .columns import read_origin, read_single, write_hit
from .proximity import Space, box_bound, space_of, triangle_bound, triangle_foot


class _Level(Record, align=16):
    """One of the nested spaces that the walk has entered: the point there, and the matrix out to root space."""

    high: Vec3
    object: int  # Whose tree this is, or -1 for a group's.
    low: Vec3
    floor: int  # The stack's entries below this belong to the enclosing trees.
    x: Vec3
    y: Vec3
    z: Vec3
    instance_id: Long


class _Candidate(Record):
    child: int
    bound: float


class _Nearest(NamedTuple):
    """`hit.t` is the squared distance, and `offset` leads from the point to the surface."""

    hit: Hit
    offset: Vec3


_bvh8_stack = scratch(_Candidate, 7 * MAX_TREE_DEPTH + 8)
_bvh2_stack = scratch(_Candidate, MAX_TREE_DEPTH + 2)
_levels = scratch(_Level, MAX_NESTING + 2)


@device
def _push(stack: Buffer[_Candidate], floor: int, top: int, child: int, bound: float) -> int:
    """Add a child among those from `floor` up, keeping the nearest on top."""
    place = top
    while place > floor and stack[place - 1].bound < bound:
        stack[place].child, stack[place].bound = stack[place - 1].child, stack[place - 1].bound
        place -= 1
    stack[place].child, stack[place].bound = child, bound
    return top + 1


@device
def _corner_bound(space: Space, lower: Vec3, upper: Vec3) -> float:
    bound: float = box_bound(space, lower.x, upper.x, lower.y, upper.y, lower.z, upper.z)
    return bound


@device
def _open_node(world: World, space: Space, row: int, max_distance2: float, stack: Buffer[_Candidate], top: int) -> int:
    """Push the children that are within the squared distance `max_distance2`."""
    floor = top
    if WIDE_NODES:
        planes = world.bvh8_nodes[row].planes
        x0, x1, y0, y1 = load8(planes, 0), load8(planes, 8), load8(planes, 16), load8(planes, 24)
        bounds = box_bound(space, x0, x1, y0, y1, load8(planes, 32), load8(planes, 40))
        near = mask_bits(bounds <= max_distance2) & mask_bits(x0 <= x1)
        while near != 0:
            slot = lowest_bit(near)
            near &= near - 1
            top = _push(stack, floor, top, world.bvh8_nodes[row].children[slot], lane(bounds, slot))
    else:
        node = world.bvh2_nodes[row]
        left = _corner_bound(space, node.left_center - node.left_half, node.left_center + node.left_half)
        right = _corner_bound(space, node.right_center - node.right_half, node.right_center + node.right_half)
        if left <= max_distance2:
            top = _push(stack, floor, top, node.left, left)
        if right <= max_distance2:
            top = _push(stack, floor, top, node.right, right)
    return top


@device
def _offer(space: Space, level: _Level, best: _Nearest, corners: Frame, owner: int, face: int) -> _Nearest:
    a, b = from_frame(space.linear, corners.x - space.point), from_frame(space.linear, corners.y - space.point)
    c = from_frame(space.linear, corners.z - space.point)
    if triangle_bound(a, b, c) > best.hit.t:
        return best
    foot = triangle_foot(a, b, c)
    hit = Hit(dot(foot.point, foot.point), max(owner, level.object), level.instance_id, face, foot.weights)
    return _Nearest(hit, foot.point) if hit.t < INF and precedes(hit, best.hit) else best


@device
def _offer_leaf(world: World, space: Space, level: _Level, best: _Nearest, row: int) -> _Nearest:
    if WIDE_NODES:
        triangle4 = world.triangle4s[row]
        for i in range(4):
            if triangle4.faces[i] >= 0:
                a = Vec3(triangle4.corners[i], triangle4.corners[i + 4], triangle4.corners[i + 8])
                b = Vec3(triangle4.corners[i + 12], triangle4.corners[i + 16], triangle4.corners[i + 20])
                c = Vec3(triangle4.corners[i + 24], triangle4.corners[i + 28], triangle4.corners[i + 32])
                best = _offer(space, level, best, Frame(a, b, c), triangle4.objects[i], triangle4.faces[i])
    else:
        while True:
            triangle = world.triangles[row]
            best = _offer(space, level, best, Frame(triangle.a, triangle.b, triangle.c), triangle.object, triangle.face)
            if triangle.last != 0:
                break
            row += 1
    return best


@device
def _enter(instance: Instance, outer: _Level, inner: _Level, top: int) -> None:
    inverse = Frame(instance.inverse_x, instance.inverse_y, instance.inverse_z)
    offset = between(Point(instance.high, instance.low), Point(outer.high, outer.low))
    linear = Frame(outer.x, outer.y, outer.z)
    inner.high, inner.low, inner.floor = from_frame(inverse, offset), ZERO, top
    inner.x, inner.y = from_frame(linear, instance.x), from_frame(linear, instance.y)
    inner.z = from_frame(linear, instance.z)
    inner.object, inner.instance_id = instance.object, outer.instance_id + instance.id_offset


@device
def _space_in(level: _Level) -> Space:
    return space_of(level.high + level.low, Frame(level.x, level.y, level.z))


@device
def _search(world: World, point: Point, best: _Nearest) -> _Nearest:
    stack = _bvh8_stack() if WIDE_NODES else _bvh2_stack()
    levels = _levels()
    root = levels[0]
    root.high, root.low, root.x, root.y, root.z = point.high, point.low, UNIT_X, UNIT_Y, UNIT_Z
    root.object, root.floor, root.instance_id = -1, 0, Long(0)
    space, depth, top = _space_in(root), 0, _push(stack, 0, 0, world.root, 0.0)
    while top > 0:
        top -= 1
        child = stack[top].child
        if stack[top].bound > best.hit.t or child == EMPTY_LEAF:
            continue
        if top < levels[depth].floor:
            while top < levels[depth].floor:
                depth -= 1
            space = _space_in(levels[depth])
        if child >= 0:
            top = _open_node(world, space, child, best.hit.t, stack, top)
        elif not is_instance(child):
            best = _offer_leaf(world, space, levels[depth], best, leaf_row(child))
        elif world.instances[leaf_row(child)].kind == TREE:
            instance = world.instances[leaf_row(child)]
            _enter(instance, levels[depth], levels[depth + 1], top)
            depth += 1
            space, top = _space_in(levels[depth]), _push(stack, top, top, instance.content, 0.0)
    return best


@device
def _nearest(job: NearestJob, row: int) -> None:
    point, limit = read_origin(job.rays, row), read_single(job.rays.t_max, row, 0)
    best = _Nearest(MISS._replace(t=limit * limit, object=NO_HIT_YET), ZERO)
    if limit >= 0.0 and is_finite(dot(point.high, point.high) + dot(point.low, ONE)):
        best = _search(job.world, point, best)
    hit = MISS if best.hit.object == NO_HIT_YET else best.hit._replace(t=sqrt(best.hit.t))
    write_hit(job.world, job.rays, job.hits, row, Ray(point, normalize_or(best.offset, UNIT_Z), 0.0, INF), hit, 1.0)


NEAREST = Kernel("nearest", _nearest, NearestJob)

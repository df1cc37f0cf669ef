"""The nearest point of any mesh: a traversal of the BVH that visits nearer boxes first."""

from typing import NamedTuple

from ..flags import GROUPS
from ..lang import INF, Kernel, Record, Vec3, device, scratch, sqrt
from ..layout.geometry import EMPTY_LEAF, Instance
from ..layout.queries import NearestJob, Wanted
from ..layout.world import World
from ..maths import is_finite
from ..rays import MISS, Hit, Ray, precedes
from ..traversal.instances import LEVELS, Level, enter_instance, enter_scene
from ..traversal.node_layouts import NODE_LAYOUT
from ..traversal.search import NO_HIT_YET, Stack, instance_at, is_instance, leaf_row
from ..vectors import ONE, UNIT_X, UNIT_Y, UNIT_Z, ZERO, Frame, Point, dot, from_frame, normalize_or
from .columns import read_origin, read_single, store_hit, write_hit
from .proximity import Space, box_bound, closest_on_triangle, space_of, triangle_bound


class _Metric(Record, align=16):
    """What this query needs beside a `Level`: the matrix from that level's space to root space, to measure in."""

    x: Vec3
    floor: int  # The stack's entries below this belong to the enclosing trees.
    y: Vec3
    unused: int
    z: Vec3


class _Nearest(NamedTuple):
    """`hit.t` is the squared distance, and `offset` leads from the point to the surface."""

    hit: Hit
    offset: Vec3


_levels, _metrics = scratch(Level, LEVELS), scratch(_Metric, LEVELS)


@device
def _push(stack: Stack, floor: int, top: int, child: int, bound: float) -> int:
    """Add a child among those from `floor` up, keeping the nearest on top."""
    place = top
    while place > floor and stack[place - 1].t < bound:
        stack[place].child, stack[place].t = stack[place - 1].child, stack[place - 1].t
        place -= 1
    stack[place].child, stack[place].t = child, bound
    return top + 1


@device
def _nearer(place: tuple[Space, Level], best: _Nearest, a: Vec3, b: Vec3, c: Vec3, face: int, owner: int) -> _Nearest:
    """The nearer of `best` and the nearest point of a triangle."""
    space, level = place
    a, b = from_frame(space.linear, a - space.point), from_frame(space.linear, b - space.point)
    c = from_frame(space.linear, c - space.point)
    if triangle_bound(a, b, c) > best.hit.t:
        return best
    closest = closest_on_triangle(a, b, c)
    hit = Hit(dot(closest.point, closest.point), max(owner, level.object), level.instance_id, face, closest.weights)
    return _Nearest(hit, closest.point) if hit.t < INF and precedes(hit, best.hit) else best


@device
def _compose(instance: Instance, outer: _Metric, inner: _Metric, top: int) -> None:
    linear = Frame(outer.x, outer.y, outer.z)
    inner.x, inner.y = from_frame(linear, instance.x), from_frame(linear, instance.y)
    inner.z, inner.floor = from_frame(linear, instance.z), top


@device
def _space_in(level: Level, metric: _Metric) -> Space:
    return space_of(level.high + level.low, Frame(metric.x, metric.y, metric.z))


@device
def _search(world: World, point: Point, best: _Nearest) -> _Nearest:
    """Improve on `best`. This query runs only on scenes of meshes, so every instance has a BLAS."""
    layout, stack, levels, metrics = NODE_LAYOUT.chosen, NODE_LAYOUT.chosen.new_stack(), _levels(), _metrics()
    enter_scene(levels[0], point, ZERO)
    metrics[0].x, metrics[0].y, metrics[0].z, metrics[0].floor = UNIT_X, UNIT_Y, UNIT_Z, 0
    space, depth, top = _space_in(levels[0], metrics[0]), 0, _push(stack, 0, 0, world.root, 0.0)
    while top > 0:
        top -= 1
        child = stack[top].child
        if stack[top].t > best.hit.t or child == EMPTY_LEAF:
            continue
        if top < metrics[depth].floor:
            while top < metrics[depth].floor:
                depth -= 1
            space = _space_in(levels[depth], metrics[depth])
        if child >= 0:
            top = layout.push_near_children(world, child, box_bound, space, best.hit.t, _push, stack, top)
        elif not is_instance(child):
            best = layout.fold_triangles(world, leaf_row(child), _nearer, (space, levels[depth]), best)
        else:
            instance = instance_at(world, child)
            enter_instance(instance, levels[depth], levels[depth + 1])
            _compose(instance, metrics[depth], metrics[depth + 1], top)
            depth += 1
            space, top = _space_in(levels[depth], metrics[depth]), _push(stack, top, top, instance.content, 0.0)
    return best


@device
def _nearest(job: NearestJob, row: int) -> None:
    point, limit = read_origin(job.rays, row), read_single(job.rays.t_max, row, 0)
    best = _Nearest(MISS._replace(t=limit * limit, object=NO_HIT_YET), ZERO)
    if limit >= 0.0 and is_finite(dot(point.high, point.high) + dot(point.low, ONE)):
        best = _search(job.world, point, best)
    hit = MISS if best.hit.object == NO_HIT_YET else best.hit._replace(t=sqrt(best.hit.t))
    if (job.hits.wanted & Wanted.ALBEDO) != 0:
        store_hit(job.found[row], hit)
    write_hit(job.world, job.rays, job.hits, row, Ray(point, normalize_or(best.offset, UNIT_Z), 0.0, INF), hit, 1.0)


NEAREST = Kernel("nearest", _nearest, NearestJob, features=frozenset({GROUPS}))

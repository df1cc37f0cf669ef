"""A batch of rays, as the CPU's packets and streams hold it, and how one ray of it records a hit."""

from typing import Any, NamedTuple

from ..flags import GROUPS
from ..lang import U32, WIDTH, Buffer, Columns, Long, Vec3, columns, device, device_options, scratch
from ..layout.geometry import MAX_NESTING, Instance, Triangle4
from ..layout.world import World
from ..rays import MISS, NO_RAY, NO_SOURCE, Hit, Ray, SourcePrimitive
from ..shapes.geometry import Crossing
from ..shapes.triangle import Shear, shear_of
from ..vectors import ZERO, Point, rounded
from .bvh8 import slabs_of
from .instances import Level, enter_group, ray_into
from .node_layouts import bvh_search
from .search import FINISHED, NO_HIT_YET, Accept, Search, closer_hit, instance_at, intersect_shape
from .trace import is_traceable, new_costs

BATCH = 512
"""The most rays in a batch."""


class PreparedRay(NamedTuple):
    """What box and triangle tests need of a ray. The first six fields are as in `Slabs`, with one scale for both."""

    scale: Vec3
    near_shift: Vec3
    far_shift: Vec3
    x: int
    y: int
    z: int
    t_min: float
    shear: Shear
    object: int  # The object whose BLAS the ray is in, or -1 in the tree of the scene or of a group.


class _GroupRay(NamedTuple):
    """A ray in the space of a group that it has entered."""

    origin: Vec3
    direction: Vec3
    instance_id: Long


class Nesting(NamedTuple):
    """How many groups each ray is in. `groups` has `BATCH` rows for each depth, from the outermost group inward."""

    depths: Columns[int]
    groups: Columns[_GroupRay]


class Batch(NamedTuple):
    """`hits` holds each ray's closest hit so far. With `any_hit`, only its `object` is written."""

    world: World
    rays: Columns[Ray]
    sources: Columns[SourcePrimitive]
    contexts: Columns[Any]
    hits: Columns[Hit]
    prepared: Columns[PreparedRay]
    nesting: Nesting
    any_hit: bool
    finds_ties: bool
    accept: Accept


new_rays, new_hits, new_keys = columns(NO_RAY, BATCH), columns(MISS, BATCH), columns(U32(0), BATCH)
new_sources = columns(NO_SOURCE, BATCH)
new_prepared = columns(PreparedRay(ZERO, ZERO, ZERO, 0, 0, 0, 0.0, Shear(ZERO, 0, 0.0, 0.0, 0.0), 0), BATCH)
new_groups, new_no_groups = (columns(_GroupRay(ZERO, ZERO, Long(0)), rows) for rows in (MAX_NESTING * BATCH, WIDTH))
new_depths, _level = columns(0, BATCH), scratch(Level, 1)


@device
def prepare_ray(origin: Vec3, direction: Vec3, t_min: float, owner: int) -> PreparedRay:
    slabs, shear = slabs_of(origin, direction, 1.0), shear_of(origin, direction)
    return PreparedRay(
        slabs.far_scale, slabs.near_shift, slabs.far_shift, slabs.x, slabs.y, slabs.z, t_min, shear, owner
    )


@device
def begin_ray(row: int, batch: Batch) -> bool:
    """Prepare a ray. Returns whether it can hit anything."""
    ray = batch.rays[row]
    batch.prepared[row] = prepare_ray(ray.origin.high + ray.origin.low, ray.direction, ray.t_min, -1)
    batch.hits[row] = MISS._replace(t=ray.t_max, object=NO_HIT_YET)
    if GROUPS:
        batch.nesting.depths[row] = 0
    return is_traceable(ray)


@device
def _in_group(batch: Batch, row: int) -> tuple[Point, Vec3, Long]:
    """A ray's origin, direction and instance id in the innermost group that it is in, or else in the scene."""
    if GROUPS and batch.nesting.depths[row] > 0:
        groups, depth = batch.nesting.groups, batch.nesting.depths[row]
        # A packet's rows are consecutive at the first depth, which saves a gather.
        inner = groups[row] if depth == 1 else groups[(depth - 1) * BATCH + row]
        return Point(inner.origin, ZERO), inner.direction, inner.instance_id
    return batch.rays[row].origin, batch.rays[row].direction, Long(0)


@device
def change_tree(row: int, batch: Batch, child: int) -> bool:
    """Take a ray into the mesh or the group of an instance leaf. With `FINISHED`, take it out of its current one."""
    if GROUPS and child == FINISHED and batch.prepared[row].object < 0:
        batch.nesting.depths[row] -= 1
    outer, direction, instance_id = _in_group(batch, row)
    origin, owner = rounded(outer), -1
    if child != FINISHED:
        instance = instance_at(batch.world, child)
        (origin, direction), owner = ray_into(instance, outer, direction), instance.object
        if GROUPS and owner < 0:
            depth, inner = batch.nesting.depths[row], _GroupRay(origin, direction, instance_id + instance.id_offset)
            if depth == 0:
                batch.nesting.groups[row] = inner
            else:
                batch.nesting.groups[depth * BATCH + row] = inner
            batch.nesting.depths[row] = depth + 1
    batch.prepared[row] = prepare_ray(origin, direction, batch.rays[row].t_min, owner)
    return True


@device
def finish_ray(row: int, batch: Batch) -> bool:
    if batch.hits[row].object == NO_HIT_YET:
        batch.hits[row] = MISS
    return True


@device
def _read_best(place: tuple[Columns[Hit], int]) -> Hit:
    hits, row = place
    return hits[row]


@device
def record_triangle(
    batch: Batch, row: int, t_max: float, crossing: Crossing, leaf: Triangle4, place: int
) -> tuple[bool, float]:
    """Make a crossing the ray's closest hit, if it is closer and accepted. Returns whether, and the new `t_max`."""
    owner = leaf.objects[place]
    owner = owner if owner >= 0 else batch.prepared[row].object
    _, _, instance_id = _in_group(batch, row)
    hit, t_min = (
        Hit(crossing.t, owner, instance_id, leaf.faces[place], crossing.barycentrics),
        batch.prepared[row].t_min,
    )
    is_closer, best = closer_hit(
        batch.world, hit, t_min, t_max, batch.any_hit, batch.finds_ties, _read_best, (batch.hits, row)
    )
    if not (is_closer and batch.accept(batch.world, batch.contexts[row], hit)):
        return False, t_max
    batch.hits.object[row] = best.object
    if not batch.any_hit:  # Each word that is written costs a scatter, so only those that may change are.
        batch.hits.t[row], batch.hits.face[row], batch.hits.barycentrics[row] = best.t, best.face, best.barycentrics
        if GROUPS and batch.world.group_count > 0:
            batch.hits.instance_id[row] = best.instance_id
    return True, best.t


@device
def _search_of(batch: Batch, row: int, t_min: float, costs: Buffer[int]) -> Search:
    return Search(t_min, batch.any_hit, batch.finds_ties, batch.accept, batch.contexts[row], NO_SOURCE, costs)


@device
def record_shape(batch: Batch, row: int, shape: Instance) -> Hit:
    """Test a ray against an exact shape in the tree that it is in. Returns its closest hit so far."""
    ray, level = batch.rays[row], _level()[0]
    origin, direction, instance_id = _in_group(batch, row)
    enter_group(level, origin, direction, instance_id)
    found = intersect_shape(batch.world, _search_of(batch, row, ray.t_min, new_costs()), level, batch.hits[row], shape)
    if found.object == shape.object:
        batch.hits[row] = found
    return found


@device_options(inline=False)
def search_alone(batch: Batch, row: int) -> None:
    """Take one ray through the whole scene, by the single-ray traversal."""
    ray = batch.rays[row]
    search = _search_of(batch, row, ray.t_min, new_costs())
    batch.hits[row] = bvh_search(batch.world, ray, search, batch.hits[row])

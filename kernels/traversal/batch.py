"""A batch of rays as the CPU's traversals hold it, and the tests at a leaf for one lane of it."""

from typing import Any, NamedTuple

from ..lang import U32, Columns, Long, Vec3, columns, device, device_options, scratch, select
from ..layout.geometry import Instance
from ..layout.world import World
from ..maths import sign
from ..rays import MISS, NO_RAY, NO_SOURCE, Hit, Ray, SourcePrimitive, precedes
from ..shapes.geometry import Crossing
from ..shapes.triangle import Shear, shear_of
from ..vectors import ZERO
from .instances import bvh_search_from
from .search import NO_HIT_YET, Accept, Level, Search, offer_shape, origin_slack, reciprocal
from .trace import is_traceable, new_costs

BATCH = 512
"""The most rays in a batch."""


class PreparedRay(NamedTuple):
    """t = plane * scale + shift. `x`, `y` and `z` are where the planes that the ray meets first start in a node."""

    scale: Vec3
    near_shift: Vec3
    far_shift: Vec3
    x: int
    y: int
    z: int
    t_min: float
    shear: Shear
    object: int  # Whose own tree the ray is in, or -1 in the scene's.


class Batch(NamedTuple):
    """`hits` holds each ray's best so far. With `any_hit`, only whether its `object` is a real one has meaning."""

    world: World
    rays: Columns[Ray]
    sources: Columns[SourcePrimitive]
    contexts: Columns[Any]
    hits: Columns[Hit]
    prepared: Columns[PreparedRay]
    any_hit: bool
    accept: Accept


new_rays, new_hits, new_keys = columns(NO_RAY, BATCH), columns(MISS, BATCH), columns(U32(0), BATCH)
new_sources = columns(NO_SOURCE, BATCH)
new_prepared = columns(PreparedRay(ZERO, ZERO, ZERO, 0, 0, 0, 0.0, Shear(ZERO, 0, 0.0, 0.0, 0.0), 0), BATCH)
_level = scratch(Level, 1)


@device
def prepare_ray(origin: Vec3, direction: Vec3, t_min: float, owner: int) -> PreparedRay:
    scale = reciprocal(direction)
    slack = origin_slack(origin) * Vec3(sign(scale.x), sign(scale.y), sign(scale.z))
    x, y, z = select(scale.x < 0.0, 8, 0), select(scale.y < 0.0, 24, 16), select(scale.z < 0.0, 40, 32)
    return PreparedRay(
        scale, -(origin + slack) * scale, (slack - origin) * scale, x, y, z, t_min, shear_of(origin, direction), owner
    )


@device
def begin_ray(row: int, batch: Batch) -> bool:
    """Whether the ray can hit anything."""
    ray = batch.rays[row]
    batch.prepared[row] = prepare_ray(ray.origin.high + ray.origin.low, ray.direction, ray.t_min, -1)
    batch.hits[row] = MISS._replace(t=ray.t_max, object=NO_HIT_YET)
    return is_traceable(ray)


@device
def finish_ray(row: int, batch: Batch) -> bool:
    if batch.hits[row].object == NO_HIT_YET:
        batch.hits[row] = MISS
    return True


@device
def claim(batch: Batch, row: int, t_max: float, crossing: Crossing, owner: int) -> bool:
    """Make a crossing the ray's best, if it is better. `t_max` is the best one's t, and `owner` the leaf's."""
    hit = Hit(
        crossing.t, owner if owner >= 0 else batch.prepared[row].object, Long(0), crossing.face, crossing.barycentrics
    )
    if not (batch.prepared[row].t_min < hit.t <= t_max and hit.t < MISS.t):
        return False
    if not batch.any_hit and hit.t == t_max and not precedes(hit, batch.hits[row]):
        return False
    if not batch.accept(batch.world, batch.contexts[row], hit):
        return False
    batch.hits.object[row] = hit.object
    if not batch.any_hit:  # Each word is a scatter, which is slow.
        batch.hits.t[row], batch.hits.face[row], batch.hits.barycentrics[row] = hit.t, hit.face, hit.barycentrics
        if batch.world.group_count > 0:
            batch.hits.instance_id[row] = hit.instance_id
    return True


@device
def claim_shape(batch: Batch, row: int, shape: Instance) -> Hit:
    """The ray's best once it has met an exact shape of the scene's own tree."""
    ray, level, best = batch.rays[row], _level()[0], batch.hits[row]
    level.high, level.low, level.direction, level.instance_id = ray.origin.high, ray.origin.low, ray.direction, Long(0)
    search = Search(ray.t_min, batch.any_hit, batch.accept, batch.contexts[row], NO_SOURCE, new_costs())
    found = offer_shape(batch.world, search, level, best, shape)
    if found.object == shape.object:
        batch.hits[row] = found
    return found


@device_options(inline=False)
def search_alone(batch: Batch, row: int, child: int) -> Hit:
    """The ray's best once it has been through all that lies below `child`, by the code for single rays."""
    ray = batch.rays[row]
    search = Search(ray.t_min, batch.any_hit, batch.accept, batch.contexts[row], NO_SOURCE, new_costs())
    batch.hits[row] = bvh_search_from(batch.world, ray, search, batch.hits[row], child)
    return batch.hits[row]

"""The geometric AOVs, such as depth and ids, from one ray through the centre of each pixel and of the lens."""

from typing import NamedTuple

from ..camera import camera_ray, unravel
from ..flags import DISTORTION, GEOMETRY_FEATURES, SENSORS, TEXTURES
from ..lang import (
    INF,
    WIDTH,
    Buffer,
    Columns,
    Kernel,
    Long,
    across,
    columns,
    device,
    device_options,
    first_lanes,
    real,
    recast,
    scratch,
)
from ..layout.aovs import AovJob
from ..layout.shading import Trait
from ..layout.world import World
from ..queries.columns import NAN, face_id, node_id, store_hit
from ..rays import NO_SOURCE, Hit, Ray, SourcePrimitive
from ..shading.surfaces import surface_at
from ..shading.textures import opacity_at, uv_at
from ..traversal.batch import BATCH, new_hits, new_rays, new_sources
from ..traversal.coincident import resolve_tie
from ..traversal.filters import is_hidden_back
from ..traversal.search import NODES, TESTS, TIED
from ..traversal.stream import trace_stream
from ..traversal.trace import new_costs, trace_from
from ..vectors import ONE, ZERO, dot


class _Context(NamedTuple):
    """A ray, and where its nearest hit's exact t is kept. A search for ties rounds that."""

    ray: Ray
    nearest: Buffer[float]


_new_nearest, _nearests, _contexts = scratch(float, 1), scratch(float, BATCH), columns(_Context, BATCH)


@device_options(by_lane=True)
def _is_mostly_there(world: World, ray: Ray, hit: Hit) -> bool:
    surface = surface_at(world, ray, hit, True)
    material = world.materials[surface.material]
    return (material.traits & Trait.CUT_OUT) == 0 or opacity_at(world, material, surface.coords) >= 0.5


@device
def _accept_solid(world: World, ray: Ray, hit: Hit) -> bool:
    """The intersection filter for AOVs. Opacity is thresholded rather than sampled, so that masks have no noise."""
    if world.has_hidden_backs != 0 and is_hidden_back(world, ray.direction, hit):
        return False
    if world.has_cut_outs == 0 or world.objects[hit.object].may_cut_out == 0:
        return True
    return _is_mostly_there(world, ray, hit)


@device
def _accept_noting_t(world: World, context: _Context, hit: Hit) -> bool:
    if not _accept_solid(world, context.ray, hit):
        return False
    context.nearest[0] = min(context.nearest[0], hit.t)
    return True


@device
def _visible_hit(world: World, context: _Context, found: Hit) -> Hit:
    if found.face != TIED:
        return found._replace(t=context.nearest[0])
    hit, _ = resolve_tie(world, context.ray, found.t, _accept_solid, context.ray)
    return hit


@device
def _pixel_ray(job: AovJob, index: int) -> Ray:
    column, row = unravel(job.first + index, job.view.width)
    if SENSORS and job.has_views != 0:
        row, number = unravel(row, job.view.height)
        return camera_ray(job.views[number], real(column) + 0.5, real(row) + 0.5, 0.5, 0.5)
    x, y = real(column) + 0.5, real(row) + 0.5
    if job.has_places != 0:
        x, y = job.places[2 * index], job.places[2 * index + 1]
    return camera_ray(job.view, x, y, 0.5, 0.5)


@device
def _depth(job: AovJob, index: int, ray: Ray, t: float) -> float:
    axis = job.view.depth_axis
    if SENSORS and job.has_views != 0:
        axis = job.views[(job.first + index) // (job.view.width * job.view.height)].depth_axis
    return t * dot(ray.direction, axis) if dot(abs(axis), ONE) > 0.0 else t


@device
def _write_aovs(job: AovJob, index: int, context: _Context, found: Hit, costs: Buffer[int]) -> None:
    world, aovs, ray, hit = job.world, job.aovs[index], context.ray, _visible_hit(job.world, context, found)
    if job.keeps_hits != 0:
        store_hit(job.found[index], hit)
    aovs.node_id = node_id(world, hit)
    aovs.distance, aovs.object_id, aovs.nodes, aovs.tests = hit.t, hit.object, costs[NODES], costs[TESTS]
    if hit.object < 0:
        aovs.high, aovs.low, aovs.normal, aovs.shading_normal = ONE * NAN, ZERO, ZERO, ZERO
        aovs.depth, aovs.u, aovs.v = INF, 0.0, 0.0
        aovs.instance_id, aovs.face_id, aovs.material_id = Long(-1), -1, -1
        return
    surface = surface_at(world, ray, hit, True)
    uv = uv_at(world, surface.coords, 0)
    aovs.high, aovs.low = surface.point.high, surface.point.low
    aovs.normal, aovs.shading_normal, aovs.u, aovs.v = surface.normal, surface.shading_normal, uv.x, uv.y
    aovs.depth = _depth(job, index, ray, hit.t)
    aovs.instance_id, aovs.face_id, aovs.material_id = hit.instance_id, face_id(world, hit), surface.material


@device
def _trace_aovs(job: AovJob, index: int) -> None:
    context, costs = _Context(_pixel_ray(job, index), _new_nearest()), new_costs()
    context.nearest[0] = INF
    found = trace_from(job.world, context.ray, NO_SOURCE, False, True, _accept_noting_t, context, costs)
    _write_aovs(job, index, context, found, costs)


class _PixelRays(NamedTuple):
    rays: Columns[Ray]
    sources: Columns[SourcePrimitive]
    contexts: Columns[_Context]
    nearests: Buffer[float]


@device
def _start(row: int, job: AovJob, first: int, batch: _PixelRays) -> bool:
    ray = _pixel_ray(job, first + row)
    batch.rays[row], batch.sources[row], batch.nearests[row] = ray, NO_SOURCE, INF
    batch.contexts[row] = _Context(ray, recast(batch.nearests, row, float))
    return True


@device
def _trace_batches(job: AovJob, start: int, stop: int) -> None:
    batch, hits, costs = _PixelRays(new_rays(), new_sources(), _contexts(), _nearests()), new_hits(), new_costs()
    costs[NODES], costs[TESTS] = 0, 0
    for first in range(start, stop, BATCH):
        count = min(BATCH, stop - first)
        for row in range(0, count, WIDTH):
            across(row, first_lanes(count - row), _start, job, first, batch)
        trace_stream(job.world, batch.rays, batch.sources, batch.contexts, hits, count, False, True, _accept_noting_t)
        for row in range(count):
            _write_aovs(job, first + row, batch.contexts[row], hits[row], costs)


AOVS = Kernel(
    "aovs", _trace_aovs, AovJob, batched=_trace_batches, features=GEOMETRY_FEATURES | {TEXTURES, DISTORTION, SENSORS}
)

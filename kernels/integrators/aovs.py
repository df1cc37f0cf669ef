"""The geometric AOVs, such as depth and ids, from one ray through the centre of each pixel and of the lens."""

from ..camera import camera_ray
from ..flags import DISTORTION, GEOMETRY_FEATURES, TEXTURES
from ..lang import INF, Buffer, Kernel, Long, device, device_options, real, scratch
from ..layout.aovs import AovJob
from ..layout.shading import Trait
from ..layout.world import World
from ..queries.columns import NAN, face_id, node_id, store_hit
from ..rays import NO_SOURCE, Hit, Ray
from ..shading.surfaces import surface_at
from ..shading.textures import opacity_at, uv_at
from ..traversal.coincident import resolve_tie
from ..traversal.filters import is_hidden_back
from ..traversal.search import NODES, TESTS, TIED
from ..traversal.trace import new_costs, trace_from
from ..vectors import ONE, ZERO, dot

_new_nearest = scratch(float, 1)


@device_options(inline=False)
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
def _accept_noting_t(world: World, context: tuple[Ray, Buffer[float]], hit: Hit) -> bool:
    """Keeps the nearest hit's exact t, which a search for ties rounds."""
    ray, nearest = context
    if not _accept_solid(world, ray, hit):
        return False
    nearest[0] = min(nearest[0], hit.t)
    return True


@device
def _visible_hit(world: World, ray: Ray, costs: Buffer[int]) -> Hit:
    nearest = _new_nearest()
    nearest[0] = INF
    hit = trace_from(world, ray, NO_SOURCE, False, True, _accept_noting_t, (ray, nearest), costs)
    if hit.face != TIED:
        return hit._replace(t=nearest[0])
    hit, _ = resolve_tie(world, ray, hit.t, _accept_solid, ray)
    return hit


@device
def _trace_aovs(job: AovJob, index: int) -> None:
    world, aovs, costs = job.world, job.aovs[index], new_costs()
    x, y = real((job.first + index) % job.view.width) + 0.5, real((job.first + index) // job.view.width) + 0.5
    if job.has_places != 0:
        x, y = job.places[2 * index], job.places[2 * index + 1]
    ray = camera_ray(job.view, x, y, 0.5, 0.5)
    hit = _visible_hit(world, ray, costs)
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
    aovs.depth = hit.t * dot(ray.direction, job.depth_axis) if dot(abs(job.depth_axis), ONE) > 0.0 else hit.t
    aovs.instance_id, aovs.face_id, aovs.material_id = hit.instance_id, face_id(world, hit), surface.material


AOVS = Kernel("aovs", _trace_aovs, AovJob, features=GEOMETRY_FEATURES | {TEXTURES, DISTORTION})

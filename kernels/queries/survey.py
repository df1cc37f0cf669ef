"""The unfiltered passes: one ray through the centre of each pixel, and of the lens."""

from ..camera import camera_ray
from ..culling import is_hidden_back
from ..cut_outs import opacity_at
from ..lang import INF, Kernel, Long, device, device_options, real
from ..layout.passes import SurveyJob
from ..layout.shading import Trait
from ..layout.world import World
from ..rays import Hit, Ray
from ..surfaces import surface_at
from ..textures import uv_at
from ..traversal.search import NODES, TESTS
from ..traversal.trace import new_costs, trace_counting
from ..vectors import ONE, ZERO, dot
from .columns import NAN, face_id


@device_options(inline=False)
def _is_mostly_there(world: World, ray: Ray, hit: Hit) -> bool:
    surface = surface_at(world, ray, hit, True)
    material = world.materials[surface.material]
    return (material.traits & Trait.CUT_OUT) == 0 or opacity_at(world, material, surface.site) >= 0.5


@device
def _accept_visible(world: World, ray: Ray, hit: Hit) -> bool:
    """Partial opacity is rounded rather than sampled, so that masks have no speckle."""
    if world.has_hidden_backs != 0 and is_hidden_back(world, ray.direction, hit):
        return False
    if world.has_cut_outs == 0 or world.objects[hit.object].may_cut_out == 0:
        return True
    return _is_mostly_there(world, ray, hit)


@device
def _survey(job: SurveyJob, index: int) -> None:
    world, sight, costs = job.world, job.sights[index], new_costs()
    x, y = (job.first + index) % job.view.width, (job.first + index) // job.view.width
    ray = camera_ray(job.view, real(x) + 0.5, real(y) + 0.5, 0.5, 0.5)
    hit = trace_counting(world, ray, False, _accept_visible, ray, costs)
    sight.distance, sight.object_id, sight.nodes, sight.tests = hit.t, hit.object, costs[NODES], costs[TESTS]
    if hit.object < 0:
        sight.high, sight.low, sight.normal, sight.shading_normal = ONE * NAN, ZERO, ZERO, ZERO
        sight.depth, sight.u, sight.v = INF, 0.0, 0.0
        sight.instance_id, sight.face_id, sight.material_id = Long(-1), -1, -1
        return
    surface = surface_at(world, ray, hit, True)
    uv = uv_at(world, surface.site, 0)
    sight.high, sight.low = surface.point.high, surface.point.low
    sight.normal, sight.shading_normal, sight.u, sight.v = surface.normal, surface.shading_normal, uv.x, uv.y
    sight.depth = hit.t * dot(ray.direction, job.depth_axis) if dot(abs(job.depth_axis), ONE) > 0.0 else hit.t
    sight.instance_id, sight.face_id, sight.material_id = hit.copy, face_id(world, hit), surface.material


SURVEY = Kernel("survey", _survey, SurveyJob)

"""Ray casting: one ray a sample, shaded flat or as a matte surface, with no shadows."""

from ...film import add_first_hit
from ...lang import U32, Kernel, Vec3, device
from ...layout.render import Count, RenderJob
from ...layout.shading import Light
from ...layout.world import World
from ...lights.sample import LightSample
from ...lights.shadow_rays import light_context_at
from ...materials.dispatch import bsdf_albedo
from ...maths import INV_PI
from ...rays import NO_SOURCE, Ray
from ...sampling.sobol import Sampler, random_bits, sample_pair
from ...shading.shading_point import emitted, shading_at
from ...traversal.coincident import trace_visible, visible_surface
from ...traversal.filters import FilterContext, accept_visible
from ...vectors import ONE, dot, max_component
from .common import RayCounts, ambient_light, miss_radiance, options_of, render_samples
from .direct import gather_light


@device
def _lambert(world: World, normal: Vec3, light: Light, light_sample: LightSample, key: U32) -> Vec3:
    return ONE * (max(0.0, dot(normal, light_sample.direction)) * INV_PI)


@device
def _cast(job: RenderJob, pixel: int, sampler: Sampler, ray: Ray, ray_counts: RayCounts) -> Vec3:
    """One sample. A scene with no light at all is lit from the camera."""
    world, outgoing = job.world, -ray.direction
    hit, contact = trace_visible(
        world, ray, NO_SOURCE, accept_visible, FilterContext(random_bits(sampler, 0), True, ray.direction)
    )
    if hit.object < 0:
        return miss_radiance(job, ray.direction, 0.0, True)
    surface, (pick, _) = visible_surface(world, ray, hit, contact), sample_pair(sampler, 0)
    shading, _ = shading_at(world, surface, outgoing, pick)
    albedo, light = bsdf_albedo(shading.bsdf), ambient_light(job)
    ray_counts[Count.CAMERA_HITS] += 1
    add_first_hit(job, pixel, albedo, shading.frame.z)
    if options_of(job).is_flat != 0:
        light = ONE
    elif world.light_count == 0 and max_component(light) == 0.0:
        light = ONE * shading.outgoing.z
    else:
        light += gather_light(job, light_context_at(surface, outgoing, False), sampler, _lambert, shading.frame.z)
    return emitted(world, surface, outgoing) + albedo * light * (1.0 if shading.scatters else 0.0)


@device
def _render_pixel(job: RenderJob, index: int) -> None:
    render_samples(job, index, _cast)


RAYCAST = Kernel("raycast", _render_pixel, RenderJob)

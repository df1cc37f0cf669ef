"""Ambient occlusion: the share of a point's hemisphere, weighted by the cosine, that is open as far as a distance."""

from ...film import add_first_hit
from ...lang import Kernel, Vec3, device, real
from ...layout.render import Count, RenderJob
from ...materials.dispatch import bsdf_albedo
from ...rays import NO_SOURCE, Ray, source_of
from ...sampling.sobol import Sampler, random_bits, sample_pair
from ...sampling.warps import square_to_cosine_hemisphere
from ...shading.shading_point import shading_at
from ...shading.surfaces import spawn_ray, surface_at
from ...traversal.filters import FilterContext, accept_opaque, accept_visible
from ...traversal.trace import trace_any, trace_closest
from ...vectors import ONE, ZERO, dot, from_frame, normalize
from .common import Tally, options_of, render_samples, subsample


@device
def _openness(job: RenderJob, pixel: int, sampler: Sampler, ray: Ray, tally: Tally) -> Vec3:
    """Where the camera sees nothing, nothing is occluded."""
    world, options = job.world, options_of(job)
    hit = trace_closest(
        world, ray, NO_SOURCE, accept_visible, FilterContext(random_bits(sampler, 0), True, ray.direction)
    )
    if hit.object < 0:
        return ZERO if job.hides_background != 0 else ONE
    surface, (pick, _) = surface_at(world, ray, hit, False), sample_pair(sampler, 0)
    shading, _ = shading_at(world, surface, -ray.direction, pick)
    add_first_hit(job, pixel, bsdf_albedo(shading.bsdf), shading.frame.z)
    tally[Count.CAMERA_HITS] += 1
    tally[Count.SHADOW] += options.shadow_samples
    escaped = 0
    for which in range(options.shadow_samples):
        own = subsample(sampler, which, options.shadow_samples)
        u, v = sample_pair(own, 1)
        incoming = square_to_cosine_hemisphere(u, v)
        incoming -= shading.plane * min(0.0, 2.0 * dot(incoming, shading.plane))  # Never into the true surface.
        probe = spawn_ray(surface, normalize(from_frame(shading.frame, incoming)))._replace(t_max=options.ao_distance)
        escaped += int(not trace_any(world, probe, source_of(hit), accept_opaque, random_bits(own, 1)))
    return ONE * (real(escaped) / real(options.shadow_samples))


@device
def _render_pixel(job: RenderJob, index: int) -> None:
    render_samples(job, index, _openness)


AO = Kernel("ao", _render_pixel, RenderJob)

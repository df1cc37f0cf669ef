"""Ambient occlusion: the cosine-weighted fraction of a point's hemisphere that is unblocked within `ao_distance`."""

from ...film import add_first_hit
from ...lang import Kernel, Vec3, device, real
from ...layout.render import Count, RenderJob
from ...materials.dispatch import bsdf_albedo
from ...rays import NO_SOURCE, Ray, source_of
from ...sampling.sobol import Sampler, random_bits, sample_pair
from ...sampling.warps import square_to_cosine_hemisphere
from ...shading.shading_point import shading_at
from ...shading.surfaces import spawn_ray
from ...traversal.coincident import trace_visible, visible_surface
from ...traversal.filters import FilterContext, accept_opaque, accept_visible
from ...traversal.trace import trace_any
from ...vectors import ONE, ZERO, dot, from_frame, normalize
from .common import RayCounts, options_of, render_samples, subsample


@device
def _unoccluded_fraction(job: RenderJob, pixel: int, sampler: Sampler, ray: Ray, ray_counts: RayCounts) -> Vec3:
    """One sample. A camera ray that hits nothing counts as unoccluded, unless the background is hidden."""
    world, options = job.world, options_of(job)
    hit, contact = trace_visible(
        world, ray, NO_SOURCE, accept_visible, FilterContext(random_bits(sampler, 0), True, ray.direction)
    )
    if hit.object < 0:
        return ZERO if job.hides_background != 0 else ONE
    surface, (pick, _) = visible_surface(world, ray, hit, contact), sample_pair(sampler, 0)
    shading, _ = shading_at(world, surface, -ray.direction, pick)
    add_first_hit(job, pixel, bsdf_albedo(shading.bsdf), shading.frame.z)
    ray_counts[Count.CAMERA_HITS] += 1
    ray_counts[Count.SHADOW] += options.shadow_samples
    escaped = 0
    for which in range(options.shadow_samples):
        own = subsample(sampler, which, options.shadow_samples)
        u, v = sample_pair(own, 1)
        incoming = square_to_cosine_hemisphere(u, v)
        # Mirror a direction that points below the geometric surface.
        incoming -= shading.plane * min(0.0, 2.0 * dot(incoming, shading.plane))
        shadow = spawn_ray(surface, normalize(from_frame(shading.frame, incoming)))._replace(t_max=options.ao_distance)
        escaped += int(not trace_any(world, shadow, source_of(hit), accept_opaque, random_bits(own, 1)))
    return ONE * (real(escaped) / real(options.shadow_samples))


@device
def _render_pixel(job: RenderJob, index: int) -> None:
    render_samples(job, index, _unoccluded_fraction)


AO = Kernel("ao", _render_pixel, RenderJob)

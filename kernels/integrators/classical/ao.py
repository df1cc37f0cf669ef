"""Ambient occlusion: the cosine-weighted fraction of a point's hemisphere that is unblocked within `ao_distance`."""

from ...lang import Kernel, Vec3, device, real
from ...layout.render import RenderJob
from ...layout.world import World
from ...rays import NO_SOURCE, Hit
from ...sampling.sobol import random_bits, sample_pair
from ...sampling.warps import square_to_cosine_hemisphere
from ...shading.surfaces import spawn_ray
from ...traversal.filters import accept_opaque
from ...traversal.trace import trace_any
from ...vectors import ONE, ZERO, dot, from_frame, normalize
from .common import options_of, subsample
from .megakernel import render_pixel
from .stages import Node, Shaded, ShadedHit, Shadow, Stack, Stages, Turn
from .wavefront import render_wavefronts


@device
def _miss(job: RenderJob, node: Node) -> Vec3:
    """A camera ray that hits nothing counts as unoccluded, unless the background is hidden."""
    return ZERO if job.hides_background != 0 else ONE


@device
def _shade(job: RenderJob, node: Node, hit: Hit, at: ShadedHit, pick: float, stack: Stack) -> Shaded:
    return Shaded(ONE * (1.0 / real(options_of(job).shadow_samples)), ZERO, True, at, 0)


@device
def _turn_count(job: RenderJob) -> int:
    return 1


@device
def _turn(job: RenderJob, at: ShadedHit, number: int) -> Turn:
    return Turn(0, 0, 1.0, options_of(job).shadow_samples)


@device
def _shadow(job: RenderJob, at: ShadedHit, turn: Turn, which: int) -> Shadow:
    own, shading = subsample(at.sampler, which, turn.samples), at.shading
    u, v = sample_pair(own, 1)
    incoming = square_to_cosine_hemisphere(u, v)
    # Mirror a direction that points below the geometric surface.
    incoming -= shading.plane * min(0.0, 2.0 * dot(incoming, shading.plane))
    ray = spawn_ray(at.surface, normalize(from_frame(shading.frame, incoming)))
    return Shadow(ray._replace(t_max=options_of(job).ao_distance), ONE, random_bits(own, 1), -1)


@device
def _transmittance(world: World, shadow: Shadow) -> Vec3:
    return ZERO if trace_any(world, shadow.ray, NO_SOURCE, accept_opaque, shadow.key) else ONE


@device
def _transmittance_past(world: World, shadow: Shadow, blocker: int) -> Vec3:
    return ZERO if blocker >= 0 else ONE


_STAGES = Stages(_miss, _shade, _turn_count, _turn, _shadow, _transmittance, _transmittance_past)


@device
def _render_pixel(job: RenderJob, index: int) -> None:
    render_pixel(job, index, _STAGES)


@device
def _render_wavefronts(job: RenderJob, start: int, stop: int) -> None:
    render_wavefronts(job, start, stop, _STAGES)


AO = Kernel("ao", _render_pixel, RenderJob, batched=_render_wavefronts)

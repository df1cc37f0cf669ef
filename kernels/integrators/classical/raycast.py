"""Ray casting: one ray a sample, shaded flat or as a matte surface, with no shadows."""

from ...lang import Kernel, Vec3, device
from ...layout.render import RenderJob
from ...layout.world import World
from ...materials.dispatch import bsdf_albedo
from ...maths import INV_PI
from ...rays import Hit
from ...shading.shading_point import emitted
from ...vectors import ONE, ZERO, dot, max_component
from .common import ambient_light, miss_radiance, options_of
from .direct import light_turn, light_turn_count, sample_turn
from .megakernel import render_pixel
from .stages import NO_SHADOW, Node, Shaded, ShadedHit, Shadow, Stack, Stages, Turn
from .wavefront import render_wavefronts


@device
def _miss(job: RenderJob, node: Node) -> Vec3:
    return miss_radiance(job, node.ray.direction, 0.0, True)


@device
def _shade(job: RenderJob, node: Node, hit: Hit, at: ShadedHit, pick: float, stack: Stack) -> Shaded:
    """A scene with no light at all is lit from the camera."""
    shading, light, is_flat = at.shading, ambient_light(job), options_of(job).is_flat != 0
    if is_flat:
        light = ONE
    elif job.world.light_count == 0 and max_component(light) == 0.0:
        light = ONE * shading.outgoing.z
    reflected = bsdf_albedo(shading.bsdf) * light if shading.scatters else ZERO
    radiance = emitted(job.world, at.surface, -node.ray.direction) + reflected
    return Shaded(ONE, radiance, shading.scatters and not is_flat, at, 0)


@device
def _lambert(job: RenderJob, at: ShadedHit, turn: Turn, which: int) -> Shadow:
    light_sample, weight, _ = sample_turn(job, at, turn, which)
    if weight == 0.0:
        return NO_SHADOW
    weight *= max(0.0, dot(at.shading.frame.z, light_sample.direction)) * INV_PI
    return NO_SHADOW._replace(radiance=bsdf_albedo(at.shading.bsdf) * light_sample.radiance * weight)


@device
def _transmittance(world: World, shadow: Shadow) -> Vec3:
    return ONE


@device
def _transmittance_past(world: World, shadow: Shadow, blocker: int) -> Vec3:
    return ONE


_STAGES = Stages(_miss, _shade, light_turn_count, light_turn, _lambert, _transmittance, _transmittance_past)


@device
def _render_pixel(job: RenderJob, index: int) -> None:
    render_pixel(job, index, _STAGES)


@device
def _render_wavefronts(job: RenderJob, start: int, stop: int) -> None:
    render_wavefronts(job, start, stop, _STAGES)


RAYCAST = Kernel("raycast", _render_pixel, RenderJob, batched=_render_wavefronts)

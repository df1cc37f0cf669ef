"""Direct lighting for the classical integrators, which sample every light in turn rather than one at random."""

from ...lang import U32, device, real, select
from ...layout.render import RenderJob
from ...layout.shading import Light, LightKind
from ...lights.dispatch import sample_light
from ...lights.sample import LightSample
from ...lights.tree import LightContext, tree_pick
from ...maths import BELOW_ONE
from ...sampling.sobol import random_bits, sample_pair
from ...vectors import ZERO, dot, max_component
from .common import options_of, subsample
from .stages import ShadedHit, Turn

_PICK, _FIRST_LIGHT = 7, 8
"""The sampler dimensions for picking and sampling lights. Lower ones belong to the caller."""


@device
def _is_point(light: Light) -> bool:
    return light.kind == LightKind.POINT or light.kind == LightKind.SPOT


@device
def _has_no_extent(light: Light) -> bool:
    """Whether it lights a point from exactly one direction, so that one shadow ray with no random numbers is enough.

    This says more than `LightSample.is_delta`: no ray can hit a line of light either, but it must be sampled.
    """
    return _is_point(light) or (light.kind == LightKind.DISTANT and light.size == 0.0)


@device
def light_turn_count(job: RenderJob) -> int:
    world = job.world
    return world.distant_count + min(world.light_count - world.distant_count, options_of(job).max_lights)


@device
def light_turn(job: RenderJob, at: ShadedHit, number: int) -> Turn:
    """With more than `max_lights` sources that are not distant, that many are drawn from the light tree."""
    world, options, row, expected = job.world, options_of(job), number, 1.0
    if world.light_count - world.distant_count > options.max_lights and number >= world.distant_count:
        shift, _ = sample_pair(at.sampler, _PICK)
        pick = (real(number - world.distant_count) + shift) / real(options.max_lights)
        row, chance, _ = tree_pick(world.light_nodes, at.light_context, min(BELOW_ONE, pick))
        expected = chance * real(options.max_lights)
    samples = select(_has_no_extent(world.lights[row]), 1, options.shadow_samples)
    return Turn(number, row, expected, select(expected > 0.0, samples, 0))


@device
def sample_turn(job: RenderJob, at: ShadedHit, turn: Turn, which: int) -> tuple[LightSample, float, U32]:
    """A sample of a turn's light, the weight of its radiance, and a key for its shadow ray.

    The weight is 0 unless the sample shines on the side of `light_context.normal`.
    """
    light, own = job.world.lights[turn.row], subsample(at.sampler, which, turn.samples)
    u, v = (0.5, 0.5) if _has_no_extent(light) else sample_pair(own, _FIRST_LIGHT + turn.number)
    # Sample without a normal, to match the MIS weight in `miss_radiance`. That has none, because a glossy ray may be
    # refracted before it reaches the light.
    light_sample, weight = sample_light(job.world, light, LightContext(at.light_context.point, ZERO), u, v), 0.0
    shines = light_sample.pdf > 0.0 and max_component(light_sample.radiance) > 0.0
    if shines and dot(light_sample.direction, at.light_context.normal) > 0.0:
        weight, falloff = 1.0 / (light_sample.pdf * turn.expected * real(turn.samples)), options_of(job).fixed_falloff
        if falloff > 0.0 and light_sample.is_delta and light.kind != LightKind.DISTANT:
            weight *= dot(light_sample.to_light, light_sample.to_light) * falloff
    return light_sample, weight, random_bits(own, _FIRST_LIGHT + turn.number)

"""Direct lighting for the classical integrators, which sample every light in turn rather than one at random."""

from collections.abc import Callable
from typing import Any

from ...lang import U32, Vec3, device, real
from ...layout.render import RenderJob
from ...layout.shading import Light, LightKind
from ...layout.world import World
from ...lights.dispatch import sample_light
from ...lights.sample import LightSample
from ...lights.tree import LightContext, tree_pick
from ...maths import BELOW_ONE
from ...sampling.sobol import Sampler, random_bits, sample_pair
from ...vectors import ZERO, dot, max_component
from .common import options_of, subsample

ShadeLight = Callable[[World, Any, Light, LightSample, U32], Vec3]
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
def gather_light(
    job: RenderJob, light_context: LightContext, sampler: Sampler, shade: ShadeLight, context: Any
) -> Vec3:
    """The direct light at a point, from the lights on the side of `light_context.normal`.

    Each light sample is multiplied by `shade(world, context, light, light_sample, random bits)`, which returns the BSDF
    times the cosine, and any shadowing.

    With more than `max_lights` sources that are not distant, that many are drawn from the light tree.
    """
    world, options, total = job.world, options_of(job), ZERO
    nearby = world.light_count - world.distant_count
    for turn in range(world.distant_count + min(nearby, options.max_lights)):
        row, expected = turn, 1.0
        if nearby > options.max_lights and turn >= world.distant_count:
            shift, _ = sample_pair(sampler, _PICK)
            pick = (real(turn - world.distant_count) + shift) / real(options.max_lights)
            row, chance, _ = tree_pick(world.light_nodes, light_context, min(BELOW_ONE, pick))
            expected = chance * real(options.max_lights)
            if not chance > 0.0:
                continue
        light = world.lights[row]
        needs_one_sample = _has_no_extent(light)
        samples = 1 if needs_one_sample else options.shadow_samples
        for which in range(samples):
            own = subsample(sampler, which, samples)
            u, v = (0.5, 0.5) if needs_one_sample else sample_pair(own, _FIRST_LIGHT + turn)
            # Sample without a normal, to match the MIS weight in `miss_radiance`. That has none, because a glossy ray
            # may be refracted before it reaches the light.
            light_sample = sample_light(world, light, LightContext(light_context.point, ZERO), u, v)
            shines = light_sample.pdf > 0.0 and max_component(light_sample.radiance) > 0.0
            if shines and dot(light_sample.direction, light_context.normal) > 0.0:
                weight = 1.0 / (light_sample.pdf * expected * real(samples))
                if options.fixed_falloff > 0.0 and light_sample.is_delta and light.kind != LightKind.DISTANT:
                    weight *= dot(light_sample.to_light, light_sample.to_light) * options.fixed_falloff
                evaluated = shade(world, context, light, light_sample, random_bits(own, _FIRST_LIGHT + turn))
                total += evaluated * (light_sample.radiance * weight)
    return total

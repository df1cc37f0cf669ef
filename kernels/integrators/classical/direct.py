"""Direct light as a classical ray tracer gathers it: from every source in turn, not from one picked at random."""

from collections.abc import Callable
from typing import Any

from ...lang import U32, Vec3, device, real
from ...layout.render import RenderJob
from ...layout.shading import Light, LightKind
from ...layout.world import World
from ...lights.dispatch import sample_light
from ...lights.sample import LightSample
from ...lights.tree import LightContext, tree_chance, tree_pick
from ...maths import BELOW_ONE
from ...sampling.sobol import Sampler, random_bits, sample_pair
from ...vectors import ZERO, dot, max_component
from .common import options_of, subsample

Respond = Callable[[World, Any, Light, LightSample, U32], Vec3]
_PICK, _FIRST_LIGHT = 7, 8
"""Dimensions below these are the caller's."""


@device
def _is_point(light: Light) -> bool:
    return light.kind == LightKind.POINT or light.kind == LightKind.SPOT


@device
def path_chance(world: World, light: Light, light_context: LightContext) -> float:
    """The path tracer's chance of picking a light. MIS weights here use it, as the pdfs of lights that rays hit do."""
    if light.kind == LightKind.DISTANT or light.kind == LightKind.ENVIRONMENT:
        return light.chance
    if world.light_count == world.distant_count + 1:
        return world.tree_chance
    return world.tree_chance * tree_chance(world.light_nodes, light_context, light.slot)


@device
def gather_light(job: RenderJob, light_context: LightContext, sampler: Sampler, respond: Respond, context: Any) -> Vec3:
    """The sum of `respond(world, context, light, light_sample, random bits)` times the light from the receiver's side.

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
        is_delta = _is_point(light) or (light.kind == LightKind.DISTANT and light.size == 0.0)
        samples = 1 if is_delta else options.shadow_samples
        for which in range(samples):
            own = subsample(sampler, which, samples)
            u, v = (0.5, 0.5) if is_delta else sample_pair(own, _FIRST_LIGHT + turn)
            # With no normal, as `missed` has none: a glossy ray may bend through glass before it meets the light.
            light_sample = sample_light(world, light, LightContext(light_context.point, ZERO), u, v)
            shines = light_sample.pdf > 0.0 and max_component(light_sample.radiance) > 0.0
            if shines and dot(light_sample.direction, light_context.normal) > 0.0:
                weight = 1.0 / (light_sample.pdf * expected * real(samples))
                if options.fixed_falloff > 0.0 and _is_point(light):
                    weight *= dot(light_sample.to_light, light_sample.to_light) * options.fixed_falloff
                evaluated = respond(world, context, light, light_sample, random_bits(own, _FIRST_LIGHT + turn))
                total += evaluated * (light_sample.radiance * weight)
    return total

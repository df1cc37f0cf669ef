"""Whitted's ray tree ("An Improved Illumination Model for Shaded Display"), walked depth first on a stack.

Each hit takes ambient light and light from every source, and sends both a reflected and a refracted ray. Rough
surfaces and large lights are sampled, after Cook, Porter and Carpenter; a glossy reflection and a shadow ray may then
find the same light, and share it by MIS.
"""

from ...lang import INF, Kernel, Vec3, device, maximum, select
from ...layout.render import Count, RenderJob
from ...layout.shading import MaterialKind, Trait
from ...layout.world import World
from ...lights.dispatch import light_pick_chance, mis_weight, surface_light_pdf
from ...lights.shadow_rays import shadow_ray
from ...lights.tree import LightContext
from ...materials.dispatch import is_mirror_like
from ...media.absorption import medium_before, medium_beyond, transmittance
from ...rays import Hit, Ray
from ...sampling.sobol import random_bits, sample_pair, to_unit
from ...shading.shading_point import emitted
from ...shading.surfaces import Surface, point_toward
from ...vectors import ZERO, dot, from_frame, max_component, normalize, to_frame
from .branches import Branch, ambient_color, gloss_evaluate, glossy_branch, is_glossy, local_value, sharp_branch
from .common import ambient_light, forked, miss_radiance, options_of
from .direct import light_turn, light_turn_count, sample_turn
from .filtered_shadows import shadow_transmittance, transmittance_past
from .megakernel import render_pixel
from .stages import NO_SHADOW, Node, Shaded, ShadedHit, Shadow, Stack, Stages, Turn, may_fork, store_node
from .wavefront import render_wavefronts

_GLOSS, _FORK = 1, 1
"""The dimensions of a node's sampler for the stratified pairs of its glossy rays, and for choosing between its rays."""


@device
def _emission(world: World, node: Node, hit: Hit, surface: Surface) -> Vec3:
    if (world.materials[surface.material].traits & Trait.EMITS) == 0:
        return ZERO
    radiance = emitted(world, surface, -node.ray.direction)
    if node.pdf > 0.0:
        light_context = LightContext(node.ray.origin, node.normal)
        radiance *= mis_weight(node.pdf, surface_light_pdf(world, light_context, hit, surface.point))
    return radiance


@device
def _shadow(job: RenderJob, at: ShadedHit, turn: Turn, which: int) -> Shadow:
    """A light sample times the BSDF and the cosine, with MIS on the BSDF's glossy part."""
    light_sample, weight, key = sample_turn(job, at, turn, which)
    world, bsdf, outgoing = job.world, at.shading.bsdf, at.shading.outgoing
    incoming = to_frame(at.shading.frame, light_sample.direction)
    if weight == 0.0 or incoming.z <= 0.0:
        return NO_SHADOW
    value = local_value(world, bsdf, outgoing, incoming)
    if at.shares_gloss and not light_sample.is_delta:
        gloss = gloss_evaluate(world, bsdf, outgoing, incoming)
        if gloss.pdf > 0.0:
            chance = light_pick_chance(world, world.lights[turn.row], at.light_context)
            value -= gloss.value * mis_weight(gloss.pdf, light_sample.pdf * chance)
    if not max_component(value) > 0.0:
        return NO_SHADOW
    ray = shadow_ray(world, at.surface, at.light_context, light_sample)
    return Shadow(ray, maximum(value, 0.0) * (light_sample.radiance * weight), key, at.medium)


@device
def _child(node: Node, at: ShadedHit, branch: Branch, through: bool) -> Node:
    """The ray of a branch. If the shading normal puts it on the wrong side of the true surface, it is mirrored back."""
    shading, height = at.shading, dot(branch.incoming, at.shading.plane)
    incoming = branch.incoming - shading.plane * select((height < 0.0) == through, 0.0, 2.0 * height)
    direction = normalize(from_frame(shading.frame, incoming))
    ray = Ray(point_toward(at.surface, direction), direction, 0.0, INF)
    weight, sampler = node.weight * branch.weight, forked(node.sampler, int(through))
    child = node._replace(ray=ray, weight=weight, sampler=sampler, depth=node.depth + 1)
    if through:
        return child._replace(medium=medium_beyond(shading, node.medium), kind=int(Count.REFRACTION))
    return child._replace(pdf=branch.pdf, normal=at.light_context.normal, kind=int(Count.REFLECTION))


@device
def _push_children(job: RenderJob, node: Node, at: ShadedHit, pick: float, stack: Stack) -> int:
    """Push the reflected and refracted rays, and return the new top. There is room for one, or if it may fork, two."""
    world, bsdf, outgoing, top = job.world, at.shading.bsdf, at.shading.outgoing, stack.top
    reflected = -1.0  # The reflection's strength once it is pushed. Without a fork, the refraction competes with it.
    for way in range(1 + int((bsdf.material.traits & Trait.TRANSMITS) != 0)):
        if at.shares_gloss:
            u, v = sample_pair(node.sampler, _GLOSS + way)
            branch = glossy_branch(world, bsdf, outgoing, way == 1, u, v, pick)
        else:
            branch = sharp_branch(world, bsdf, outgoing, way == 1)
        strength = max_component(node.weight * branch.weight)
        if not (branch.exists and strength >= options_of(job).min_weight):
            continue
        if reflected >= 0.0 and not may_fork(stack):
            if to_unit(random_bits(node.sampler, _FORK)) * (reflected + strength) >= strength:
                stack.entries[top - 1].weight *= 1.0 + strength / max(1e-37, reflected)
                break
            branch, top = branch._replace(weight=branch.weight * (1.0 + reflected / strength)), top - 1
        store_node(stack.entries[top], _child(node, at, branch, way == 1))
        top, reflected = top + 1, strength
    return top


@device
def _miss(job: RenderJob, node: Node) -> Vec3:
    return miss_radiance(job, node.ray.direction, node.pdf, node.depth == 0)


@device
def _shade(job: RenderJob, node: Node, hit: Hit, at: ShadedHit, pick: float, stack: Stack) -> Shaded:
    world, bsdf, top = job.world, at.shading.bsdf, stack.top
    medium = medium_before(world, at.surface, -node.ray.direction, node.medium)
    node = node._replace(weight=node.weight * transmittance(world, medium, hit.t), medium=medium)
    radiance, scatters = _emission(world, node, hit, at.surface), at.shading.scatters and job.max_bounces > 0
    goes_on = scatters and node.depth + 1 < job.max_bounces and bsdf.material.kind != MaterialKind.DIFFUSE
    at = at._replace(medium=medium, shares_gloss=goes_on and is_glossy(world, bsdf))
    if goes_on:
        top = _push_children(job, node, at, pick, stack)
    takes_light = scatters and not is_mirror_like(bsdf)
    if takes_light:
        radiance += ambient_light(job) * ambient_color(world, bsdf, at.shading.outgoing.z)
    return Shaded(node.weight, radiance, takes_light, at, top)


_STAGES = Stages(_miss, _shade, light_turn_count, light_turn, _shadow, shadow_transmittance, transmittance_past)


@device
def _render_pixel(job: RenderJob, index: int) -> None:
    render_pixel(job, index, _STAGES)


@device
def _render_wavefronts(job: RenderJob, start: int, stop: int) -> None:
    render_wavefronts(job, start, stop, _STAGES)


WHITTED = Kernel("whitted", _render_pixel, RenderJob, batched=_render_wavefronts)

"""Whitted's ray tree ("An Improved Illumination Model for Shaded Display"), walked depth first on a stack.

Each hit takes ambient light and light from every source, and sends both a reflected and a refracted ray. Rough
surfaces and large lights are sampled, after Cook, Porter and Carpenter; a glossy reflection and a shadow ray may then
find the same light, and share it by MIS.
"""

from typing import NamedTuple

from ...film import add_first_hit
from ...lang import INF, U32, Buffer, Kernel, Record, Vec3, device, maximum, scratch, select
from ...layout.render import Count, RenderJob
from ...layout.shading import Light, MaterialKind, Trait
from ...layout.world import World
from ...lights.dispatch import light_pick_chance, mis_weight, surface_light_pdf
from ...lights.sample import LightSample
from ...lights.shadow_rays import light_context_at, shadow_ray
from ...lights.tree import LightContext
from ...materials.dispatch import bsdf_albedo, is_mirror_like
from ...media.absorption import medium_before, medium_beyond, transmittance
from ...rays import NO_SOURCE, Hit, Ray
from ...sampling.sobol import Sampler, random_bits, sample_pair, to_unit
from ...shading.shading_point import Shading, emitted, shading_at
from ...shading.surfaces import Surface, point_toward
from ...traversal.coincident import trace_visible, visible_surface
from ...traversal.filters import FilterContext, accept_visible
from ...vectors import ONE, ZERO, Point, dot, from_frame, max_component, normalize, to_frame
from .branches import Branch, ambient_color, gloss_evaluate, glossy_branch, is_glossy, local_value, sharp_branch
from .common import RayCounts, ambient_light, forked, miss_radiance, options_of, render_samples
from .direct import gather_light
from .filtered_shadows import shadow_transmittance

STACK_SIZE, MAX_FORKS = 16, 4096
"""Limits on branching. Once the stack is full or this many rays are traced, a hit sends only one ray.

It picks the reflection or the refraction at random, and scales up that ray's weight so that the mean is unchanged.
"""

# Each ray has its own sampler. These are the dimensions of its stratified pairs, then of its unstratified numbers.
_PICKS, _GLOSS = 0, 1
_CUT_OUT, _FORK = 0, 1


class _StackEntry(Record, align=16):
    """A `_Node` on the stack."""

    high: Vec3
    depth: int
    low: Vec3
    medium: int
    direction: Vec3
    pdf: float
    weight: Vec3
    key: U32
    normal: Vec3


class _Node(NamedTuple):
    """A ray of the tree, after `depth` surfaces. `medium` is the absorbing material that it is inside, or -1.

    `pdf` and `normal` are for MIS, from the glossy reflection that sent it. Refraction keeps them, since the shadow
    rays that it competes with go through glass too.
    """

    ray: Ray
    weight: Vec3
    sampler: Sampler
    depth: int
    medium: int
    pdf: float
    normal: Vec3


class _ShadedHit(NamedTuple):
    """A hit that is being shaded. With `shares_gloss` it also sends a glossy ray, so its light samples need MIS."""

    surface: Surface
    shading: Shading
    light_context: LightContext
    medium: int
    shares_gloss: bool
    ray_counts: RayCounts


class _ShadeResult(NamedTuple):
    radiance: Vec3
    top: int


_Stack = Buffer[_StackEntry]
_new_stack = scratch(_StackEntry, STACK_SIZE)


@device
def _store(entry: _StackEntry, node: _Node) -> None:
    entry.high, entry.low, entry.direction = node.ray.origin.high, node.ray.origin.low, node.ray.direction
    entry.weight, entry.key, entry.depth, entry.medium = node.weight, node.sampler.key, node.depth, node.medium
    entry.pdf, entry.normal = node.pdf, node.normal


@device
def _load(entry: _StackEntry, sampler: Sampler) -> _Node:
    ray, own = Ray(Point(entry.high, entry.low), entry.direction, 0.0, INF), sampler._replace(key=entry.key)
    return _Node(ray, entry.weight, own, entry.depth, entry.medium, entry.pdf, entry.normal)


@device
def _emission(world: World, node: _Node, hit: Hit, surface: Surface) -> Vec3:
    if (world.materials[surface.material].traits & Trait.EMITS) == 0:
        return ZERO
    radiance = emitted(world, surface, -node.ray.direction)
    if node.pdf > 0.0:
        light_context = LightContext(node.ray.origin, node.normal)
        radiance *= mis_weight(node.pdf, surface_light_pdf(world, light_context, hit, surface.point))
    return radiance


@device
def _shade_light(world: World, at: _ShadedHit, light: Light, light_sample: LightSample, key: U32) -> Vec3:
    """The BSDF times the cosine for a light sample, with MIS on its glossy part, times the shadow's transmittance."""
    bsdf, outgoing, incoming = (
        at.shading.bsdf,
        at.shading.outgoing,
        to_frame(at.shading.frame, light_sample.direction),
    )
    if incoming.z <= 0.0:
        return ZERO
    value = local_value(world, bsdf, outgoing, incoming)
    if at.shares_gloss and not light_sample.is_delta:
        gloss = gloss_evaluate(world, bsdf, outgoing, incoming)
        if gloss.pdf > 0.0:
            value -= gloss.value * mis_weight(
                gloss.pdf, light_sample.pdf * light_pick_chance(world, light, at.light_context)
            )
    if not max_component(value) > 0.0:
        return ZERO
    at.ray_counts[Count.SHADOW] += 1
    return maximum(value, 0.0) * shadow_transmittance(
        world, shadow_ray(world, at.surface, at.light_context, light_sample), at.medium, key
    )


@device
def _child(node: _Node, at: _ShadedHit, branch: Branch, through: bool) -> _Node:
    """The ray of a branch. If the shading normal puts it on the wrong side of the true surface, it is mirrored back."""
    shading, height = at.shading, dot(branch.incoming, at.shading.plane)
    incoming = branch.incoming - shading.plane * select((height < 0.0) == through, 0.0, 2.0 * height)
    direction = normalize(from_frame(shading.frame, incoming))
    ray = Ray(point_toward(at.surface, direction), direction, 0.0, INF)
    weight, sampler = node.weight * branch.weight, forked(node.sampler, int(through))
    if through:
        return _Node(ray, weight, sampler, node.depth + 1, medium_beyond(shading, node.medium), node.pdf, node.normal)
    return _Node(ray, weight, sampler, node.depth + 1, node.medium, branch.pdf, at.light_context.normal)


@device
def _push_children(
    job: RenderJob, node: _Node, at: _ShadedHit, pick: float, stack: _Stack, top: int, may_fork: bool
) -> int:
    """Push the reflected and refracted rays, and return the new top. There is room for one, or with `may_fork` two."""
    world, bsdf, outgoing = job.world, at.shading.bsdf, at.shading.outgoing
    reflected = (
        -1.0
    )  # The reflection's strength once it is pushed. Without `may_fork`, the refraction competes with it.
    for way in range(1 + int((bsdf.material.traits & Trait.TRANSMITS) != 0)):
        if at.shares_gloss:
            u, v = sample_pair(node.sampler, _GLOSS + way)
            branch = glossy_branch(world, bsdf, outgoing, way == 1, u, v, pick)
        else:
            branch = sharp_branch(world, bsdf, outgoing, way == 1)
        strength = max_component(node.weight * branch.weight)
        if not (branch.exists and strength >= options_of(job).min_weight):
            continue
        if reflected >= 0.0 and not may_fork:
            if to_unit(random_bits(node.sampler, _FORK)) * (reflected + strength) >= strength:
                stack[top - 1].weight *= 1.0 + strength / max(1e-37, reflected)
                break
            branch, top = branch._replace(weight=branch.weight * (1.0 + reflected / strength)), top - 1
            at.ray_counts[Count.REFLECTION] -= 1
        _store(stack[top], _child(node, at, branch, way == 1))
        at.ray_counts[Count.REFLECTION + way] += 1
        top, reflected = top + 1, strength
    return top


@device
def _shade(
    job: RenderJob, pixel: int, node: _Node, ray_counts: RayCounts, stack: _Stack, top: int, may_fork: bool
) -> _ShadeResult:
    """Trace one ray, and push those that it sends."""
    world, outgoing = job.world, -node.ray.direction
    filter_context = FilterContext(random_bits(node.sampler, _CUT_OUT), node.depth == 0, node.ray.direction)
    hit, contact = trace_visible(world, node.ray, NO_SOURCE, accept_visible, filter_context)
    if hit.object < 0:
        return _ShadeResult(node.weight * miss_radiance(job, node.ray.direction, node.pdf, node.depth == 0), top)
    surface = visible_surface(world, node.ray, hit, contact)
    medium = medium_before(world, surface, outgoing, node.medium)
    node = node._replace(weight=node.weight * transmittance(world, medium, hit.t), medium=medium)
    radiance, (pick, _) = _emission(world, node, hit, surface), sample_pair(node.sampler, _PICKS)
    shading, pick = shading_at(world, surface, outgoing, pick)
    bsdf = shading.bsdf
    goes_on = node.depth + 1 < job.max_bounces and bsdf.material.kind != MaterialKind.DIFFUSE
    if node.depth == 0:
        ray_counts[Count.CAMERA_HITS] += 1
        add_first_hit(job, pixel, bsdf_albedo(bsdf), shading.frame.z)
    if shading.scatters and job.max_bounces > 0:
        light_context = light_context_at(surface, outgoing, False)
        at = _ShadedHit(surface, shading, light_context, medium, goes_on and is_glossy(world, bsdf), ray_counts)
        if goes_on:
            top = _push_children(job, node, at, pick, stack, top, may_fork)
        if not is_mirror_like(bsdf):
            radiance += ambient_light(job) * ambient_color(world, bsdf, shading.outgoing.z)
            radiance += gather_light(job, light_context, node.sampler, _shade_light, at)
    return _ShadeResult(node.weight * radiance, top)


@device
def _tree_radiance(job: RenderJob, pixel: int, sampler: Sampler, ray: Ray, ray_counts: RayCounts) -> Vec3:
    stack, node = _new_stack(), _Node(ray, ONE, sampler, 0, -1, 0.0, ZERO)
    total, top, traced = ZERO, 0, 0
    while True:
        shaded = _shade(job, pixel, node, ray_counts, stack, top, top + 2 <= STACK_SIZE and traced < MAX_FORKS)
        total, top, traced = total + shaded.radiance, shaded.top - 1, traced + 1
        if top < 0:
            return total
        node = _load(stack[top], sampler)


@device
def _render_pixel(job: RenderJob, index: int) -> None:
    render_samples(job, index, _tree_radiance)


WHITTED = Kernel("whitted", _render_pixel, RenderJob)

"""The stages of a path: a light sample and a material sample at each bounce, joined by MIS, with Russian roulette."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...camera import CAMERA_DIMENSIONS, sample_camera
from ...lang import U32, Vec3, device, select
from ...layout.render import RenderJob
from ...layout.shading import MaterialKind, Trait
from ...layout.world import World
from ...lights.dispatch import background, mis_weight, sample_any_light, surface_light_pdf
from ...lights.shadow_rays import light_context_at, shadow_ray
from ...lights.tree import LightContext
from ...materials.bsdf import BsdfSample
from ...materials.dispatch import bsdf_albedo, is_mirror_like
from ...media.absorption import medium_before, medium_beyond, transmittance
from ...rays import NO_RAY, Hit, Ray
from ...sampling.sobol import Sampler, random_bits, sample_pair, to_unit
from ...shading.shading_point import (
    Shading,
    emitted,
    is_wrong_side,
    refraction_gain,
    shading_at,
    shading_evaluate,
    shading_sample,
    to_true_side,
)
from ...shading.surfaces import Surface, spawn_ray, surface_at
from ...traversal.filters import FilterContext
from ...vectors import ONE, ZERO, dot, from_frame, length, max_component, normalize, to_frame

# The pairs of random numbers that each bounce takes, and its unstratified ones.
_PICKS, _LIGHT, _BSDF, _PAIRS = 0, 1, 2, 3
_CUT_OUT, _SHADOW_CUT_OUT, _ROULETTE, _SPARE, _BITS = 0, 1, 2, 3, 4
ENDED = -1

DirectionSampler = Callable[[RenderJob, Vec3, Shading, int, float, Vec3], tuple[BsdfSample, float, float]]


class Path(NamedTuple):
    """`bounce` counts the scatterings so far, or is `ENDED`. `pdf` and `normal` are from the last of them.
    The pdf is negated if the ray was folded, which saves a GPU a register.

    `medium` is the absorbing material that the ray is inside, or -1. `eta_scale` undoes the scaling of the throughput
    by refraction and by guiding, which roulette should not count as loss.
    """

    ray: Ray
    throughput: Vec3
    radiance: Vec3
    bounce: int
    pdf: float
    normal: Vec3
    medium: int
    eta_scale: float


class Shadow(NamedTuple):
    """Light to add if nothing blocks `ray`."""

    ray: Ray
    radiance: Vec3


NO_SHADOW = Shadow(NO_RAY, ZERO)
NO_PATH = Path(NO_RAY, ZERO, ZERO, ENDED, 0.0, ZERO, -1, 1.0)


@device
def path_start(job: RenderJob, x: int, y: int, sampler: Sampler) -> Path:
    ray = sample_camera(job.view, x, y, sampler)
    return Path(ray, ONE, ZERO, 0, 0.0, ZERO, -1, 1.0)


@device
def _add_emission(world: World, path: Path, hit: Hit, surface: Surface) -> Path:
    """Lose what was absorbed on the way, and gain what the surface emits."""
    traits, outgoing = world.materials[surface.material].traits, -path.ray.direction
    medium = medium_before(world, surface, outgoing, path.medium)
    throughput, radiance = path.throughput * transmittance(world, medium, hit.t), path.radiance
    if (traits & Trait.EMITS) != 0:
        weight = 1.0
        if path.pdf != 0.0:
            light_context = LightContext(path.ray.origin, path.normal)
            weight = mis_weight(abs(path.pdf), surface_light_pdf(world, light_context, hit, surface.point))
        radiance += throughput * emitted(world, surface, outgoing) * weight
    return path._replace(throughput=throughput, radiance=radiance, medium=medium)


@device
def _sample_next_event(
    world: World, path: Path, surface: Surface, shading: Shading, light_context: LightContext, sampler: Sampler
) -> Shadow:
    """Sample a light."""
    u, v = sample_pair(sampler, CAMERA_DIMENSIONS + _PAIRS * path.bounce + _LIGHT)
    light_sample = sample_any_light(
        world, light_context, u, v, to_unit(random_bits(sampler, _BITS * path.bounce + _SPARE))
    )
    if not light_sample.pdf > 0.0 or dot(light_sample.direction, light_context.normal) < 0.0:
        return NO_SHADOW
    incoming = to_frame(shading.frame, light_sample.direction)
    evaluated = shading_evaluate(world, shading, incoming)
    weight = select(light_sample.is_delta, 1.0, mis_weight(light_sample.pdf, evaluated.pdf)) / light_sample.pdf
    medium = medium_beyond(shading, path.medium) if dot(incoming, shading.plane) < 0.0 else path.medium
    kept = path.throughput * transmittance(world, medium, length(light_sample.to_light))
    return Shadow(
        shadow_ray(surface, light_context, light_sample), kept * evaluated.value * light_sample.radiance * weight
    )


@device
def sample_bsdf_direction(
    job: RenderJob, point: Vec3, shading: Shading, bounce: int, eta_scale: float, numbers: Vec3
) -> tuple[BsdfSample, float, float]:
    """What `shading_sample` gives, and how many times as likely the direction was as the material alone makes it."""
    sampled, pdf = shading_sample(job.world, shading, numbers.x, numbers.y, numbers.z)
    return sampled, pdf, 1.0


@device
def _sample_next_ray(
    job: RenderJob,
    path: Path,
    surface: Surface,
    shading: Shading,
    sampler: Sampler,
    pick: float,
    sample_direction: DirectionSampler,
) -> Path:
    """Choose the next direction, and play roulette."""
    u, v = sample_pair(sampler, CAMERA_DIMENSIONS + _PAIRS * path.bounce + _BSDF)
    point = surface.point.high + surface.point.low
    sampled, pdf, pdf_ratio = sample_direction(job, point, shading, path.bounce, path.eta_scale, Vec3(u, v, pick))
    incoming = to_true_side(shading, sampled.incoming)
    crosses = dot(incoming, shading.plane) < 0.0
    throughput = path.throughput * sampled.weight
    eta_scale = path.eta_scale * pdf_ratio * refraction_gain(shading, incoming)
    survival = max_component(throughput) * max(1.0, eta_scale)
    if survival <= 0.0:
        return path._replace(bounce=ENDED)
    if path.bounce + 1 >= job.roulette_after:
        survival = min(0.95, survival)
        if to_unit(random_bits(sampler, _BITS * path.bounce + _ROULETTE)) >= survival:
            return path._replace(bounce=ENDED)
        throughput *= 1.0 / survival
    ray = spawn_ray(surface, normalize(from_frame(shading.frame, incoming)))
    medium = medium_beyond(shading, path.medium) if crosses else path.medium
    pdf = select(is_wrong_side(shading, sampled.incoming), -pdf, pdf)
    return Path(ray, throughput, path.radiance, path.bounce + 1, pdf, path.normal, medium, eta_scale)


@device
def path_filter_context(path: Path, sampler: Sampler) -> FilterContext:
    """The context of `accept_visible` for the path's ray."""
    return FilterContext(random_bits(sampler, _BITS * path.bounce + _CUT_OUT), path.bounce == 0, path.ray.direction)


@device
def shadow_key(sampler: Sampler, bounce: int) -> U32:
    """The context of `accept_opaque` for the shadow ray of the bounce that follows `bounce` scatterings."""
    return random_bits(sampler, _BITS * bounce + _SHADOW_CUT_OUT)


@device
def path_shade(
    job: RenderJob,
    sampler: Sampler,
    path: Path,
    hit: Hit,
    sample_direction: DirectionSampler,
    note: Callable[..., None],
    where: Any,
) -> tuple[Path, Shadow, bool]:
    """One bounce. Gives the path after it, its shadow ray, and whether it went through the surface.

    If a camera ray hit, it calls `note(job, barycentrics, albedo, normal)`.
    """
    world, outgoing = job.world, -path.ray.direction
    if hit.object < 0:
        is_hidden = path.bounce == 0 and job.hides_background != 0
        # No light sample makes up the rest of a folded ray's share, so that must not turn on how the surface faces.
        normal = ZERO if path.pdf < 0.0 else path.normal
        seen = ZERO if is_hidden else background(world, path.ray.direction, abs(path.pdf), normal, path.bounce == 0)
        return path._replace(radiance=path.radiance + path.throughput * seen, bounce=ENDED), NO_SHADOW, False
    surface = surface_at(world, path.ray, hit, False)
    path = _add_emission(world, path, hit, surface)
    if path.bounce >= max(1, job.max_bounces):
        return path._replace(bounce=ENDED), NO_SHADOW, False

    pick = 0.0
    if world.materials[surface.material].kind != MaterialKind.DIFFUSE:
        pick, _ = sample_pair(sampler, CAMERA_DIMENSIONS + _PAIRS * path.bounce + _PICKS)
    shading, pick = shading_at(world, surface, outgoing, pick)
    if path.bounce == 0:
        note(job, where, bsdf_albedo(shading.bsdf), shading.frame.z)
    if not shading.scatters or job.max_bounces == 0:
        return path._replace(bounce=ENDED), NO_SHADOW, False
    light_context = light_context_at(surface, outgoing, (shading.bsdf.material.traits & Trait.TRANSMITS) != 0)
    shadow = NO_SHADOW
    if world.light_count > 0 and not is_mirror_like(shading.bsdf):
        shadow = _sample_next_event(world, path, surface, shading, light_context, sampler)
    if path.bounce + 1 == job.max_bounces and world.has_emitters == 0 and world.has_background == 0:
        return path._replace(bounce=ENDED), shadow, False  # The last ray could find no light.
    path = _sample_next_ray(
        job, path._replace(normal=light_context.normal), surface, shading, sampler, pick, sample_direction
    )
    return path, shadow, dot(path.ray.direction, surface.normal) * dot(outgoing, surface.normal) < 0.0

"""The stages of a path: next event estimation and BSDF sampling at each bounce, joined by MIS, with Russian roulette.

Nothing here traces a ray. A driver traces `Path.ray`, gives the hit to `path_shade`, and traces the shadow ray that
it returns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...camera import CAMERA_DIMENSIONS, is_beyond_lens, sample_camera
from ...flags import CATCHERS, SPECULAR
from ...lang import U32, Vec3, device, select
from ...layout.render import RenderJob, View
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
from ...shading.surfaces import Surface, spawn_ray
from ...traversal.coincident import Contact
from ...traversal.filters import FilterContext
from ...vectors import ONE, ZERO, dot, from_frame, length, max_component, normalize, to_frame
from ..sensors import is_in_other_layer, meets_surface, met_surface, sensor_ray

# Each bounce takes three stratified pairs of random numbers, and four unstratified numbers. These are their offsets.
_PICKS, _LIGHT, _BSDF, _PAIRS = 0, 1, 2, 3
_CUT_OUT, _SHADOW_CUT_OUT, _ROULETTE, _SPARE, _BITS = 0, 1, 2, 3, 4
ENDED = -1

DirectionSampler = Callable[[RenderJob, Vec3, Shading, int, float, Vec3], tuple[BsdfSample, float, float]]
"""Chooses a path's next direction: `sample_bsdf_direction`, or `sample_guided_direction` with path guiding."""


class PathState(NamedTuple):
    """What a path carries from one bounce to the next."""

    throughput: Vec3
    # The pdf of the last BSDF sample, for MIS, or 0 after a delta lobe. It is negated if the direction had to be
    # mirrored to the true side of the surface. A flag for that would cost a GPU a register.
    pdf: float
    normal: Vec3  # The normal of the last bounce's `LightContext`.
    medium: int  # The row of the absorbing material that the ray is inside, or -1.
    # Undoes the scaling of the throughput by refraction and by guiding, which Russian roulette should not see as loss.
    eta_scale: float


class Path(NamedTuple):
    """`radiance` is what it has gathered. `bounce` counts the scattering events so far, or is `ENDED`."""

    ray: Ray
    state: PathState
    radiance: Vec3
    bounce: int


class Shadow(NamedTuple):
    """A shadow ray, and the radiance to add to the path if nothing blocks it."""

    ray: Ray
    radiance: Vec3


NO_SHADOW = Shadow(NO_RAY, ZERO)
NEW_STATE = PathState(ONE, 0.0, ZERO, -1, 1.0)
NO_PATH = Path(NO_RAY, NEW_STATE, ZERO, ENDED)


@device
def _view_ray(job: RenderJob, view: View, x: int, y: int, sampler: Sampler, sample: int) -> Ray:
    return sample_camera(view, x, y, sampler)


@device
def path_start(job: RenderJob, x: int, y: int, sampler: Sampler) -> Path:
    return Path(sensor_ray(job, x, y, _view_ray, sampler, 0), NEW_STATE, ZERO, 0)


@device
def _add_background(job: RenderJob, path: Path) -> Path:
    """End a path that left the scene."""
    state, from_camera = path.state, path.bounce == 0
    # The environment map is sampled by the surface's normal, which enters the MIS weight. Next event estimation adds
    # nothing for a mirrored direction, so that weight is all such a ray gets. It is computed with no normal, or the
    # ray's brightness would change with the way that the surface faces.
    normal = ZERO if state.pdf < 0.0 else state.normal
    seen = ZERO
    if not (from_camera and job.hides_background != 0) and not is_beyond_lens(path.ray):
        seen = background(job.world, path.ray.direction, abs(state.pdf), normal, from_camera)
    return path._replace(radiance=path.radiance + state.throughput * seen, bounce=ENDED)


@device
def _add_emission(world: World, path: Path, hit: Hit, surface: Surface) -> Path:
    """Apply the absorption along the ray, and add what the surface emits, weighted against next event estimation."""
    state, traits, outgoing = path.state, world.materials[surface.material].traits, -path.ray.direction
    medium = medium_before(world, surface, outgoing, state.medium)
    throughput, radiance = state.throughput * transmittance(world, medium, hit.t), path.radiance
    if (traits & Trait.EMITS) != 0:
        weight = 1.0
        if state.pdf != 0.0:
            context = LightContext(path.ray.origin, state.normal)
            weight = mis_weight(abs(state.pdf), surface_light_pdf(world, context, hit, surface.point))
        radiance += throughput * emitted(world, surface, outgoing) * weight
    return path._replace(state=state._replace(throughput=throughput, medium=medium), radiance=radiance)


@device
def _sample_next_event(
    world: World, path: Path, surface: Surface, shading: Shading, context: LightContext, sampler: Sampler
) -> Shadow:
    """Next event estimation: sample a light, and weight it against BSDF sampling."""
    u, v = sample_pair(sampler, CAMERA_DIMENSIONS + _PAIRS * path.bounce + _LIGHT)
    light = sample_any_light(world, context, u, v, to_unit(random_bits(sampler, _BITS * path.bounce + _SPARE)))
    if not light.pdf > 0.0 or dot(light.direction, context.normal) < 0.0:
        return NO_SHADOW
    state, incoming = path.state, to_frame(shading.frame, light.direction)
    bsdf = shading_evaluate(world, shading, incoming)
    weight = select(light.is_delta, 1.0, mis_weight(light.pdf, bsdf.pdf)) / light.pdf
    medium = medium_beyond(shading, state.medium) if dot(incoming, shading.plane) < 0.0 else state.medium
    throughput = state.throughput * transmittance(world, medium, length(light.to_light))
    return Shadow(shadow_ray(world, surface, context, light), throughput * bsdf.value * light.radiance * weight)


@device
def sample_bsdf_direction(
    job: RenderJob, point: Vec3, shading: Shading, bounce: int, eta_scale: float, numbers: Vec3
) -> tuple[BsdfSample, float, float]:
    """A direction, its pdf under the BSDF, and the ratio of its true pdf to that one, which is 1 without guiding."""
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
    """Choose the next direction, and play Russian roulette."""
    u, v = sample_pair(sampler, CAMERA_DIMENSIONS + _PAIRS * path.bounce + _BSDF)
    state, point = path.state, surface.point.high + surface.point.low
    sampled, pdf, pdf_ratio = sample_direction(job, point, shading, path.bounce, state.eta_scale, Vec3(u, v, pick))
    incoming = to_true_side(shading, sampled.incoming)
    crosses = dot(incoming, shading.plane) < 0.0
    throughput = state.throughput * sampled.weight
    eta_scale = state.eta_scale * pdf_ratio * refraction_gain(shading, incoming)
    survival = max_component(throughput) * max(1.0, eta_scale)
    if survival <= 0.0:
        return path._replace(bounce=ENDED)
    if path.bounce + 1 >= job.roulette_after:
        survival = min(0.95, survival)
        if to_unit(random_bits(sampler, _BITS * path.bounce + _ROULETTE)) >= survival:
            return path._replace(bounce=ENDED)
        throughput *= 1.0 / survival
    ray = spawn_ray(surface, normalize(from_frame(shading.frame, incoming)))
    medium = medium_beyond(shading, state.medium) if crosses else state.medium
    pdf = select(is_wrong_side(shading, sampled.incoming), -pdf, pdf)
    return Path(ray, PathState(throughput, pdf, state.normal, medium, eta_scale), path.radiance, path.bounce + 1)


@device
def path_filter_context(path: Path, sampler: Sampler) -> FilterContext:
    """The context of the filter `accept_visible`, for the path's ray."""
    return FilterContext(random_bits(sampler, _BITS * path.bounce + _CUT_OUT), path.bounce == 0, path.ray.direction)


@device
def shadow_key(sampler: Sampler, bounce: int) -> U32:
    """The context of the filter `accept_opaque`, for the shadow ray that is made when `Path.bounce` is `bounce`."""
    return random_bits(sampler, _BITS * bounce + _SHADOW_CUT_OUT)


@device
def path_shade(
    job: RenderJob,
    sampler: Sampler,
    path: Path,
    hit: Hit,
    contact: Contact,
    sample_direction: DirectionSampler,
    write_aovs: Callable[..., None],
    target: Any,
) -> tuple[Path, Shadow, bool]:
    """One bounce. Returns the path after it, its shadow ray, and whether the path went through the surface.

    At a camera ray's hit, it calls `write_aovs(job, target, albedo, normal)`.
    """
    world, outgoing = job.world, -path.ray.direction
    if not meets_surface(job, path.ray, hit, path.bounce == 0):
        return _add_background(job, path), NO_SHADOW, False
    surface = met_surface(job, path.ray, hit, contact, path.bounce == 0)
    if CATCHERS and is_in_other_layer(job, surface, path.bounce == 0):
        return path._replace(bounce=ENDED), NO_SHADOW, False
    path = _add_emission(world, path, hit, surface)
    if path.bounce >= max(1, job.max_bounces):
        return path._replace(bounce=ENDED), NO_SHADOW, False

    pick = 0.0  # Chooses among a material's lobes, or a blend's parts.
    if SPECULAR and world.materials[surface.material].kind != MaterialKind.DIFFUSE:
        pick, _ = sample_pair(sampler, CAMERA_DIMENSIONS + _PAIRS * path.bounce + _PICKS)
    shading, pick = shading_at(world, surface, outgoing, pick)
    if path.bounce == 0:
        write_aovs(job, target, bsdf_albedo(shading.bsdf), shading.frame.z)
    if not shading.scatters or job.max_bounces == 0:
        return path._replace(bounce=ENDED), NO_SHADOW, False
    context = light_context_at(surface, outgoing, (shading.bsdf.material.traits & Trait.TRANSMITS) != 0)
    shadow = NO_SHADOW
    if world.light_count > 0 and not is_mirror_like(shading.bsdf):
        shadow = _sample_next_event(world, path, surface, shading, context, sampler)
    if path.bounce + 1 == job.max_bounces and world.has_emitters == 0 and world.has_background == 0:
        return path._replace(bounce=ENDED), shadow, False  # The last ray could find no light, so it is not traced.
    path = path._replace(state=path.state._replace(normal=context.normal))
    path = _sample_next_ray(job, path, surface, shading, sampler, pick, sample_direction)
    return path, shadow, dot(path.ray.direction, surface.normal) * dot(outgoing, surface.normal) < 0.0

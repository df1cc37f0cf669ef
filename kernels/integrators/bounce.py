"""The stages of a path: a light sample and a material sample at each bounce, joined by MIS, with Russian roulette."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..camera import CAMERA_DIMENSIONS, sample_camera
from ..culling import Sight
from ..lang import U32, Vec3, device, select
from ..layout.render import RenderJob
from ..layout.shading import MaterialKind, Trait
from ..layout.world import World
from ..lights.dispatch import backdrop, mis_weight, sample_any_light, surface_light_pdf
from ..lights.tree import Receiver
from ..materials.bsdf import Scatter
from ..materials.dispatch import bsdf_albedo, is_mirror_like
from ..media import medium_before, medium_beyond, transmittance
from ..rays import NO_RAY, Hit, Ray
from ..sampling.sobol import Sampler, random_bits, sample_pair, to_unit
from ..shading import Shading, emitted, folded, is_astray, refraction_gain, shading_at, shading_evaluate, shading_sample
from ..shadows import receiver_at, shadow_ray
from ..surfaces import Surface, spawn_ray, surface_at
from ..vectors import ONE, ZERO, dot, from_frame, length, max_component, normalize, to_frame

# The pairs of random numbers that each bounce takes, and its unstratified ones.
_PICKS, _LIGHT, _SCATTER, _PAIRS = 0, 1, 2, 3
_CUT_OUT, _SHADOW_CUT_OUT, _ROULETTE, _SPARE, _BITS = 0, 1, 2, 3, 4
ENDED = -1

Steer = Callable[[RenderJob, Vec3, Shading, int, float, Vec3], tuple[Scatter, float, float]]


class Path(NamedTuple):
    """`bounce` counts the scatterings so far, or is `ENDED`. `pdf` and `normal` are from the last of them.
    The pdf is negated if the ray was folded, which saves a GPU a register.

    `medium` is the absorbing material that the ray is inside, or -1. `allowance` undoes the scaling of the throughput
    by refraction and by guiding, which roulette should not count as loss.
    """

    ray: Ray
    throughput: Vec3
    radiance: Vec3
    bounce: int
    pdf: float
    normal: Vec3
    medium: int
    allowance: float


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
def _arrive(world: World, path: Path, hit: Hit, surface: Surface) -> Path:
    """Lose what was absorbed on the way, and gain what the surface emits."""
    traits, outgoing = world.materials[surface.material].traits, -path.ray.direction
    medium = medium_before(world, surface, outgoing, path.medium)
    throughput, radiance = path.throughput * transmittance(world, medium, hit.t), path.radiance
    if (traits & Trait.EMITS) != 0:
        weight = 1.0
        if path.pdf != 0.0:
            receiver = Receiver(path.ray.origin, path.normal)
            weight = mis_weight(abs(path.pdf), surface_light_pdf(world, receiver, hit, surface.point))
        radiance += throughput * emitted(world, surface, outgoing) * weight
    return path._replace(throughput=throughput, radiance=radiance, medium=medium)


@device
def _connect(
    world: World, path: Path, surface: Surface, shading: Shading, receiver: Receiver, sampler: Sampler
) -> Shadow:
    """Sample a light."""
    u, v = sample_pair(sampler, CAMERA_DIMENSIONS + _PAIRS * path.bounce + _LIGHT)
    arrival = sample_any_light(world, receiver, u, v, to_unit(random_bits(sampler, _BITS * path.bounce + _SPARE)))
    if not arrival.pdf > 0.0 or dot(arrival.direction, receiver.normal) < 0.0:
        return NO_SHADOW
    incoming = to_frame(shading.frame, arrival.direction)
    response = shading_evaluate(world, shading, incoming)
    weight = select(arrival.is_delta, 1.0, mis_weight(arrival.pdf, response.pdf)) / arrival.pdf
    medium = medium_beyond(shading, path.medium) if dot(incoming, shading.plane) < 0.0 else path.medium
    kept = path.throughput * transmittance(world, medium, length(arrival.reach))
    return Shadow(shadow_ray(surface, receiver, arrival), kept * response.value * arrival.radiance * weight)


@device
def steer_by_material(
    job: RenderJob, point: Vec3, shading: Shading, bounce: int, allowance: float, numbers: Vec3
) -> tuple[Scatter, float, float]:
    """What `shading_sample` gives, and how many times as likely the direction was as the material alone makes it."""
    scatter, pdf = shading_sample(job.world, shading, numbers.x, numbers.y, numbers.z)
    return scatter, pdf, 1.0


@device
def _scatter(
    job: RenderJob, path: Path, surface: Surface, shading: Shading, sampler: Sampler, pick: float, steer: Steer
) -> Path:
    """Choose the next direction, and play roulette."""
    u, v = sample_pair(sampler, CAMERA_DIMENSIONS + _PAIRS * path.bounce + _SCATTER)
    point = surface.point.high + surface.point.low
    scatter, pdf, favour = steer(job, point, shading, path.bounce, path.allowance, Vec3(u, v, pick))
    incoming = folded(shading, scatter.incoming)
    crosses = dot(incoming, shading.plane) < 0.0
    throughput = path.throughput * scatter.weight
    allowance = path.allowance * favour * refraction_gain(shading, incoming)
    survival = max_component(throughput) * max(1.0, allowance)
    if survival <= 0.0:
        return path._replace(bounce=ENDED)
    if path.bounce + 1 >= job.roulette_after:
        survival = min(0.95, survival)
        if to_unit(random_bits(sampler, _BITS * path.bounce + _ROULETTE)) >= survival:
            return path._replace(bounce=ENDED)
        throughput *= 1.0 / survival
    ray = spawn_ray(surface, normalize(from_frame(shading.frame, incoming)))
    medium = medium_beyond(shading, path.medium) if crosses else path.medium
    pdf = select(is_astray(shading, scatter.incoming), -pdf, pdf)
    return Path(ray, throughput, path.radiance, path.bounce + 1, pdf, path.normal, medium, allowance)


@device
def path_sight(path: Path, sampler: Sampler) -> Sight:
    """The context of `accept_seen` for the path's ray."""
    return Sight(random_bits(sampler, _BITS * path.bounce + _CUT_OUT), path.bounce == 0, path.ray.direction)


@device
def shadow_key(sampler: Sampler, bounce: int) -> U32:
    """The context of `accept_opaque` for the shadow ray of the bounce that follows `bounce` scatterings."""
    return random_bits(sampler, _BITS * bounce + _SHADOW_CUT_OUT)


@device
def path_shade(
    job: RenderJob, sampler: Sampler, path: Path, hit: Hit, steer: Steer, note: Callable[..., None], where: Any
) -> tuple[Path, Shadow, bool]:
    """One bounce. Gives the path after it, its shadow ray, and whether it went through the surface.

    If a camera ray hit, it calls `note(job, where, albedo, normal)`.
    """
    world, outgoing = job.world, -path.ray.direction
    if hit.object < 0:
        is_hidden = path.bounce == 0 and job.hides_backdrop != 0
        # No light sample makes up the rest of a folded ray's share, so that must not turn on how the surface faces.
        normal = ZERO if path.pdf < 0.0 else path.normal
        seen = ZERO if is_hidden else backdrop(world, path.ray.direction, abs(path.pdf), normal, path.bounce == 0)
        return path._replace(radiance=path.radiance + path.throughput * seen, bounce=ENDED), NO_SHADOW, False
    surface = surface_at(world, path.ray, hit, False)
    path = _arrive(world, path, hit, surface)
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
    receiver = receiver_at(surface, outgoing, (shading.bsdf.material.traits & Trait.TRANSMITS) != 0)
    shadow = NO_SHADOW
    if world.light_count > 0 and not is_mirror_like(shading.bsdf):
        shadow = _connect(world, path, surface, shading, receiver, sampler)
    if path.bounce + 1 == job.max_bounces and world.has_emitters == 0 and world.has_backdrop == 0:
        return path._replace(bounce=ENDED), shadow, False  # The last ray could find no light.
    path = _scatter(job, path._replace(normal=receiver.normal), surface, shading, sampler, pick, steer)
    return path, shadow, dot(path.ray.direction, surface.normal) * dot(outgoing, surface.normal) < 0.0

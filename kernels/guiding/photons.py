"""Following light from its sources, and noting where it lands. Every thread traces the same number of rays."""

from typing import NamedTuple

from ..camera import camera_ray
from ..cut_outs import accept_opaque
from ..lang import INF, U32, WIDTH, Columns, Kernel, Vec3, across, columns, device, first_lanes, real, select, sqrt
from ..layout.guiding import COARSE_SHIFT, RAYS_A_THREAD, PhotonJob
from ..lights.dispatch import mis_weight
from ..maths import INV_PI, clamp, square
from ..rays import NO_FOOTING, NO_RAY, Footing, Hit, Ray, footing_of
from ..sampling.sobol import hash_bits, hash_pair, to_unit
from ..shading import Shading, folded, refraction_gain, shading_at, shading_sample
from ..surfaces import Surface, spawn_ray, surface_at
from ..traversal.flights import BATCH, new_footings, new_hits, new_keys, new_rays
from ..traversal.stream import trace_stream
from ..traversal.trace import trace_closest
from ..vectors import average, dot, from_frame, normalize
from .emission import ALWAYS, BEAM, Emission, emit
from .steering import openness
from .voxels import voxel_of

_ENDED = -1
_NARROW = 2.0
"""A direction that was drawn with a greater pdf than this came off a surface much as off a mirror."""
_FAINT, _FAINT_IF_NARROW = 0.7, 0.1
"""The shares of a photon's power below which it plays roulette. Caustics are rare, so more of theirs are kept."""
_MOST_BOOST = 16.0
_OUTSIDE_ALBEDO = 0.5


class _Leg(NamedTuple):
    """A photon in flight after `bounce` scatterings, which left it the share `kept` of its source's power.

    Its light seems to start `behind` before its ray does, as after a mirror. It counts `boost` times its power. A
    copy repeats a leg only to go on from its end another way.
    """

    source: Emission
    bounce: int
    kept: float
    behind: float
    boost: float
    is_copy: bool


class _Thread(NamedTuple):
    """When its photon ends, it follows the `copies` of `saved` before it starts another. A photon splits only once."""

    leg: _Leg
    saved: _Leg
    copies: int


_NO_LEG = _Leg(Emission(NO_RAY, 0.0, 0.0, 0.0, False), _ENDED, 0.0, 0.0, 0.0, False)
_IDLE = _Thread(_NO_LEG, _NO_LEG, 0)
_threads = columns(_IDLE, BATCH)


@device
def _key(job: PhotonJob, row: int) -> U32:
    return hash_pair(hash_pair(~hash_bits(job.seed), job.run), U32(row))


@device
def _numbers(key: U32, first: int) -> Vec3:
    x, y, z = hash_pair(key, U32(first)), hash_pair(key, U32(first + 1)), hash_pair(key, U32(first + 2))
    return Vec3(to_unit(x), to_unit(y), to_unit(z))


@device
def _in_flight(job: PhotonJob, thread: _Thread, row: int) -> _Thread:
    if thread.leg.bounce != _ENDED:
        return thread
    if thread.copies > 0:
        return _Thread(thread.saved, thread.saved, thread.copies - 1)
    place, way = _numbers(_key(job, row), 0), _numbers(_key(job, row), 3)
    if job.from_camera == 0:
        source = emit(job, place, way.x, way.y)
    else:
        ray = camera_ray(job.view, place.x * real(job.view.width), place.y * real(job.view.height), 0.5, 0.5)
        source = Emission(ray, 1.0, 0.0, 0.0, False)
    return _Thread(_Leg(source, 0, 1.0, select(source.is_distant, INF, 0.0), 1.0, False), _NO_LEG, 0)


@device
def _light_pdf(source: Emission, distance: float) -> float:
    return source.far_pdf + source.near_pdf * square(distance)


@device
def _worth(leg: _Leg, distance: float, cosine: float) -> float:
    """Of direct light, only what light sampling leaves to the material's ray is worth guiding that ray to."""
    weight = leg.boost if leg.bounce > 0 else mis_weight(cosine * INV_PI + 1e-9, _light_pdf(leg.source, distance))
    return select(weight > 0.01, leg.source.power * leg.kept * weight, 0.0)


@device
def _boost(leg: _Leg, distance: float, pdf: float) -> float:
    """A small source in a sharp reflector gives little light and much noise, so its photons count for more."""
    if leg.bounce > 0:
        return select(pdf == 0.0, leg.boost, 1.0)
    blur = 1.0 / max(1e-9, _light_pdf(leg.source, distance)) + (1.0 / pdf if pdf > 0.0 else 0.0)
    return clamp(1.6 * sqrt(sqrt(1.0 / blur)), 1.0, _MOST_BOOST)


@device
def _scattered(job: PhotonJob, leg: _Leg, distance: float, surface: Surface, shading: Shading, numbers: Vec3) -> _Leg:
    scatter, pdf = shading_sample(job.world, shading, numbers.x, numbers.y, numbers.z)
    if leg.bounce + 1 >= job.max_bounces or (pdf == 0.0 and leg.bounce == 0 and leg.source.far_pdf == ALWAYS):
        return _NO_LEG  # Past the limit, or a point of light in a mirror: no path would find it.
    incoming = folded(shading, scatter.incoming)
    kept = leg.kept * average(scatter.weight) * refraction_gain(shading, incoming)
    source = leg.source._replace(ray=spawn_ray(surface, normalize(from_frame(shading.frame, incoming))))
    behind = select(pdf == 0.0 or pdf > _NARROW, leg.behind + distance, 0.0)
    return _Leg(source, leg.bounce + 1, kept, behind, _boost(leg, distance, pdf), False)


@device
def _after_roulette(leg: _Leg, u: float) -> _Leg:
    faint = select(leg.behind > 0.0, _FAINT_IF_NARROW, _FAINT)
    return leg._replace(kept=max(leg.kept, faint), bounce=select(u * faint < leg.kept, leg.bounce, _ENDED))


@device
def _is_kept_out(job: PhotonJob, leg: _Leg, point: Vec3) -> bool:
    """Whether the sky's light has met something short of the region, such as far ground.

    No photon is aimed at that, so none would tell of the light that it sends in. This one goes on in their place.
    """
    offset, source = point - job.region.center, leg.source
    is_short = dot(offset, offset) > square(BEAM * job.region.radius) and dot(offset, source.ray.direction) < 0.0
    return is_short and leg.bounce == 0 and source.is_distant and source.far_pdf < _NARROW and job.max_bounces > 1


@device
def _land(job: PhotonJob, thread: _Thread, row: int, hit: Hit) -> _Thread:
    leg, ray, job.voxels[row] = thread.leg, thread.leg.source.ray, -1
    if hit.object < 0:
        return thread._replace(leg=_NO_LEG)
    surface, numbers = surface_at(job.world, ray, hit, False), _numbers(_key(job, row), 6)
    point, lean = surface.point.high + surface.point.low, dot(surface.normal, ray.direction)
    if _is_kept_out(job, leg, point):
        source = leg.source._replace(ray=spawn_ray(surface, ray.direction))
        return thread._replace(leg=_Leg(source, 1, _OUTSIDE_ALBEDO, 0.0, 1.0, False))
    shading, pick = shading_at(job.world, surface, -ray.direction, numbers.z)
    if not shading.scatters:
        return thread._replace(leg=_NO_LEG)
    voxel = voxel_of(job.region, point, surface.normal * -lean)
    if not leg.is_copy:
        power = select(job.is_survey != 0, leg.source.power * leg.kept, _worth(leg, hit.t, abs(lean)))
        ways = job.splits[voxel >> COARSE_SHIFT]
        if job.is_survey != 0 or (ways > 0 and openness(shading.bsdf) > 0.0 and 0.0 < power < INF):
            photon, job.voxels[row] = job.photons[row], voxel
            photon.point, photon.direction, photon.power = point, -ray.direction, power
            photon.closeness, photon.cosine = 1.0 / (leg.behind + hit.t), abs(lean)
        if ways > 1 and thread.saved.bounce == _ENDED and leg.bounce + 1 < job.max_bounces:
            leg = leg._replace(source=leg.source._replace(power=leg.source.power / real(ways)))
            thread = _Thread(leg, leg._replace(is_copy=True), ways - 1)
    leg = _scattered(job, leg, hit.t, surface, shading, Vec3(numbers.x, numbers.y, pick))
    return thread._replace(leg=_after_roulette(leg, to_unit(hash_pair(_key(job, row), U32(9)))))


@device
def _trace_photons(job: PhotonJob, index: int) -> None:
    thread = _IDLE
    for row in range(index, RAYS_A_THREAD * job.thread_count, job.thread_count):
        thread = _in_flight(job, thread, row)
        hit = trace_closest(job.world, thread.leg.source.ray, NO_FOOTING, accept_opaque, _key(job, row))
        thread = _land(job, thread, row, hit)


class _Flock(NamedTuple):
    threads: Columns[_Thread]
    rays: Columns[Ray]
    footings: Columns[Footing]
    keys: Columns[U32]
    hits: Columns[Hit]


@device
def _launch_lane(lane: int, job: PhotonJob, flock: _Flock, first_row: int) -> bool:
    thread = _IDLE if first_row < job.thread_count else flock.threads[lane]
    footing = NO_FOOTING if thread.leg.bounce == _ENDED else footing_of(flock.hits[lane])
    flock.threads[lane] = thread = _in_flight(job, thread, first_row + lane)
    flock.rays[lane], flock.footings[lane] = thread.leg.source.ray, footing
    flock.keys[lane] = _key(job, first_row + lane)
    return True


@device
def _land_lane(lane: int, job: PhotonJob, flock: _Flock, first_row: int) -> bool:
    flock.threads[lane] = _land(job, flock.threads[lane], first_row + lane, flock.hits[lane])
    return True


@device
def _trace_flocks(job: PhotonJob, start: int, stop: int) -> None:
    flock = _Flock(_threads(), new_rays(), new_footings(), new_keys(), new_hits())
    for first in range(start, stop, BATCH):
        count = min(BATCH, stop - first)
        for row in range(first, RAYS_A_THREAD * job.thread_count, job.thread_count):
            for lane in range(0, count, WIDTH):
                across(lane, first_lanes(count - lane), _launch_lane, job, flock, row)
            trace_stream(job.world, flock.rays, flock.footings, flock.keys, flock.hits, count, False, accept_opaque)
            for lane in range(0, count, WIDTH):
                across(lane, first_lanes(count - lane), _land_lane, job, flock, row)


PHOTONS = Kernel("photons", _trace_photons, PhotonJob, batched=_trace_flocks)

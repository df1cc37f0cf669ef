"""Photon tracing, which records where light lands in order to train path guiding.

Every thread traces the same number of rays, and starts a new photon whenever one ends.
"""

from typing import NamedTuple

from ..camera import camera_ray
from ..lang import INF, U32, WIDTH, Columns, Kernel, Vec3, across, columns, device, first_lanes, real, select, sqrt
from ..layout.guiding import COARSE_SHIFT, RAYS_PER_THREAD, PhotonJob
from ..lights.dispatch import mis_weight
from ..maths import INV_PI, clamp, square
from ..rays import NO_RAY, NO_SOURCE, Hit, Ray, SourcePrimitive, source_of
from ..sampling.sobol import hash_bits, hash_pair, to_unit
from ..shading.shading_point import Shading, refraction_gain, shading_at, shading_sample, to_true_side
from ..shading.surfaces import Surface, spawn_ray, surface_at
from ..traversal.batch import BATCH, new_hits, new_keys, new_rays, new_sources
from ..traversal.filters import accept_opaque
from ..traversal.stream import trace_stream
from ..traversal.trace import trace_closest
from ..vectors import average, dot, from_frame, normalize
from .emission import DELTA_PDF, EMISSION_DISC_RADIUS, Emission, emit
from .sampling import guidable_share
from .voxels import voxel_of

_ENDED = -1
_SPECULAR_PDF = 2.0
"""A BSDF sample with a greater pdf than this is treated as nearly specular."""
_ROULETTE_BELOW, _CAUSTIC_ROULETTE_BELOW = 0.7, 0.1
"""The throughputs below which a photon plays Russian roulette. Caustic photons are rare, so more of them are kept."""
_BOOST_SCALE, _MAX_BOOST = 1.6, 16.0
_OUTSIDE_ALBEDO = 0.5


class _Segment(NamedTuple):
    """One ray of a photon's path, after `bounce` scattering events. It carries `throughput` times the emitted power.

    After near-specular bounces, the light seems to come from `virtual_distance` behind the ray's origin. `boost` scales
    the photon's weight in the fit. With `is_repeat`, the ray is traced again only to scatter in another direction at
    its end, which is how a photon is split.
    """

    emission: Emission
    bounce: int
    throughput: float
    virtual_distance: float
    boost: float
    is_repeat: bool


class _Thread(NamedTuple):
    """A thread's state. When its photon ends, it traces `saved` another `repeats` times before it emits a new one.

    There is room for one saved segment, so a photon splits only once.
    """

    segment: _Segment
    saved: _Segment
    repeats: int


_NO_SEGMENT = _Segment(Emission(NO_RAY, 0.0, 0.0, 0.0, False), _ENDED, 0.0, 0.0, 0.0, False)
_IDLE = _Thread(_NO_SEGMENT, _NO_SEGMENT, 0)
_threads = columns(_IDLE, BATCH)


@device
def _key(job: PhotonJob, row: int) -> U32:
    return hash_pair(hash_pair(~hash_bits(job.seed), job.run), U32(row))


@device
def _numbers(key: U32, first: int) -> Vec3:
    x, y, z = hash_pair(key, U32(first)), hash_pair(key, U32(first + 1)), hash_pair(key, U32(first + 2))
    return Vec3(to_unit(x), to_unit(y), to_unit(z))


@device
def _with_photon(job: PhotonJob, thread: _Thread, row: int) -> _Thread:
    """If the thread's photon has ended, go on with its next split, or else emit a new photon."""
    if thread.segment.bounce != _ENDED:
        return thread
    if thread.repeats > 0:
        return _Thread(thread.saved, thread.saved, thread.repeats - 1)
    place, way = _numbers(_key(job, row), 0), _numbers(_key(job, row), 3)
    if job.from_camera == 0:
        emission = emit(job, place, way.x, way.y)
    else:
        ray = camera_ray(job.view, place.x * real(job.view.width), place.y * real(job.view.height), 0.5, 0.5)
        emission = Emission(ray, 1.0, 0.0, 0.0, False)
    return _Thread(_Segment(emission, 0, 1.0, select(emission.is_distant, INF, 0.0), 1.0, False), _NO_SEGMENT, 0)


@device
def _light_pdf(emission: Emission, distance: float) -> float:
    return emission.far_pdf + emission.near_pdf * square(distance)


@device
def _guiding_weight(segment: _Segment, distance: float, cosine: float) -> float:
    """A photon's weight in the fit, or 0 if it is negligible.

    Direct light counts only by the MIS weight of the BSDF sample, since next event estimation already finds the rest.
    """
    weight = (
        segment.boost
        if segment.bounce > 0
        else mis_weight(cosine * INV_PI + 1e-9, _light_pdf(segment.emission, distance))
    )
    return select(weight > 0.01, segment.emission.power * segment.throughput * weight, 0.0)


@device
def _boost(segment: _Segment, distance: float, pdf: float) -> float:
    """The extra weight of caustic photons: a small light in a sharp reflector adds little energy but much noise."""
    if segment.bounce > 0:
        return select(pdf == 0.0, segment.boost, 1.0)
    blur = 1.0 / max(1e-9, _light_pdf(segment.emission, distance)) + (1.0 / pdf if pdf > 0.0 else 0.0)
    return clamp(_BOOST_SCALE * sqrt(sqrt(1.0 / blur)), 1.0, _MAX_BOOST)


@device
def _scattered(
    job: PhotonJob, segment: _Segment, distance: float, surface: Surface, shading: Shading, numbers: Vec3
) -> _Segment:
    sampled, pdf = shading_sample(job.world, shading, numbers.x, numbers.y, numbers.z)
    if segment.bounce + 1 >= job.max_bounces or (
        pdf == 0.0 and segment.bounce == 0 and segment.emission.far_pdf == DELTA_PDF
    ):
        return _NO_SEGMENT  # Past the bounce limit, or a delta light in a mirror, which no camera path can find.
    incoming = to_true_side(shading, sampled.incoming)
    throughput = segment.throughput * average(sampled.weight) * refraction_gain(shading, incoming)
    emission = segment.emission._replace(ray=spawn_ray(surface, normalize(from_frame(shading.frame, incoming))))
    virtual_distance = select(pdf == 0.0 or pdf > _SPECULAR_PDF, segment.virtual_distance + distance, 0.0)
    return _Segment(emission, segment.bounce + 1, throughput, virtual_distance, _boost(segment, distance, pdf), False)


@device
def _after_roulette(segment: _Segment, u: float) -> _Segment:
    threshold = select(segment.virtual_distance > 0.0, _CAUSTIC_ROULETTE_BELOW, _ROULETTE_BELOW)
    return segment._replace(
        throughput=max(segment.throughput, threshold),
        bounce=select(u * threshold < segment.throughput, segment.bounce, _ENDED),
    )


@device
def _is_outside_region(job: PhotonJob, segment: _Segment, point: Vec3) -> bool:
    """Whether a photon from the sky has hit something before it reached the region, such as distant ground.

    Photons are aimed only at the region, so the light that such a surface reflects into it would be missed. This photon
    passes through the surface instead, and stands in for that reflected light.
    """
    offset, emission = point - job.region.center, segment.emission
    is_short = (
        dot(offset, offset) > square(EMISSION_DISC_RADIUS * job.region.radius)
        and dot(offset, emission.ray.direction) < 0.0
    )
    return (
        is_short
        and segment.bounce == 0
        and emission.is_distant
        and emission.far_pdf < _SPECULAR_PDF
        and job.max_bounces > 1
    )


@device
def _deposit(job: PhotonJob, thread: _Thread, row: int, hit: Hit) -> _Thread:
    """Record a photon at the hit, split it if the voxel asks for that, and scatter it."""
    segment, ray, job.voxels[row] = thread.segment, thread.segment.emission.ray, -1
    if hit.object < 0:
        return thread._replace(segment=_NO_SEGMENT)
    surface, numbers = surface_at(job.world, ray, hit, False), _numbers(_key(job, row), 6)
    point, cosine = surface.point.high + surface.point.low, dot(surface.normal, ray.direction)
    if _is_outside_region(job, segment, point):
        emission = segment.emission._replace(ray=spawn_ray(surface, ray.direction))
        return thread._replace(segment=_Segment(emission, 1, _OUTSIDE_ALBEDO, 0.0, 1.0, False))
    shading, pick = shading_at(job.world, surface, -ray.direction, numbers.z)
    if not shading.scatters:
        return thread._replace(segment=_NO_SEGMENT)
    voxel = voxel_of(job.region, point, surface.normal * -cosine)
    if not segment.is_repeat:
        power = select(
            job.is_pilot != 0, segment.emission.power * segment.throughput, _guiding_weight(segment, hit.t, abs(cosine))
        )
        splits = job.splits[voxel >> COARSE_SHIFT]
        if job.is_pilot != 0 or (splits > 0 and guidable_share(shading.bsdf) > 0.0 and 0.0 < power < INF):
            photon, job.voxels[row] = job.photons[row], voxel
            photon.point, photon.direction, photon.power = point, -ray.direction, power
            photon.inverse_distance, photon.cosine = 1.0 / (segment.virtual_distance + hit.t), abs(cosine)
            photon.sharpness = square(square(segment.boost / _BOOST_SCALE)) * guidable_share(shading.bsdf)
        if splits > 1 and thread.saved.bounce == _ENDED and segment.bounce + 1 < job.max_bounces:
            segment = segment._replace(emission=segment.emission._replace(power=segment.emission.power / real(splits)))
            thread = _Thread(segment, segment._replace(is_repeat=True), splits - 1)
    segment = _scattered(job, segment, hit.t, surface, shading, Vec3(numbers.x, numbers.y, pick))
    return thread._replace(segment=_after_roulette(segment, to_unit(hash_pair(_key(job, row), U32(9)))))


@device
def _trace_photons(job: PhotonJob, index: int) -> None:
    thread = _IDLE
    for row in range(index, RAYS_PER_THREAD * job.thread_count, job.thread_count):
        thread = _with_photon(job, thread, row)
        hit = trace_closest(job.world, thread.segment.emission.ray, NO_SOURCE, accept_opaque, _key(job, row))
        thread = _deposit(job, thread, row, hit)


class _PhotonBatch(NamedTuple):
    threads: Columns[_Thread]
    rays: Columns[Ray]
    sources: Columns[SourcePrimitive]
    keys: Columns[U32]
    hits: Columns[Hit]


@device
def _launch_lane(lane: int, job: PhotonJob, batch: _PhotonBatch, first_row: int) -> bool:
    thread = _IDLE if first_row < job.thread_count else batch.threads[lane]
    source = NO_SOURCE if thread.segment.bounce == _ENDED else source_of(batch.hits[lane])
    batch.threads[lane] = thread = _with_photon(job, thread, first_row + lane)
    batch.rays[lane], batch.sources[lane] = thread.segment.emission.ray, source
    batch.keys[lane] = _key(job, first_row + lane)
    return True


@device
def _deposit_lane(lane: int, job: PhotonJob, batch: _PhotonBatch, first_row: int) -> bool:
    batch.threads[lane] = _deposit(job, batch.threads[lane], first_row + lane, batch.hits[lane])
    return True


@device
def _trace_batches(job: PhotonJob, start: int, stop: int) -> None:
    batch = _PhotonBatch(_threads(), new_rays(), new_sources(), new_keys(), new_hits())
    for first in range(start, stop, BATCH):
        count = min(BATCH, stop - first)
        for row in range(first, RAYS_PER_THREAD * job.thread_count, job.thread_count):
            for lane in range(0, count, WIDTH):
                across(lane, first_lanes(count - lane), _launch_lane, job, batch, row)
            trace_stream(
                job.world, batch.rays, batch.sources, batch.keys, batch.hits, count, False, False, accept_opaque
            )
            for lane in range(0, count, WIDTH):
                across(lane, first_lanes(count - lane), _deposit_lane, job, batch, row)


PHOTONS = Kernel("photons", _trace_photons, PhotonJob, batched=_trace_batches)

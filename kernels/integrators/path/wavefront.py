"""The wavefront driver of the path tracer, for a CPU: up to 512 paths go through each stage together, 16 at a time.

After each bounce, the paths that go on are compacted to the front, so that the SIMD lanes stay full. A path's result
depends on nothing else in its wavefront, and each pixel's samples are added in order. So the picture does not depend on
how the work is divided.
"""

from typing import NamedTuple

from ...film import add_first_hit, add_samples, count, job_pixel
from ...lang import (
    U32,
    WIDTH,
    Buffer,
    Columns,
    Vec3,
    across,
    columns,
    count_bits,
    device,
    first_lanes,
    lowest_bit,
    pack,
    real,
    scratch,
    select,
)
from ...layout.render import Count, RenderJob
from ...rays import NO_SOURCE, Hit, Ray, SourcePrimitive, source_of
from ...sampling.sobol import Sampler, sampler_of
from ...traversal.batch import BATCH, new_hits, new_keys, new_rays, new_sources
from ...traversal.coincident import NO_CONTACT, Contact, resolve_tie
from ...traversal.filters import FilterContext, accept_opaque, accept_visible
from ...traversal.search import TIED, narrowed
from ...traversal.stream import trace_stream
from ...vectors import ZERO, max_component
from .stages import (
    ENDED,
    NEW_STATE,
    DirectionSampler,
    Path,
    PathState,
    path_filter_context,
    path_shade,
    path_start,
    shadow_key,
)

SAMPLES_PER_PIXEL = 16
"""The most samples of one pixel in a wavefront. Their camera rays are coherent, and fill a packet."""


class _PathItem(NamedTuple):
    """A path in a wavefront. Its row changes as paths are compacted, so its results go to `slot`, its first row."""

    state: PathState
    sampler: Sampler
    slot: int


class _ShadowItem(NamedTuple):
    """The radiance that a slot gains if a shadow ray is not blocked."""

    radiance: Vec3
    slot: int


class _FirstHit(NamedTuple):
    """The AOVs of a camera ray's hit."""

    is_hit: bool
    albedo: Vec3
    normal: Vec3


class _Wavefront(NamedTuple):
    """A structure of arrays. `radiances` and `first_hits` are indexed by slot, and the others by row."""

    rays: Columns[Ray]
    sources: Columns[SourcePrimitive]
    filter_contexts: Columns[FilterContext]
    paths: Columns[_PathItem]
    hits: Columns[Hit]  # Of the paths' rays, and once those are shaded, of the shadow rays.
    contacts: Columns[Contact]
    crossed: Columns[bool]
    shadow_rays: Columns[Ray]
    shadow_sources: Columns[SourcePrimitive]
    shadow_keys: Columns[U32]
    shadows: Columns[_ShadowItem]
    radiances: Columns[Vec3]
    first_hits: Columns[_FirstHit]


_NO_FIRST_HIT = _FirstHit(False, ZERO, ZERO)
_filter_contexts, _crossed = columns(FilterContext(U32(0), False, ZERO), BATCH), columns(False, BATCH)
_paths = columns(_PathItem(NEW_STATE, Sampler(U32(0), U32(0)), 0), BATCH)
_shadows, _radiances = columns(_ShadowItem(ZERO, 0), BATCH), columns(ZERO, BATCH)
_contacts = columns(NO_CONTACT, BATCH)
_first_hits, _pixels = columns(_NO_FIRST_HIT, BATCH), scratch(int, 3 * BATCH)


@device
def _store_path(wave: _Wavefront, row: int, path: Path, sampler: Sampler, slot: int) -> None:
    wave.rays[row], wave.filter_contexts[row] = path.ray, path_filter_context(path, sampler)
    wave.paths[row] = _PathItem(path.state, sampler, slot)


@device
def _start(row: int, job: RenderJob, wave: _Wavefront, pixels: Buffer[int], first_sample: int, samples: int) -> bool:
    """Start a row's path. `pixels` holds `BATCH` pixel numbers, then their x, then their y."""
    place = int((real(row) + 0.5) / real(samples))
    sampler = sampler_of(job.seed, pixels[place], first_sample + row - place * samples)
    _store_path(wave, row, path_start(job, pixels[BATCH + place], pixels[2 * BATCH + place], sampler), sampler, row)
    wave.sources[row], wave.radiances[row], wave.first_hits[row] = NO_SOURCE, ZERO, _NO_FIRST_HIT
    return True


@device
def _write_first_hit(job: RenderJob, target: tuple[Columns[_FirstHit], int], albedo: Vec3, normal: Vec3) -> None:
    first_hits, row = target
    first_hits[row] = _FirstHit(True, albedo, normal)


@device
def _finish_hit(row: int, job: RenderJob, wave: _Wavefront) -> bool:
    """Narrows the t of a hit with no tie. Returns whether the hit is tied, and so is still to be finished."""
    is_tied, t = wave.hits[row].face == TIED, wave.hits[row].t
    wave.hits.t[row], wave.contacts[row] = select(is_tied, t, narrowed(job.world, t)), NO_CONTACT
    return is_tied


@device
def _resolve_ties(job: RenderJob, wave: _Wavefront, first: int, mask: int) -> None:
    """One ray at a time, as ties are rare."""
    while mask != 0:
        row = first + lowest_bit(mask)
        mask &= mask - 1
        wave.hits[row], wave.contacts[row] = resolve_tie(
            job.world, wave.rays[row], wave.hits[row].t, accept_visible, wave.filter_contexts[row]
        )


@device
def _shade(row: int, job: RenderJob, wave: _Wavefront, bounce: int, sample_direction: DirectionSampler) -> bool:
    """One bounce of a row's path, which leaves its shadow ray in the same row. Returns whether the path goes on."""
    item = wave.paths[row]
    path = Path(wave.rays[row], item.state, ZERO, bounce)
    after, shadow, crosses = path_shade(
        job,
        item.sampler,
        path,
        wave.hits[row],
        wave.contacts[row],
        sample_direction,
        _write_first_hit,
        (wave.first_hits, row),
    )
    wave.shadow_rays[row], wave.shadow_keys[row] = shadow.ray, shadow_key(item.sampler, bounce)
    wave.shadows[row], wave.crossed[row] = _ShadowItem(shadow.radiance, item.slot), crosses
    wave.sources[row] = source_of(wave.hits[row])
    _store_path(wave, row, after, item.sampler, item.slot)
    if max_component(after.radiance) != 0.0:
        wave.radiances[item.slot] += after.radiance
    return after.bounce != ENDED


@device
def _has_shadow_ray(row: int, wave: _Wavefront) -> bool:
    return max_component(wave.shadows[row].radiance) != 0.0


@device
def _has_crossed(row: int, wave: _Wavefront) -> bool:
    return wave.crossed[row]


@device
def _add_if_unblocked(row: int, wave: _Wavefront) -> bool:
    if wave.hits[row].object < 0:
        shadow = wave.shadows[row]
        wave.radiances[shadow.slot] += shadow.radiance
    return True


@device
def _trace_paths(job: RenderJob, index: int, wave: _Wavefront, alive: int, sample_direction: DirectionSampler) -> None:
    """Take the first `alive` paths to their ends. Each round traces, shades, compacts, and traces the shadow rays."""
    bounce, onward, refracted, shadowed = 0, 0, 0, 0
    while alive > 0:
        trace_stream(
            job.world, wave.rays, wave.sources, wave.filter_contexts, wave.hits, alive, False, True, accept_visible
        )
        kept, shadow_count = 0, 0
        for row in range(0, alive, WIDTH):
            _resolve_ties(job, wave, row, across(row, first_lanes(alive - row), _finish_hit, job, wave))
            going = across(row, first_lanes(alive - row), _shade, job, wave, bounce, sample_direction)
            casting = across(row, first_lanes(alive - row), _has_shadow_ray, wave)
            refracted += count_bits(across(row, going, _has_crossed, wave))
            pack(wave.sources, row, casting, wave.shadow_sources, shadow_count)
            pack(wave.sources, row, going, wave.sources, kept)
            pack(wave.rays, row, going, wave.rays, kept)
            pack(wave.filter_contexts, row, going, wave.filter_contexts, kept)
            kept = pack(wave.paths, row, going, wave.paths, kept)
            pack(wave.shadow_rays, row, casting, wave.shadow_rays, shadow_count)
            pack(wave.shadow_keys, row, casting, wave.shadow_keys, shadow_count)
            shadow_count = pack(wave.shadows, row, casting, wave.shadows, shadow_count)
        trace_stream(
            job.world,
            wave.shadow_rays,
            wave.shadow_sources,
            wave.shadow_keys,
            wave.hits,
            shadow_count,
            True,
            False,
            accept_opaque,
        )
        for row in range(0, shadow_count, WIDTH):
            across(row, first_lanes(shadow_count - row), _add_if_unblocked, wave)
        alive, bounce, onward, shadowed = kept, bounce + 1, onward + kept, shadowed + shadow_count
    count(job, index, Count.REFLECTION, onward - refracted)
    count(job, index, Count.REFRACTION, refracted)
    count(job, index, Count.SHADOW, shadowed)


@device
def _render_wavefront(
    job: RenderJob,
    index: int,
    wave: _Wavefront,
    pixels: Buffer[int],
    pixel_count: int,
    first_sample: int,
    sample_direction: DirectionSampler,
) -> None:
    samples = min(SAMPLES_PER_PIXEL, job.stop_sample - first_sample)
    paths, hits = pixel_count * samples, 0
    for row in range(0, paths, WIDTH):
        across(row, first_lanes(paths - row), _start, job, wave, pixels, first_sample, samples)
    _trace_paths(job, index, wave, paths, sample_direction)
    for place in range(pixel_count):
        add_samples(job, index, pixels[place], wave.radiances, place * samples, (place + 1) * samples)
        for row in range(place * samples, (place + 1) * samples):
            first_hit = wave.first_hits[row]
            if first_hit.is_hit:
                add_first_hit(job, pixels[place], first_hit.albedo, first_hit.normal)
                hits += 1
    count(job, index, Count.CAMERA, paths)
    count(job, index, Count.CAMERA_HITS, hits)


@device
def render_wavefronts(job: RenderJob, start: int, stop: int, sample_direction: DirectionSampler) -> None:
    wave = _Wavefront(
        new_rays(),
        new_sources(),
        _filter_contexts(),
        _paths(),
        new_hits(),
        _contacts(),
        _crossed(),
        new_rays(),
        new_sources(),
        new_keys(),
        _shadows(),
        _radiances(),
        _first_hits(),
    )
    pixels, most = _pixels(), BATCH // max(1, min(SAMPLES_PER_PIXEL, job.stop_sample - job.first_sample))
    for first in range(start, stop, most):
        pixel_count = 0
        for index in range(first, min(stop, first + most)):
            pixel = job_pixel(job, index)
            pixels[pixel_count] = pixel
            pixels[BATCH + pixel_count], pixels[2 * BATCH + pixel_count] = (
                pixel % job.view.width,
                pixel // job.view.width,
            )
            pixel_count += int(pixel >= 0)
        for first_sample in range(job.first_sample, job.stop_sample, SAMPLES_PER_PIXEL):
            _render_wavefront(job, first, wave, pixels, pixel_count, first_sample, sample_direction)

"""The path tracer for a CPU: a wave of paths goes through each stage together, sixteen to an instruction.

After each bounce the paths that go on are packed to the front, so the lanes stay full. A path's result depends on
nothing else in its wave, and each pixel's samples are added in order, so the picture does not depend on the cut.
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
    pack,
    real,
    scratch,
)
from ...layout.render import Count, RenderJob
from ...rays import NO_SOURCE, Hit, Ray, SourcePrimitive, source_of
from ...sampling.sobol import Sampler, sampler_of
from ...traversal.batch import BATCH, new_hits, new_keys, new_rays, new_sources
from ...traversal.filters import FilterContext, accept_opaque, accept_visible
from ...traversal.stream import trace_stream
from ...vectors import ZERO, max_component
from .stages import ENDED, DirectionSampler, Path, path_filter_context, path_shade, path_start, shadow_key

SAMPLES_A_WAVE = 16


class Walk(NamedTuple):
    """What a `Path` holds besides its ray. `slot` is the row at which it began, and where its results go."""

    throughput: Vec3
    pdf: float
    normal: Vec3
    medium: int
    eta_scale: float
    sampler: Sampler
    slot: int


class Gift(NamedTuple):
    """What a slot gains if a shadow ray gets through."""

    radiance: Vec3
    slot: int


class Glimpse(NamedTuple):
    """What a camera ray hit."""

    is_hit: bool
    albedo: Vec3
    normal: Vec3


class Wave(NamedTuple):
    rays: Columns[Ray]
    sources: Columns[SourcePrimitive]
    filter_contexts: Columns[FilterContext]
    walks: Columns[Walk]
    hits: Columns[Hit]
    crossed: Columns[bool]
    shadow_rays: Columns[Ray]
    shadow_sources: Columns[SourcePrimitive]
    shadow_keys: Columns[U32]
    gifts: Columns[Gift]
    radiances: Columns[Vec3]
    glimpses: Columns[Glimpse]


_NO_GLIMPSE = Glimpse(False, ZERO, ZERO)
_filter_contexts, _crossed = columns(FilterContext(U32(0), False, ZERO), BATCH), columns(False, BATCH)
_walks = columns(Walk(ZERO, 0.0, ZERO, 0, 0.0, Sampler(U32(0), U32(0)), 0), BATCH)
_gifts, _radiances, _glimpses = columns(Gift(ZERO, 0), BATCH), columns(ZERO, BATCH), columns(_NO_GLIMPSE, BATCH)
_pixels = scratch(int, 3 * BATCH)


@device
def _keep(wave: Wave, row: int, path: Path, sampler: Sampler, slot: int) -> None:
    wave.rays[row], wave.filter_contexts[row] = path.ray, path_filter_context(path, sampler)
    wave.walks[row] = Walk(path.throughput, path.pdf, path.normal, path.medium, path.eta_scale, sampler, slot)


@device
def _start(row: int, job: RenderJob, wave: Wave, pixels: Buffer[int], first_sample: int, samples: int) -> bool:
    """`pixels` holds each pixel's number, then its x, then its y."""
    place = int((real(row) + 0.5) / real(samples))
    sampler = sampler_of(job.seed, pixels[place], first_sample + row - place * samples)
    _keep(wave, row, path_start(job, pixels[BATCH + place], pixels[2 * BATCH + place], sampler), sampler, row)
    wave.sources[row], wave.radiances[row], wave.glimpses[row] = NO_SOURCE, ZERO, _NO_GLIMPSE
    return True


@device
def _note(job: RenderJob, where: tuple[Columns[Glimpse], int], albedo: Vec3, normal: Vec3) -> None:
    glimpses, row = where
    glimpses[row] = Glimpse(True, albedo, normal)


@device
def _shade(row: int, job: RenderJob, wave: Wave, bounce: int, sample_direction: DirectionSampler) -> bool:
    """Whether the path goes on."""
    walk = wave.walks[row]
    path = Path(wave.rays[row], walk.throughput, ZERO, bounce, walk.pdf, walk.normal, walk.medium, walk.eta_scale)
    after, shadow, crosses = path_shade(
        job, walk.sampler, path, wave.hits[row], sample_direction, _note, (wave.glimpses, row)
    )
    wave.shadow_rays[row], wave.shadow_keys[row] = shadow.ray, shadow_key(walk.sampler, bounce)
    wave.gifts[row], wave.crossed[row] = Gift(shadow.radiance, walk.slot), crosses
    wave.sources[row] = source_of(wave.hits[row])
    _keep(wave, row, after, walk.sampler, walk.slot)
    if max_component(after.radiance) != 0.0:
        wave.radiances[walk.slot] += after.radiance
    return after.bounce != ENDED


@device
def _has_gift(row: int, wave: Wave) -> bool:
    return max_component(wave.gifts[row].radiance) != 0.0


@device
def _has_crossed(row: int, wave: Wave) -> bool:
    return wave.crossed[row]


@device
def _receive(row: int, wave: Wave) -> bool:
    if wave.hits[row].object < 0:
        gift = wave.gifts[row]
        wave.radiances[gift.slot] += gift.radiance
    return True


@device
def _follow(job: RenderJob, index: int, wave: Wave, alive: int, sample_direction: DirectionSampler) -> None:
    """Take the first `alive` paths to their ends."""
    bounce, onward, refracted, shadowed = 0, 0, 0, 0
    while alive > 0:
        trace_stream(job.world, wave.rays, wave.sources, wave.filter_contexts, wave.hits, alive, False, accept_visible)
        kept, shadows = 0, 0
        for row in range(0, alive, WIDTH):
            going = across(row, first_lanes(alive - row), _shade, job, wave, bounce, sample_direction)
            lit = across(row, first_lanes(alive - row), _has_gift, wave)
            refracted += count_bits(across(row, going, _has_crossed, wave))
            pack(wave.sources, row, lit, wave.shadow_sources, shadows)
            pack(wave.sources, row, going, wave.sources, kept)
            pack(wave.rays, row, going, wave.rays, kept)
            pack(wave.filter_contexts, row, going, wave.filter_contexts, kept)
            kept = pack(wave.walks, row, going, wave.walks, kept)
            pack(wave.shadow_rays, row, lit, wave.shadow_rays, shadows)
            pack(wave.shadow_keys, row, lit, wave.shadow_keys, shadows)
            shadows = pack(wave.gifts, row, lit, wave.gifts, shadows)
        trace_stream(
            job.world, wave.shadow_rays, wave.shadow_sources, wave.shadow_keys, wave.hits, shadows, True, accept_opaque
        )
        for row in range(0, shadows, WIDTH):
            across(row, first_lanes(shadows - row), _receive, wave)
        alive, bounce, onward, shadowed = kept, bounce + 1, onward + kept, shadowed + shadows
    count(job, index, Count.REFLECTION, onward - refracted)
    count(job, index, Count.REFRACTION, refracted)
    count(job, index, Count.SHADOW, shadowed)


@device
def _render_wave(
    job: RenderJob,
    index: int,
    wave: Wave,
    pixels: Buffer[int],
    pixel_count: int,
    first_sample: int,
    sample_direction: DirectionSampler,
) -> None:
    samples = min(SAMPLES_A_WAVE, job.stop_sample - first_sample)
    paths, hits = pixel_count * samples, 0
    for row in range(0, paths, WIDTH):
        across(row, first_lanes(paths - row), _start, job, wave, pixels, first_sample, samples)
    _follow(job, index, wave, paths, sample_direction)
    for place in range(pixel_count):
        add_samples(job, index, pixels[place], wave.radiances, place * samples, (place + 1) * samples)
        for row in range(place * samples, (place + 1) * samples):
            glimpse = wave.glimpses[row]
            if glimpse.is_hit:
                add_first_hit(job, pixels[place], glimpse.albedo, glimpse.normal)
                hits += 1
    count(job, index, Count.CAMERA, paths)
    count(job, index, Count.CAMERA_HITS, hits)


@device
def render_wavefronts(job: RenderJob, start: int, stop: int, sample_direction: DirectionSampler) -> None:
    wave = Wave(
        new_rays(),
        new_sources(),
        _filter_contexts(),
        _walks(),
        new_hits(),
        _crossed(),
        new_rays(),
        new_sources(),
        new_keys(),
        _gifts(),
        _radiances(),
        _glimpses(),
    )
    pixels, most = _pixels(), BATCH // max(1, min(SAMPLES_A_WAVE, job.stop_sample - job.first_sample))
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
        for first_sample in range(job.first_sample, job.stop_sample, SAMPLES_A_WAVE):
            _render_wave(job, first, wave, pixels, pixel_count, first_sample, sample_direction)

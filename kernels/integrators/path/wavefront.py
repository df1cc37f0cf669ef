"""The wavefront driver of the path tracer, for a CPU: up to 512 paths go through each stage together, 16 at a time.

After each bounce, the paths that go on are compacted to the front, so that the SIMD lanes stay full. A path's result
depends on nothing else in its wavefront.
"""

from typing import NamedTuple

from ...film import count
from ...lang import U32, WIDTH, Columns, Vec3, across, columns, count_bits, device, first_lanes, pack
from ...layout.render import Count, RenderJob
from ...rays import NO_SOURCE, Hit, Ray, SourcePrimitive, source_of
from ...sampling.sobol import Sampler
from ...traversal.batch import BATCH, new_hits, new_keys, new_rays, new_sources
from ...traversal.coincident import Contact
from ...traversal.filters import FilterContext, accept_opaque, accept_visible
from ...traversal.stream import new_contacts, trace_stream, trace_visible_stream
from ...vectors import ZERO, max_component
from ..sensors import pixel_sampler
from ..slots import Slots, new_filter_contexts, open_slot, render_in_slots, write_first_hit
from .stages import (
    ENDED,
    DirectionSampler,
    Path,
    PathState,
    path_filter_context,
    path_shade,
    path_start,
    shadow_key,
)


class _PathItem(NamedTuple):
    """A path in a wavefront. Its row changes as paths are compacted, so its results go to `slot`, its first row."""

    state: PathState
    sampler: Sampler
    slot: int


class _ShadowItem(NamedTuple):
    """The radiance that a slot gains if a shadow ray is not blocked."""

    radiance: Vec3
    slot: int


class _Wavefront(NamedTuple):
    """A structure of arrays, by row."""

    slots: Slots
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


_paths, _shadows, _crossed = columns(_PathItem, BATCH), columns(_ShadowItem, BATCH), columns(False, BATCH)


@device
def _store_path(wave: _Wavefront, row: int, path: Path, sampler: Sampler, slot: int) -> None:
    wave.rays[row], wave.filter_contexts[row] = path.ray, path_filter_context(path, sampler)
    wave.paths[row] = _PathItem(path.state, sampler, slot)


@device
def _start(row: int, job: RenderJob, wave: _Wavefront) -> bool:
    pixel, x, y, sample = open_slot(wave.slots, row)
    sampler = pixel_sampler(job, pixel, sample)
    _store_path(wave, row, path_start(job, x, y, sampler), sampler, row)
    wave.sources[row] = NO_SOURCE
    return True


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
        write_first_hit,
        (wave.slots, row),
    )
    wave.shadow_rays[row], wave.shadow_keys[row] = shadow.ray, shadow_key(item.sampler, bounce)
    wave.shadows[row], wave.crossed[row] = _ShadowItem(shadow.radiance, item.slot), crosses
    wave.sources[row] = source_of(wave.hits[row])
    _store_path(wave, row, after, item.sampler, item.slot)
    if max_component(after.radiance) != 0.0:
        wave.slots.radiances[item.slot] += after.radiance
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
        wave.slots.radiances[shadow.slot] += shadow.radiance
    return True


@device
def _trace_paths(job: RenderJob, index: int, slots: Slots, alive: int, sample_direction: DirectionSampler) -> None:
    """Take `alive` paths to their ends. Each round traces, shades, compacts, and traces the shadow rays."""
    wave = _Wavefront(
        slots,
        new_rays(),
        new_sources(),
        new_filter_contexts(),
        _paths(),
        new_hits(),
        new_contacts(),
        _crossed(),
        new_rays(),
        new_sources(),
        new_keys(),
        _shadows(),
    )
    for row in range(0, alive, WIDTH):
        across(row, first_lanes(alive - row), _start, job, wave)
    bounce, onward, refracted, shadowed = 0, 0, 0, 0
    while alive > 0:
        trace_visible_stream(
            job.world, wave.rays, wave.sources, wave.filter_contexts, wave.hits, wave.contacts, alive, accept_visible
        )
        kept, shadow_count = 0, 0
        for row in range(0, alive, WIDTH):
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
def render_wavefronts(job: RenderJob, start: int, stop: int, sample_direction: DirectionSampler) -> None:
    render_in_slots(job, start, stop, BATCH, _trace_paths, sample_direction)

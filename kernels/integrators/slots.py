"""The samples of a wavefront, which every integrator's wavefront driver lays out in the same way.

Each sample has a slot, where its results stay while the rows of its rays are compacted. A pixel's samples are in
consecutive slots, and are added in order. So the picture does not depend on how the work is divided.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..film import add_first_hit, add_samples, count, job_pixel
from ..lang import U32, Buffer, Columns, Vec3, columns, device, real, scratch
from ..layout.render import Count, RenderJob
from ..traversal.batch import BATCH
from ..traversal.filters import FilterContext
from ..vectors import ZERO

SAMPLES_PER_PIXEL = 16
"""The most samples of one pixel in a wavefront. Their camera rays are coherent, and fill a packet."""


class FirstHit(NamedTuple):
    """The AOVs of a camera ray's hit."""

    is_hit: bool
    albedo: Vec3
    normal: Vec3


class Slots(NamedTuple):
    """`samples` for each pixel, from `first_sample` on. `pixels` holds `BATCH` pixels, then their x, then their y."""

    pixels: Buffer[int]
    first_sample: int
    samples: int
    radiances: Columns[Vec3]
    first_hits: Columns[FirstHit]


_NO_FIRST_HIT = FirstHit(False, ZERO, ZERO)
_pixels, _radiances, _first_hits = scratch(int, 3 * BATCH), columns(ZERO, BATCH), columns(_NO_FIRST_HIT, BATCH)
new_filter_contexts = columns(FilterContext(U32(0), False, ZERO), BATCH)


@device
def open_slot(slots: Slots, slot: int) -> tuple[int, int, int, int]:
    """Clear a slot's results. Returns its pixel, that pixel's x and y, and the index of its sample."""
    slots.radiances[slot], slots.first_hits[slot] = ZERO, _NO_FIRST_HIT
    place, pixels = int((real(slot) + 0.5) / real(slots.samples)), slots.pixels
    sample = slots.first_sample + slot - place * slots.samples
    return pixels[place], pixels[BATCH + place], pixels[2 * BATCH + place], sample


@device
def write_first_hit(job: RenderJob, target: tuple[Slots, int], albedo: Vec3, normal: Vec3) -> None:
    slots, slot = target
    slots.first_hits[slot] = FirstHit(True, albedo, normal)


@device
def _list_pixels(job: RenderJob, start: int, stop: int, pixels: Buffer[int]) -> int:
    """List the pixels of these indices that lie within the image. Returns how many do."""
    listed = 0
    for index in range(start, stop):
        pixel = job_pixel(job, index)
        pixels[listed] = pixel
        pixels[BATCH + listed], pixels[2 * BATCH + listed] = pixel % job.view.width, pixel // job.view.width
        listed += int(pixel >= 0)
    return listed


@device
def _add_to_film(job: RenderJob, index: int, slots: Slots, pixel_count: int) -> None:
    hits, samples = 0, slots.samples
    for place in range(pixel_count):
        add_samples(job, index, slots.pixels[place], slots.radiances, place * samples, (place + 1) * samples)
        for slot in range(place * samples, (place + 1) * samples):
            first_hit = slots.first_hits[slot]
            if first_hit.is_hit:
                add_first_hit(job, slots.pixels[place], first_hit.albedo, first_hit.normal)
                hits += 1
    count(job, index, Count.CAMERA, pixel_count * samples)
    count(job, index, Count.CAMERA_HITS, hits)


@device
def render_in_slots(job: RenderJob, start: int, stop: int, size: int, fill: Callable[..., None], context: Any) -> None:
    """Take the job's samples, in wavefronts of up to `size`.

    `fill(job, index, slots, count, context)` opens the first `count` slots, and leaves their results in them.
    """
    pixels, radiances, first_hits = _pixels(), _radiances(), _first_hits()
    most = size // max(1, min(SAMPLES_PER_PIXEL, job.stop_sample - job.first_sample))
    for first in range(start, stop, most):
        pixel_count = _list_pixels(job, first, min(stop, first + most), pixels)
        for first_sample in range(job.first_sample, job.stop_sample, SAMPLES_PER_PIXEL):
            samples = min(SAMPLES_PER_PIXEL, job.stop_sample - first_sample)
            slots = Slots(pixels, first_sample, samples, radiances, first_hits)
            fill(job, first, slots, pixel_count * samples, context)
            _add_to_film(job, first, slots, pixel_count)

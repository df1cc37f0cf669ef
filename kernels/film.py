"""Adding samples to pixels.

Samples are added one at a time by Kahan summation, so the result does not depend on how they are split into launches.
"""

from .camera import pixel_of
from .lang import Columns, Vec3, atomic_add, device, device_options
from .layout.render import COUNT_ROWS, COUNT_STRIDE, Count, RenderJob
from .maths import is_finite
from .vectors import ONE, ZERO, dot, max_component


@device
def job_pixel(job: RenderJob, index: int) -> int:
    """The pixel that a thread renders, as y * width + x, or -1 outside the image."""
    if job.has_chosen != 0:
        return job.chosen[index]
    x, y = pixel_of(job.view, index)
    return y * job.view.width + x if x < job.view.width and y < job.view.height else -1


@device
def count(job: RenderJob, index: int, kind: int, amount: int) -> None:
    """Add to one of the render's statistics. `kind` is a `Count`."""
    if amount != 0:
        atomic_add(job.counts, ((index >> 5) & (COUNT_ROWS - 1)) * COUNT_STRIDE + kind, amount)


@device_options(exact=True)
def _add(high: Vec3, low: Vec3, value: Vec3) -> tuple[Vec3, Vec3]:
    """One step of Kahan summation. Returns the new sum and its rounding error."""
    value += low
    total = high + value
    return total, value - (total - high)


@device
def _clamped(job: RenderJob, index: int, radiance: Vec3) -> Vec3:
    """Apply the firefly clamp. A sample that is not finite becomes black, and is counted as dropped."""
    if not is_finite(dot(abs(radiance), ONE)):
        count(job, index, Count.DROPPED, 1)
        return ZERO
    return radiance * (job.clamp / max_component(radiance)) if max_component(radiance) > job.clamp else radiance


@device
def _add_square(job: RenderJob, pixel: int, radiance: Vec3) -> None:
    if job.has_aux != 0:
        aux = job.aux[pixel]
        aux.squares, aux.squares_low = _add(aux.squares, aux.squares_low, radiance * radiance)


@device
def add_sample(job: RenderJob, index: int, pixel: int, radiance: Vec3) -> None:
    sums, radiance = job.pixels[pixel], _clamped(job, index, radiance)
    sums.samples += 1
    sums.color, sums.color_low = _add(sums.color, sums.color_low, radiance)
    _add_square(job, pixel, radiance)


@device
def add_samples(job: RenderJob, index: int, pixel: int, radiances: Columns[Vec3], first: int, stop: int) -> None:
    """`add_sample` for a run of them, with the sum held in registers."""
    sums = job.pixels[pixel]
    high, low = sums.color, sums.color_low
    for row in range(first, stop):
        radiance = _clamped(job, index, radiances[row])
        high, low = _add(high, low, radiance)
        _add_square(job, pixel, radiance)
    sums.color, sums.color_low, sums.samples = high, low, sums.samples + stop - first


@device
def add_first_hit(job: RenderJob, pixel: int, albedo: Vec3, normal: Vec3) -> None:
    """Add a camera ray's hit to the pixel's coverage, and to its albedo and normal AOVs."""
    job.pixels[pixel].covered += 1
    if job.has_aux != 0:
        aux = job.aux[pixel]
        aux.albedo += albedo
        aux.normal += normal

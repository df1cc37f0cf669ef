"""Adding samples to pixels. Sums are compensated sample by sample, so they do not depend on how launches are cut."""

from .camera import pixel_of
from .lang import Vec3, atomic_add, device, device_options
from .layout.render import COUNT_ROWS, COUNT_STRIDE, Count, RenderJob
from .maths import is_finite
from .vectors import ONE, dot, max_component


@device
def job_pixel(job: RenderJob, index: int) -> int:
    """The pixel that a thread renders, as y * width + x, or -1 outside the image."""
    if job.has_chosen != 0:
        return job.chosen[index]
    x, y = pixel_of(job.view, index)
    return y * job.view.width + x if x < job.view.width and y < job.view.height else -1


@device
def count(job: RenderJob, index: int, kind: int, amount: int) -> None:
    if amount != 0:
        atomic_add(job.counts, ((index >> 5) & (COUNT_ROWS - 1)) * COUNT_STRIDE + kind, amount)


@device_options(exact=True)
def _add(high: Vec3, low: Vec3, value: Vec3) -> tuple[Vec3, Vec3]:
    """Kahan's sum."""
    value += low
    total = high + value
    return total, value - (total - high)


@device
def add_sample(job: RenderJob, index: int, pixel: int, radiance: Vec3) -> None:
    """A sample that is not finite counts as black, and is reported."""
    sums = job.pixels[pixel]
    sums.samples += 1
    if not is_finite(dot(abs(radiance), ONE)):
        count(job, index, Count.DROPPED, 1)
        return
    if max_component(radiance) > job.clamp:
        radiance *= job.clamp / max_component(radiance)
    sums.color, sums.color_low = _add(sums.color, sums.color_low, radiance)
    if job.has_guides != 0:
        guide = job.guides[pixel]
        guide.squares, guide.squares_low = _add(guide.squares, guide.squares_low, radiance * radiance)


@device
def add_first_hit(job: RenderJob, pixel: int, albedo: Vec3, normal: Vec3) -> None:
    """Record that a camera ray hit something, and what."""
    job.pixels[pixel].covered += 1
    if job.has_guides != 0:
        guide = job.guides[pixel]
        guide.albedo += albedo
        guide.normal += normal

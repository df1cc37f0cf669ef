"""What `whitted`, `raycast` and `ao` share: their options, supersampling, and the loop over a pixel's samples."""

import math
from collections.abc import Callable

from ...camera import GAUSSIAN_DEVIATION, camera_ray, filter_offset, is_beyond_lens
from ...film import add_sample, count, job_pixel
from ...lang import U32, Buffer, Long, Vec3, device, real, recast, reverse_bits, scratch
from ...layout.classical import ClassicalOptions, Sampling
from ...layout.render import Count, Filter, RenderJob
from ...lights.dispatch import background
from ...maths import clamp, erf_inverse
from ...rays import Ray
from ...sampling.sobol import Sampler, hash_pair, sample_pair, sampler_of, to_unit
from ...vectors import ZERO

RayCounts = Buffer[Long]
"""The number of rays traced for a pixel so far, indexed by `Count`."""
Integrand = Callable[[RenderJob, int, Sampler, Ray, RayCounts], Vec3]

_new_ray_counts = scratch(Long, Count.DROPPED)
_GAUSSIAN_SCALE = GAUSSIAN_DEVIATION * math.sqrt(2.0)


@device
def options_of(job: RenderJob) -> ClassicalOptions:
    return recast(job.options, 0, ClassicalOptions)[0]


@device
def ambient_light(job: RenderJob) -> Vec3:
    return job.world.sky if options_of(job).sky_is_ambient != 0 else options_of(job).ambient


@device
def miss_radiance(job: RenderJob, direction: Vec3, pdf: float, from_camera: bool) -> Vec3:
    return (
        ZERO if from_camera and job.hides_background != 0 else background(job.world, direction, pdf, ZERO, from_camera)
    )


@device
def forked(sampler: Sampler, way: int) -> Sampler:
    """A sampler for the same sample index whose random numbers are independent. Each `way` has different ones."""
    return Sampler(hash_pair(~sampler.key, U32(way)), sampler.reversed_index)


@device
def subsample(sampler: Sampler, which: int, among: int) -> Sampler:
    """The sampler for number `which` of `among` sub-samples. They are stratified within a sample and across samples."""
    return Sampler(sampler.key, reverse_bits(reverse_bits(sampler.reversed_index) * U32(among) + U32(which)))


@device
def _in_grid(options: ClassicalOptions, sample: int, u: float, v: float) -> tuple[float, float]:
    """Stratified supersampling: map (u, v) into this sample's cell of a grid over the pixel.

    If the cells do not divide evenly into rows, the first rows have one more and are taller, so all cells have equal
    area. Cells are visited out of order, so that a render that stops early has still covered the pixel.
    """
    cell = int(Long(sample) * Long(options.stride) % Long(options.cells))
    across, longer = options.cells // options.rows, options.cells % options.rows
    first = longer * (across + 1)
    if cell < first:
        across, first = across + 1, 0
    column = (cell - first) % across
    return (real(column) + u) / real(across), (real(cell - column) + v * real(across)) / real(options.cells)


@device
def _pixel_offset(job: RenderJob, sampler: Sampler, sample: int) -> tuple[float, float]:
    options, (u, v) = options_of(job), sample_pair(sampler, 0)
    if options.sampling == Sampling.CENTER:
        return 0.0, 0.0
    if options.sampling == Sampling.REGULAR:
        u, v = 0.5, 0.5
    # Hashed, because Sobol points would be correlated with the choice of cell.
    elif options.sampling == Sampling.JITTERED:
        key = hash_pair(sampler.key, U32(sample))
        u, v = to_unit(hash_pair(key, U32(0))), to_unit(hash_pair(key, U32(1)))
    if options.sampling != Sampling.SOBOL:
        u, v = _in_grid(options, sample, u, v)
        # Warp each axis separately, so that the grid stays a grid, centred on the pixel.
        if job.view.filter == Filter.GAUSSIAN:
            x, y = clamp(2.0 * u - 1.0, -0.9999, 0.9999), clamp(2.0 * v - 1.0, -0.9999, 0.9999)
            return _GAUSSIAN_SCALE * erf_inverse(x), _GAUSSIAN_SCALE * erf_inverse(y)
    return filter_offset(job.view, u, v)


@device
def render_samples(job: RenderJob, index: int, integrand: Integrand) -> None:
    """Add `integrand(job, pixel, sampler, camera ray, ray_counts)` to a pixel for each of its samples."""
    pixel, view, ray_counts = job_pixel(job, index), job.view, _new_ray_counts()
    if pixel < 0:
        return
    for kind in range(Count.DROPPED):
        ray_counts[kind] = Long(0)
    for sample in range(job.first_sample, job.stop_sample):
        sampler = sampler_of(job.seed, pixel, sample)
        across, down = _pixel_offset(job, sampler, sample)
        lens_u, lens_v = sample_pair(sampler, 1) if view.aperture_radius > 0.0 else (0.5, 0.5)
        x, y = real(pixel % view.width) + 0.5 + across, real(pixel // view.width) + 0.5 + down
        ray = camera_ray(view, x, y, lens_u, lens_v)
        ray_counts[Count.CAMERA] += 1
        radiance = ZERO if is_beyond_lens(ray) else integrand(job, pixel, forked(sampler, 0), ray, ray_counts)
        add_sample(job, index, pixel, radiance)
    for kind in range(Count.DROPPED):
        count(job, index, kind, ray_counts[kind])

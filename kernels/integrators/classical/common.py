"""What `whitted`, `raycast` and `ao` share: their options, their samplers, and supersampling."""

import math

from ...camera import GAUSSIAN_DEVIATION, camera_ray, filter_offset
from ...lang import U32, Long, Vec3, device, real, recast, reverse_bits
from ...layout.classical import ClassicalOptions, Sampling
from ...layout.render import Filter, RenderJob, View
from ...lights.dispatch import background
from ...maths import clamp, erf_inverse
from ...rays import Ray
from ...sampling.sobol import Sampler, hash_pair, sample_pair, to_unit
from ...vectors import ZERO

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
def sample_ray(job: RenderJob, view: View, x: int, y: int, sampler: Sampler, sample: int) -> Ray:
    """The camera ray of a pixel's sample, whose index is `sample`."""
    across, down = _pixel_offset(job, sampler, sample)
    lens_u, lens_v = sample_pair(sampler, 1) if view.aperture_radius > 0.0 else (0.5, 0.5)
    return camera_ray(view, real(x) + 0.5 + across, real(y) + 0.5 + down, lens_u, lens_v)

"""The path tracer, one thread a pixel."""

from ..culling import accept_seen
from ..cut_outs import accept_opaque
from ..film import add_first_hit, add_sample, count, job_pixel
from ..guiding.steering import steer_guided
from ..lang import Kernel, device
from ..layout.render import Count, RenderJob
from ..sampling.sobol import sampler_of
from ..traversal.trace import trace_any, trace_closest
from ..vectors import max_component
from .bounce import ENDED, NO_PATH, Steer, path_shade, path_sight, path_start, shadow_key, steer_by_material
from .waves import render_waves


@device
def _render_pixel(job: RenderJob, index: int, steer: Steer) -> None:
    """One loop over all the bounces of all the samples, so that a thread whose path ends starts the next at once."""
    pixel = job_pixel(job, index)
    if pixel < 0:
        return
    world, sample = job.world, job.first_sample
    reflections, refractions, shadows, hits = 0, 0, 0, 0
    path = NO_PATH
    while sample < job.stop_sample:
        sampler = sampler_of(job.seed, pixel, sample)
        if path.bounce == ENDED:
            path = path_start(job, pixel % job.view.width, pixel // job.view.width, sampler)
        bounce, hit = path.bounce, trace_closest(world, path.ray, accept_seen, path_sight(path, sampler))
        hits += int(path.bounce == 0 and hit.object >= 0)
        path, shadow, crosses = path_shade(job, sampler, path, hit, steer, add_first_hit, pixel)
        if max_component(shadow.radiance) != 0.0:
            shadows += 1
            if not trace_any(world, shadow.ray, accept_opaque, shadow_key(sampler, bounce)):
                path = path._replace(radiance=path.radiance + shadow.radiance)
        if path.bounce == ENDED:
            add_sample(job, index, pixel, path.radiance)
            sample += 1
        else:
            reflections, refractions = reflections + int(not crosses), refractions + int(crosses)
    count(job, index, Count.CAMERA, job.stop_sample - job.first_sample)
    count(job, index, Count.CAMERA_HITS, hits)
    count(job, index, Count.REFLECTION, reflections)
    count(job, index, Count.REFRACTION, refractions)
    count(job, index, Count.SHADOW, shadows)


@device
def _plain_pixel(job: RenderJob, index: int) -> None:
    _render_pixel(job, index, steer_by_material)


@device
def _plain_waves(job: RenderJob, start: int, stop: int) -> None:
    render_waves(job, start, stop, steer_by_material)


@device
def _guided_pixel(job: RenderJob, index: int) -> None:
    _render_pixel(job, index, steer_guided)


@device
def _guided_waves(job: RenderJob, start: int, stop: int) -> None:
    render_waves(job, start, stop, steer_guided)


PATH = Kernel("path", _plain_pixel, RenderJob, batched=_plain_waves)
GUIDED_PATH = Kernel("guided-path", _guided_pixel, RenderJob, batched=_guided_waves)

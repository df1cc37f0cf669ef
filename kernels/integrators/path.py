"""The path tracer, one thread a pixel."""

from ..culling import accept_seen
from ..cut_outs import accept_opaque
from ..film import add_first_hit, add_sample, count, job_pixel
from ..lang import Kernel, device
from ..layout.render import Count, RenderJob
from ..sampling.sobol import sampler_of
from ..traversal.trace import trace_any, trace_closest
from ..vectors import max_component
from .bounce import ENDED, NO_PATH, path_shade, path_sight, path_start, shadow_key
from .waves import render_waves


@device
def _render_pixel(job: RenderJob, index: int) -> None:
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
        path, shadow, crosses = path_shade(job, sampler, path, hit, add_first_hit, pixel)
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


PATH = Kernel("path", _render_pixel, RenderJob, batched=render_waves)

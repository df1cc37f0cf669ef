"""The path tracer, one thread a pixel."""

from typing import Annotated

from ...film import add_first_hit, add_sample, count, job_pixel
from ...lang import Record, Table, device, recast, scratch
from ...layout.render import Count, RenderJob
from ...rays import NO_SOURCE, SourcePrimitive, source_of
from ...sampling.sobol import sampler_of
from ...traversal.filters import accept_opaque, accept_visible
from ...traversal.trace import trace_any, trace_closest
from ...vectors import max_component
from .stages import (
    ENDED,
    NO_PATH,
    DirectionSampler,
    path_filter_context,
    path_shade,
    path_start,
    shadow_key,
)


class _Notes(Record):
    """Kept in memory to save registers: ray counts by `Count`, and a `SourcePrimitive`."""

    rays: Annotated[Table[int], Count.DROPPED]
    object: int
    face: int


_notes = scratch(_Notes, 1)


@device
def _stand(notes: _Notes, source: SourcePrimitive) -> None:
    notes.object, notes.face = source.object, source.face


@device
def render_pixel(job: RenderJob, index: int, sample_direction: DirectionSampler) -> None:
    """One loop over all the bounces of all the samples, so that a thread whose path ends starts the next at once."""
    pixel = job_pixel(job, index)
    if pixel < 0:
        return
    world, sample, notes, path = job.world, job.first_sample, _notes()[0], NO_PATH
    rays = recast(notes.rays, 0, int)
    for kind in range(Count.DROPPED):
        rays[kind] = 0
    while sample < job.stop_sample:
        sampler = sampler_of(job.seed, pixel, sample)
        if path.bounce == ENDED:
            path = path_start(job, pixel % job.view.width, pixel // job.view.width, sampler)
            _stand(notes, NO_SOURCE)
        bounce, filter_context = path.bounce, path_filter_context(path, sampler)
        hit = trace_closest(world, path.ray, SourcePrimitive(notes.object, notes.face), accept_visible, filter_context)
        _stand(notes, source_of(hit))
        if bounce == 0 and hit.object >= 0:
            rays[Count.CAMERA_HITS] += 1
        path, shadow, crosses = path_shade(job, sampler, path, hit, sample_direction, add_first_hit, pixel)
        if max_component(shadow.radiance) != 0.0:
            rays[Count.SHADOW] += 1
            key = shadow_key(sampler, bounce)
            if not trace_any(world, shadow.ray, SourcePrimitive(notes.object, notes.face), accept_opaque, key):
                path = path._replace(radiance=path.radiance + shadow.radiance)
        if path.bounce == ENDED:
            add_sample(job, index, pixel, path.radiance)
            sample += 1
        else:
            rays[Count.REFRACTION if crosses else Count.REFLECTION] += 1
    rays[Count.CAMERA] = job.stop_sample - job.first_sample
    for kind in range(Count.DROPPED):
        count(job, index, kind, rays[kind])

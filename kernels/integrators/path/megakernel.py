"""The megakernel driver of the path tracer: one thread follows all the paths of one pixel.

A GPU always uses it. A CPU uses it where it cannot run `wavefront.py`.
"""

from typing import Annotated

from ...camera import unravel
from ...film import add_first_hit, add_sample, count, job_pixel
from ...lang import Record, Table, device, recast, scratch
from ...layout.render import Count, RenderJob
from ...rays import NO_SOURCE, SourcePrimitive, source_of
from ...traversal.coincident import trace_visible
from ...traversal.filters import accept_opaque, accept_visible
from ...traversal.trace import trace_any
from ...vectors import max_component
from ..sensors import pixel_sampler
from .stages import (
    ENDED,
    NO_PATH,
    DirectionSampler,
    path_filter_context,
    path_shade,
    path_start,
    shadow_key,
)


class _Spilled(Record):
    """Kept in memory to save registers: ray counts by `Count`, and a `SourcePrimitive`."""

    rays: Annotated[Table[int], Count.DROPPED]
    object: int
    face: int


_spilled = scratch(_Spilled, 1)


@device
def _set_source(spilled: _Spilled, source: SourcePrimitive) -> None:
    spilled.object, spilled.face = source.object, source.face


@device
def render_pixel(job: RenderJob, index: int, sample_direction: DirectionSampler) -> None:
    """One loop runs over every bounce of every sample, which is known as path regeneration.

    A thread whose path ends starts its next sample at once, rather than wait for the rest of its warp.
    """
    pixel = job_pixel(job, index)
    if pixel < 0:
        return
    world, sample, spilled, path = job.world, job.first_sample, _spilled()[0], NO_PATH
    rays = recast(spilled.rays, 0, int)
    for kind in range(Count.DROPPED):
        rays[kind] = 0
    while sample < job.stop_sample:
        sampler = pixel_sampler(job, pixel, sample)
        if path.bounce == ENDED:
            x, y = unravel(pixel, job.view.width)
            path = path_start(job, x, y, sampler)
            _set_source(spilled, NO_SOURCE)
        bounce, filter_context = path.bounce, path_filter_context(path, sampler)
        hit, contact = trace_visible(
            world, path.ray, SourcePrimitive(spilled.object, spilled.face), accept_visible, filter_context
        )
        _set_source(spilled, source_of(hit))
        if bounce == 0 and hit.object >= 0:
            rays[Count.CAMERA_HITS] += 1
        path, shadow, crosses = path_shade(job, sampler, path, hit, contact, sample_direction, add_first_hit, pixel)
        if max_component(shadow.radiance) != 0.0:
            rays[Count.SHADOW] += 1
            key = shadow_key(sampler, bounce)
            if not trace_any(world, shadow.ray, SourcePrimitive(spilled.object, spilled.face), accept_opaque, key):
                path = path._replace(radiance=path.radiance + shadow.radiance)
        if path.bounce == ENDED:
            add_sample(job, index, pixel, path.radiance)
            sample += 1
        else:
            rays[Count.REFRACTION if crosses else Count.REFLECTION] += 1
    rays[Count.CAMERA] = job.stop_sample - job.first_sample
    for kind in range(Count.DROPPED):
        count(job, index, kind, rays[kind])

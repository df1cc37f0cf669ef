"""The path tracer, one thread a pixel."""

from typing import Annotated

from ..culling import accept_seen
from ..cut_outs import accept_opaque
from ..film import add_first_hit, add_sample, count, job_pixel
from ..guiding.steering import steer_guided
from ..lang import Kernel, Record, Table, device, recast, scratch
from ..layout.render import Count, RenderJob
from ..rays import NO_FOOTING, Footing, footing_of
from ..sampling.sobol import sampler_of
from ..traversal.trace import trace_any, trace_closest
from ..vectors import max_component
from .bounce import ENDED, NO_PATH, Steer, path_shade, path_sight, path_start, shadow_key, steer_by_material
from .waves import render_waves


class _Notes(Record):
    """What a thread keeps in memory, since a GPU has no registers to spare: its rays by `Count`, and a `Footing`."""

    rays: Annotated[Table[int], Count.DROPPED]
    object: int
    face: int


_notes = scratch(_Notes, 1)


@device
def _stand(notes: _Notes, footing: Footing) -> None:
    notes.object, notes.face = footing.object, footing.face


@device
def _render_pixel(job: RenderJob, index: int, steer: Steer) -> None:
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
            _stand(notes, NO_FOOTING)
        bounce, sight = path.bounce, path_sight(path, sampler)
        hit = trace_closest(world, path.ray, Footing(notes.object, notes.face), accept_seen, sight)
        _stand(notes, footing_of(hit))
        if bounce == 0 and hit.object >= 0:
            rays[Count.CAMERA_HITS] += 1
        path, shadow, crosses = path_shade(job, sampler, path, hit, steer, add_first_hit, pixel)
        if max_component(shadow.radiance) != 0.0:
            rays[Count.SHADOW] += 1
            key = shadow_key(sampler, bounce)
            if not trace_any(world, shadow.ray, Footing(notes.object, notes.face), accept_opaque, key):
                path = path._replace(radiance=path.radiance + shadow.radiance)
        if path.bounce == ENDED:
            add_sample(job, index, pixel, path.radiance)
            sample += 1
        else:
            rays[Count.REFRACTION if crosses else Count.REFLECTION] += 1
    rays[Count.CAMERA] = job.stop_sample - job.first_sample
    for kind in range(Count.DROPPED):
        count(job, index, kind, rays[kind])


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

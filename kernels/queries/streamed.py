"""First hits and occlusion on a CPU, a batch of rays at a time."""

from ..lang import WIDTH, Columns, across, device, first_lanes
from ..layout.queries import IntersectJob, OccludedJob, Rays
from ..rays import NO_SOURCE, Hit, Ray, SourcePrimitive
from ..traversal.batch import BATCH, new_hits, new_keys, new_rays, new_sources
from ..traversal.stream import trace_stream
from ..traversal.trace import accept_all
from .columns import read_ray, store_hit


@device
def _read(row: int, given: Rays, first: int, rays: Columns[Ray], sources: Columns[SourcePrimitive]) -> bool:
    sources[row] = NO_SOURCE
    rays[row], _ = read_ray(given, first + row)
    return True


@device
def _trace(job: IntersectJob | OccludedJob, first: int, count: int, any_hit: bool, hits: Columns[Hit]) -> None:
    rays, sources = new_rays(), new_sources()
    for row in range(0, count, WIDTH):
        across(row, first_lanes(count - row), _read, job.rays, first, rays, sources)
    trace_stream(job.world, rays, sources, new_keys(), hits, count, any_hit, False, accept_all)


@device
def intersect_stream(job: IntersectJob, start: int, stop: int) -> None:
    hits = new_hits()
    for first in range(start, stop, BATCH):
        _trace(job, first, min(BATCH, stop - first), False, hits)
        for row in range(min(BATCH, stop - first)):
            store_hit(job.found[first + row], hits[row])


@device
def occluded_stream(job: OccludedJob, start: int, stop: int) -> None:
    hits = new_hits()
    for first in range(start, stop, BATCH):
        _trace(job, first, min(BATCH, stop - first), True, hits)
        for row in range(min(BATCH, stop - first)):
            job.occluded[first + row] = hits[row].object >= 0

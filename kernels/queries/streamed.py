"""First hits and occlusion on a CPU, a batch of rays at a time."""

from typing import Any, NamedTuple

from ..lang import WIDTH, Columns, across, columns, device, first_lanes
from ..layout.queries import IgnoringJob, IntersectJob, OccludedJob, Rays
from ..rays import NO_SOURCE, Hit, Ray, SourcePrimitive
from ..traversal.batch import BATCH, new_hits, new_keys, new_rays, new_sources
from ..traversal.search import Accept
from ..traversal.stream import trace_stream
from ..traversal.trace import accept_all
from .columns import read_ray, store_hit, write_plain_fields
from .ignoring import IgnoredFace, accept_others, read_ignored_face


class RayColumns(NamedTuple):
    """A batch of the caller's rays, the factors that turn their t back into the caller's, and their hits."""

    rays: Columns[Ray]
    sources: Columns[SourcePrimitive]
    scales: Columns[float]
    hits: Columns[Hit]


new_scales, _ignored_faces = columns(0.0, BATCH), columns(IgnoredFace, BATCH)


@device
def _read(row: int, given: Rays, first: int, batch: RayColumns) -> bool:
    batch.sources[row] = NO_SOURCE
    batch.rays[row], batch.scales[row] = read_ray(given, first + row)
    return True


@device
def read_rays(given: Rays, first: int, count: int, batch: RayColumns) -> None:
    for row in range(0, count, WIDTH):
        across(row, first_lanes(count - row), _read, given, first, batch)


@device
def trace_rays(job: Any, batch: RayColumns, contexts: Columns[Any], count: int, any_hit: bool, accept: Accept) -> None:
    trace_stream(job.world, batch.rays, batch.sources, contexts, batch.hits, count, any_hit, False, accept)


@device
def _write(row: int, job: IntersectJob, first: int, batch: RayColumns) -> bool:
    write_plain_fields(job.world, job.hits, first + row, batch.hits[row], batch.scales[row])
    return True


@device
def intersect_stream(job: IntersectJob, start: int, stop: int) -> None:
    batch = RayColumns(new_rays(), new_sources(), new_scales(), new_hits())
    for first in range(start, stop, BATCH):
        count = min(BATCH, stop - first)
        read_rays(job.rays, first, count, batch)
        trace_rays(job, batch, new_keys(), count, False, accept_all)
        if job.hits.wanted != 0:
            for row in range(0, count, WIDTH):
                across(row, first_lanes(count - row), _write, job, first, batch)
        else:
            for row in range(count):
                store_hit(job.found[first + row], batch.hits[row])


@device
def occluded_stream(job: OccludedJob, start: int, stop: int) -> None:
    batch = RayColumns(new_rays(), new_sources(), new_scales(), new_hits())
    for first in range(start, stop, BATCH):
        count = min(BATCH, stop - first)
        read_rays(job.rays, first, count, batch)
        trace_rays(job, batch, new_keys(), count, True, accept_all)
        for row in range(count):
            job.occluded[first + row] = batch.hits[row].object >= 0


@device
def ignoring_stream(job: IgnoringJob, start: int, stop: int) -> None:
    batch, ignored_faces = RayColumns(new_rays(), new_sources(), new_scales(), new_hits()), _ignored_faces()
    for first in range(start, stop, BATCH):
        count = min(BATCH, stop - first)
        read_rays(job.rays, first, count, batch)
        for row in range(count):
            ignored_faces[row] = read_ignored_face(job.rays, job.ignored, first + row, batch.rays[row])
        trace_rays(job, batch, ignored_faces, count, job.any_hit != 0, accept_others)
        for row in range(count):
            if job.any_hit != 0:
                job.occluded[first + row] = batch.hits[row].object >= 0
            else:
                store_hit(job.found[first + row], batch.hits[row])

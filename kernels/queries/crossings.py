"""Every hit along a ray, in order and each once, even where a tree lists a triangle in several leaves.

One traversal collects the next `BATCH` hits after a given one. Its intersection filter sorts them into a small buffer
and drops duplicates. The filter accepts only a hit that lies beyond a full buffer, which shortens the ray.
"""

from typing import NamedTuple

from ..flags import GEOMETRY_FEATURES
from ..lang import Buffer, Kernel, columns, device, device_options, recast, scratch
from ..layout.queries import SCAN_BLOCK, CrossingsJob, RawHit
from ..layout.world import World
from ..rays import MISS, Hit, precedes
from ..traversal.batch import new_hits, new_rays, new_sources
from ..traversal.trace import trace
from .columns import load_hit, read_ray, store_hit
from .ignoring import IgnoredFace, accept_others, read_ignored_face
from .streamed import RayColumns, new_scales, read_rays, trace_rays

BATCH = 16
BEFORE_ALL = MISS._replace(t=-1.0)
OVERLAP = 1.0 - 2.0**-8
"""The next traversal starts a little before the last hit, since a grazing hit's t may lie outside its own box."""

new_batch = scratch(RawHit, BATCH)
_new_count = scratch(int, 1)


class _Collector(NamedTuple):
    ignored_face: IgnoredFace
    after: Hit
    batch: Buffer[RawHit]
    held: Buffer[int]


_STREAMED_RAYS = 256
"""How many rays a CPU traces together. Their buffers take 128 kB."""
_collectors, _counts = columns(_Collector, _STREAMED_RAYS), scratch(int, _STREAMED_RAYS)
_batches = scratch(RawHit, _STREAMED_RAYS * BATCH)


@device_options(by_lane=True)
def _collect_hit(world: World, collector: _Collector, hit: Hit) -> bool:
    """The intersection filter: insert the hit into the sorted batch."""
    if not (precedes(collector.after, hit) and accept_others(world, collector.ignored_face, hit)):
        return False
    batch, held = collector.batch, collector.held[0]
    place = held
    while place > 0 and precedes(hit, load_hit(batch[place - 1])):
        place -= 1
    if place > 0 and not precedes(load_hit(batch[place - 1]), hit):
        return False
    if place == BATCH:
        return True
    last = min(held, BATCH - 1)
    collector.held[0] = last + 1
    while last > place:
        store_hit(batch[last], load_hit(batch[last - 1]))
        last -= 1
    store_hit(batch[place], hit)
    return False


@device_options(inline=False)
def next_hits(world: World, ignored_face: IgnoredFace, after: Hit, batch: Buffer[RawHit]) -> int:
    """Fill `batch` with the first hits after `after`, and return how many. Fewer than `BATCH` means no more."""
    held, ray = _new_count(), ignored_face.ray
    held[0] = 0
    rest = ray._replace(t_min=after.t * OVERLAP) if after.t * OVERLAP > ray.t_min else ray
    trace(world, rest, False, _collect_hit, _Collector(ignored_face, after, batch, held))
    return held[0]


@device
def _finish(job: CrossingsJob, row: int, ignored_face: IgnoredFace, batch: Buffer[RawHit], held: int) -> None:
    """Count or list a ray's hits, of which `batch` holds the first.

    One kernel does both. Two could round differently, and a list might then not fit its count.
    """
    first, count = job.block_starts[row // SCAN_BLOCK] + job.starts[row] if job.lists != 0 else 0, 0
    while True:
        if job.lists != 0:
            for i in range(min(held, job.counts[row] - count)):
                store_hit(job.found[first + count + i], load_hit(batch[i]))
        count += held
        if held < BATCH:
            break
        held = next_hits(job.world, ignored_face, load_hit(batch[BATCH - 1]), batch)
    if job.lists == 0:
        job.counts[row] = count
        return
    for i in range(job.counts[row]):
        job.ray_id[first + i] = job.first_ray + row
        if i >= count:  # The caller changed the ray, from another thread, after its hits were counted.
            store_hit(job.found[first + i], MISS)


@device
def _has_none_to_list(job: CrossingsJob, row: int) -> bool:
    return job.lists != 0 and job.counts[row] == 0


@device
def _crossings(job: CrossingsJob, row: int) -> None:
    if not _has_none_to_list(job, row):
        ray, _ = read_ray(job.rays, row)
        ignored_face, batch = read_ignored_face(job.rays, job.ignored, row, ray), new_batch()
        _finish(job, row, ignored_face, batch, next_hits(job.world, ignored_face, BEFORE_ALL, batch))


@device
def _crossings_stream(job: CrossingsJob, start: int, stop: int) -> None:
    """A stream collects each ray's first `BATCH` hits. The few rays that have more go on alone."""
    rays = RayColumns(new_rays(), new_sources(), new_scales(), new_hits())
    collectors, batches, counts = _collectors(), _batches(), _counts()
    for first in range(start, stop, _STREAMED_RAYS):
        count = min(_STREAMED_RAYS, stop - first)
        read_rays(job.rays, first, count, rays)
        for row in range(count):
            ignored_face, counts[row] = read_ignored_face(job.rays, job.ignored, first + row, rays.rays[row]), 0
            batch, held = recast(batches, row * BATCH, RawHit), recast(counts, row, int)
            collectors[row] = _Collector(ignored_face, BEFORE_ALL, batch, held)
            if _has_none_to_list(job, first + row):
                rays.rays.t_max[row] = 0.0
        trace_rays(job, rays, collectors, count, False, _collect_hit)
        for row in range(count):
            if not _has_none_to_list(job, first + row):
                _finish(job, first + row, collectors[row].ignored_face, collectors[row].batch, counts[row])


CROSSINGS = Kernel("crossings", _crossings, CrossingsJob, batched=_crossings_stream, features=GEOMETRY_FEATURES)

"""Queries about rays."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backends import Backend, Memory
from ..backends.base import Array, new_table
from ..errors import GpurtError
from ..kernels.layout.queries import MAX_LISTED_HITS, SCAN_BLOCK, RawHit, ScanJob
from ..kernels.queries import CROSSINGS, DESCRIBE, IGNORING, INTERSECT, OCCLUDED, SCAN
from .batch import CHUNK, Chunk, RayBatch
from .results import UNASKED, AllHits, Columns, Fields, Hits, Results, chosen_columns, hit_columns


def intersect(batch: RayBatch, fields: Fields = None) -> Hits:
    results, found = batch.results(chosen_columns(fields)), batch.backend.empty(RawHit, min(CHUNK, batch.count))
    for chunk in batch.chunks():
        if batch.ignores:
            batch.launch(IGNORING, chunk, ignored=chunk.ignored, found=found)
        else:
            batch.launch(INTERSECT, chunk, found=found)
        with results.filling(chunk.rows) as columns:
            batch.launch(DESCRIBE, chunk, found=found, hits=hit_columns(columns))
    return Hits(**UNASKED | results.arrays(batch.shape))


def occluded(batch: RayBatch) -> Array:
    results = batch.results({"occluded": np.dtype(bool)})
    for chunk in batch.chunks():
        with results.filling(chunk.rows) as columns:
            if batch.ignores:
                batch.launch(IGNORING, chunk, ignored=chunk.ignored, any_hit=1, occluded=columns["occluded"])
            else:
                batch.launch(OCCLUDED, chunk, occluded=columns["occluded"])
    return results.arrays(batch.shape)["occluded"]


def count(batch: RayBatch) -> Array:
    results = batch.results({"counts": np.dtype("i4")})
    for chunk in batch.chunks():
        with results.filling(chunk.rows) as columns:
            batch.launch(CROSSINGS, chunk, ignored=chunk.ignored, counts=columns["counts"])
    return results.arrays(batch.shape)["counts"]


def _scan(backend: Backend, values: Memory) -> tuple[Memory, Memory]:
    """A blockwise exclusive prefix sum. Returns the sum before each value in its block, and each block's total."""
    length, job = values.shape[0], new_table(ScanJob, 1)
    before, totals = backend.empty(int, length), backend.empty(int, -(-length // SCAN_BLOCK))
    job[0] = values.address, before.address, totals.address, length
    backend.launch(SCAN, "mesh", job, totals.shape[0])
    return before, totals


def _list_chunk(batch: RayBatch, chunk: Chunk, wanted: Columns) -> Results:
    backend, counts = batch.backend, batch.backend.empty(int, chunk.size)
    batch.launch(CROSSINGS, chunk, ignored=chunk.ignored, counts=counts)
    starts, block_totals = _scan(backend, counts)
    block_starts, totals = _scan(backend, block_totals)
    total = int(backend.download(totals)[0])
    if total >= MAX_LISTED_HITS:
        raise GpurtError(f"{chunk.size:,} of these rays have over {MAX_LISTED_HITS:,} hits; ask about fewer at a time")
    results, found = batch.results(wanted, total), backend.empty(RawHit, total)
    with results.filling(slice(0, total)) as columns:
        shared: dict[str, Any] = {"found": found, "ray_id": columns.pop("ray_id"), "first_ray": chunk.rows.start}
        places: dict[str, Any] = {"counts": counts, "starts": starts, "block_starts": block_starts}
        batch.launch(CROSSINGS, chunk, ignored=chunk.ignored, lists=1, **places, **shared)
        batch.launch(DESCRIBE, chunk, total, hits=hit_columns(columns), has_ray_id=1, **shared)
    return results


def intersect_all(batch: RayBatch, fields: Fields = None) -> AllHits:
    wanted = {**chosen_columns(fields), "ray_id": np.dtype("i8")}
    results, *others = [_list_chunk(batch, chunk, wanted) for chunk in batch.chunks()] or [batch.results(wanted)]
    results.extend(others)
    return AllHits(**UNASKED | results.arrays((results.count,)))

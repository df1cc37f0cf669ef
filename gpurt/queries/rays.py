"""Queries about rays."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backends import Backend, Memory
from ..backends.base import Array, Launch
from ..errors import GpurtError
from ..kernels.lang import BATCHES
from ..kernels.layout.queries import MAX_LISTED_HITS, SCAN_BLOCK, RawHit, ScanJob, Wanted
from ..kernels.queries import ALBEDO, CROSSINGS, DESCRIBE, IGNORING, INTERSECT, OCCLUDED, SCAN
from .batch import Chunk, RayBatch
from .packing import packer
from .results import AllHits, Columns, Fields, Hits, Results, answer, chosen_columns, hit_columns
from .running import run

_OCCLUDED: Columns = {"occluded": np.dtype(bool)}
_PLAIN_FIELDS = {wanted.name.lower() for wanted in Wanted if wanted < Wanted.ALBEDO}
"""The fields that need no surface. A CPU's batches write them without a second kernel."""
_COUNTS: Columns = {"counts": np.dtype("i4")}


def _describe_steps(batch: RayBatch, chunk: Chunk, columns: dict[str, int], **fields: Any) -> list[Launch]:
    kernels = (DESCRIBE, ALBEDO) if "albedo" in columns else (DESCRIBE,)
    return [batch.bind(kernel, chunk, hits=hit_columns(columns), **fields) for kernel in kernels]


def _intersect_steps(batch: RayBatch, chunk: Chunk, columns: dict[str, int]) -> list[Launch]:
    is_batched = BATCHES in batch.backend.flags(INTERSECT, batch.tables.variant)
    if is_batched and not batch.ignores and columns and columns.keys() <= _PLAIN_FIELDS:
        return [batch.bind(INTERSECT, chunk, hits=hit_columns(columns))]
    found = batch.found().address
    if batch.ignores:
        trace = batch.bind(IGNORING, chunk, ignored=chunk.ignored, found=found)
    else:
        trace = batch.bind(INTERSECT, chunk, found=found)
    return [trace, *_describe_steps(batch, chunk, columns, found=found)]


def intersect(batch: RayBatch, fields: Fields = None) -> Hits:
    return answer(Hits, run(batch, _intersect_steps, chosen_columns(fields)))


def describe(batch: RayBatch, found: Array, fields: Fields) -> Hits:
    """The surface at hits that are already known: a `RawHit` for each ray. Their ids must be valid in these tables."""
    results = batch.results(chosen_columns(fields))
    for chunk in batch.chunks():
        memory = batch.backend.upload(found[chunk.rows])
        for launch in _describe_steps(batch, chunk, results.receive(chunk.rows), found=memory.address):
            launch(chunk.size)
        results.collect()
    return answer(Hits, results.arrays())


def _occluded_steps(batch: RayBatch, chunk: Chunk, columns: dict[str, int]) -> list[Launch]:
    if batch.ignores:
        return [batch.bind(IGNORING, chunk, ignored=chunk.ignored, any_hit=1, occluded=columns["occluded"])]
    return [batch.bind(OCCLUDED, chunk, occluded=columns["occluded"])]


def occluded(batch: RayBatch) -> Array:
    return run(batch, _occluded_steps, _OCCLUDED)["occluded"]


def _count_steps(batch: RayBatch, chunk: Chunk, columns: dict[str, int]) -> list[Launch]:
    return [batch.bind(CROSSINGS, chunk, ignored=chunk.ignored, counts=columns["counts"])]


def count(batch: RayBatch) -> Array:
    return run(batch, _count_steps, _COUNTS)["counts"]


def _scan(backend: Backend, values: Memory) -> tuple[Memory, Memory]:
    """A blockwise exclusive prefix sum. Returns the sum before each value in its block, and each block's total."""
    length = values.shape[0]
    before, totals = backend.empty(int, length), backend.empty(int, -(-length // SCAN_BLOCK))
    job = packer(ScanJob).in_order(values.address, before.address, totals.address, length)
    backend.bind(SCAN, "mesh", job)(totals.shape[0])
    return before, totals


def _list_chunk(batch: RayBatch, chunk: Chunk, wanted: Columns) -> Results:
    backend, counts = batch.backend, batch.backend.empty(int, chunk.size)
    batch.bind(CROSSINGS, chunk, ignored=chunk.ignored, counts=counts.address)(chunk.size)
    starts, block_totals = _scan(backend, counts)
    if chunk.size <= SCAN_BLOCK:  # The only block starts at 0, as its first ray does.
        block_starts, totals = starts, block_totals
    else:
        block_starts, totals = _scan(backend, block_totals)
    total = int(backend.download(totals)[0])
    if total >= MAX_LISTED_HITS:
        raise GpurtError(f"{chunk.size:,} of these rays have over {MAX_LISTED_HITS:,} hits; ask about fewer at a time")
    results = batch.results(wanted, total)
    if not total:
        return results
    columns, found = results.receive(slice(0, total)), backend.empty(RawHit, total)
    shared: dict[str, Any] = {"found": found.address, "ray_id": columns.pop("ray_id"), "first_ray": chunk.rows.start}
    places: dict[str, Any] = {"counts": counts.address, "starts": starts.address, "block_starts": block_starts.address}
    batch.bind(CROSSINGS, chunk, ignored=chunk.ignored, lists=1, **places, **shared)(chunk.size)
    for launch in _describe_steps(batch, chunk, columns, has_ray_id=1, **shared):
        launch(total)
    results.collect()
    return results


def intersect_all(batch: RayBatch, fields: Fields = None) -> AllHits:
    wanted = {**chosen_columns(fields), "ray_id": np.dtype("i8")}
    results, *others = [_list_chunk(batch, chunk, wanted) for chunk in batch.chunks()] or [batch.results(wanted, 0)]
    results.extend(others)
    return answer(AllHits, results.arrays())

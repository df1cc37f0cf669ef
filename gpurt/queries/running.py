"""Runs the queries that answer with a row for each ray.

Setting up a query's launches takes as long as tracing hundreds of rays. So on a CPU, a small query's launches are kept
with the arrays that they read and write. A later query of that kind copies its rays in, and its answer out.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from ..backends import CpuBackend
from ..backends.base import Array, Launch
from ..tables import SceneTables
from .batch import Chunk, RayBatch
from .results import Columns

Steps = Callable[[RayBatch, Chunk, dict[str, int]], list[Launch]]
"""The launches that answer a chunk, in order, given the address of each output column.

They may be kept, so they depend only on the tables, the addresses, and which columns the batch has.
"""
_MOST_KINDS = 16
"""Of small query that are kept for one scene. Each takes at most 220 kB for each thread that asks it at once."""


class _KeptQuery:
    """Launches with arrays of their own, for one thread at a time. It holds no reference to the scene's tables."""

    def __init__(self, like: RayBatch, steps: Steps, columns: Columns) -> None:
        batch = like.blank()
        (chunk,), results = batch.chunks(), batch.results(columns)
        self._launches = steps(batch, chunk, results.receive(chunk.rows))
        self._inputs: dict[str, Any] = batch.columns
        self._outputs, self._held = results.arrays(), (chunk, batch.found())

    def run(self, batch: RayBatch) -> dict[str, Array]:
        count, shape = batch.count, batch.shape
        is_flat = len(shape) == 1
        for name, column in batch.columns.items():
            if is_flat:
                self._inputs[name][:count] = column
            else:
                self._inputs[name][:count].reshape(*shape, -1)[...] = column
        for launch in self._launches:
            launch(count)
        arrays = {}
        for name, output in self._outputs.items():
            rows = output[:count]
            arrays[name] = (rows if is_flat else rows.reshape(shape + rows.shape[1:])).copy()
        return arrays


class _Shelf(NamedTuple):
    """The kept queries that no thread is running, by kind. Their jobs hold the addresses in `world`."""

    world: Array
    idle: dict[tuple[object, ...], list[_KeptQuery]]


_shelves: WeakKeyDictionary[SceneTables, _Shelf] = WeakKeyDictionary()


def _run_kept(batch: RayBatch, steps: Steps, columns: Columns) -> dict[str, Array]:
    tables = batch.tables
    shelf = _shelves.get(tables)
    # Any change to the tables makes a new `world`.
    if shelf is None or shelf.world is not tables.world or len(shelf.idle) > _MOST_KINDS:
        shelf = _shelves[tables] = _Shelf(tables.world, {})
    kind: list[object] = [steps, *columns]
    for name, column in batch.columns.items():
        kind += name, column.dtype
    idle = shelf.idle.setdefault(tuple(kind), [])
    try:
        query = idle.pop()  # This is atomic, so no two threads get the same one.
    except IndexError:
        query = _KeptQuery(batch, steps, columns)
    arrays = query.run(batch)
    idle.append(query)
    return arrays


def run(batch: RayBatch, steps: Steps, columns: Columns) -> dict[str, Array]:
    """A new array for each of `columns`, in the batch's shape."""
    if batch.is_small and isinstance(batch.backend, CpuBackend):
        return _run_kept(batch, steps, columns)
    results = batch.results(columns)
    for chunk in batch.chunks():
        for launch in steps(batch, chunk, results.receive(chunk.rows)):
            launch(chunk.size)
        results.collect()
    return results.arrays()

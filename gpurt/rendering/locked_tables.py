"""A scene's tables, with the lock that guards them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .. import queries
from ..backends.base import Array
from ..errors import GpurtError
from ..locking import TableLock
from ..scene import Node
from ..tables import SceneTables


class LockedTables:
    """Several threads may read them at once."""

    def __init__(self, tables: SceneTables) -> None:
        self.tables = tables
        self._lock = TableLock()

    def update(self) -> None:
        with self._lock.writing():
            self.tables.update()

    def light(self, extra_lights: Sequence[Node]) -> None:
        if extra_lights or self.tables.extra_lights:
            with self._lock.writing():
                self.tables.set_extra_lights(extra_lights)

    @contextmanager
    def reading(self) -> Iterator[SceneTables]:
        """The tables, which no update changes until the block ends. Their trees are first improved if that is due."""
        if self.tables.quality.is_due:
            with self._lock.writing_if_idle() as is_idle:
                if is_idle and self.tables.is_whole and self.tables.quality.is_due:
                    self.tables.improve_trees()
        reader = self._lock.start_reading()
        try:
            if not self.tables.is_whole:
                raise GpurtError("this tracer's last update failed; mend the scene and call update again")
            yield self.tables
        finally:
            self._lock.stop_reading(reader)

    def intersect(self, origins: Array, directions: Array, t_min: Array | float = 0.0) -> queries.Hits:
        with self.reading() as tables:
            return queries.intersect(queries.RayBatch(tables, origins, directions, t_min, math.inf, None), None)

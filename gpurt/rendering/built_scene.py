"""A scene's tables on a backend, with the lock that guards them, and the camera and lights for a bare model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from .. import queries
from ..backends.base import Array
from ..errors import GpurtError
from ..locking import TableLock
from ..scene import Camera
from ..tables import SceneTables
from . import staging


class BuiltScene:
    """What a `Tracer` holds, and what renders, queries and the viewer work on. Several threads may read it at once."""

    def __init__(self, tables: SceneTables) -> None:
        self.tables, self.scene = tables, tables.scene
        self._lock = TableLock()
        self._stage: staging.Stage | None = None
        self._is_lit = False
        self._staging_rays = 2 if tables.backend.name == "numpy" else 512

    def update(self) -> None:
        with self._lock.writing():
            self.tables.update()

    @contextmanager
    def reading(self) -> Iterator[SceneTables]:
        """The tables, which no update changes until the block ends."""
        with self._lock.reading():
            if not self.tables.is_whole:
                raise GpurtError("this tracer's last update failed; mend the scene and call update again")
            yield self.tables

    def _intersect(self, origins: Array, directions: Array) -> queries.Hits:
        with self.reading() as tables:
            return queries.intersect(queries.RayBatch(tables, origins, directions, 0.0, math.inf, None), None)

    @property
    def stage(self) -> staging.Stage:
        """The side from which the scene is best seen. It is found with rays when first needed."""
        if self._stage is None:
            tables, hides_backs = self.tables, bool(self.tables.world[0]["has_hidden_backs"])
            self._stage = staging.find_view(
                self._intersect, tables.bounds, self._staging_rays, tables.has_own_light, hides_backs
            )
        return self._stage

    def set_up(self, camera: Camera | None, size: tuple[int, int]) -> Camera:
        """The camera for a render: this one, the scene's, or one that frames the scene.

        A model with no light gets default lights, which are placed for the first camera and then stay.
        """
        chosen = camera or self.scene.camera or self.stage.camera(size)
        if self.scene.default_lighting and not self._is_lit and not self.tables.has_own_light:
            lights = staging.light_for(self._intersect, self.tables.bounds, chosen, self._staging_rays)
            with self._lock.writing():
                self.tables.set_extra_lights(lights)
            self._is_lit = True
        return chosen

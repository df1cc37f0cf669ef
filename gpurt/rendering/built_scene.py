"""A scene's tables on a backend, with the camera and lights for a bare model."""

from __future__ import annotations

from ..scene import Camera
from ..tables import SceneTables
from .locked_tables import LockedTables
from .staging.stager import EDITION, Stager


class BuiltScene:
    """What a `Tracer` holds, and what renders, queries and the viewer work on. Several threads may read it at once."""

    def __init__(self, tables: SceneTables) -> None:
        locked = LockedTables(tables)
        self.tables, self.scene, self.stager = tables, tables.scene, Stager(locked)
        self.update, self.reading = locked.update, locked.reading

    def set_up(self, camera: Camera | None, size: tuple[int, int], edition: int = EDITION) -> Camera:
        """The camera for a render: this one, the scene's, or one that frames the scene.

        A model with too little light gets default lights, which are placed for the first camera and then stay.
        """
        return self.stager.set_up(camera, size, edition)

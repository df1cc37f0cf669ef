"""One render, from its options to its frame."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from typing import Any, Protocol

from .developing import develop, needs_guides
from .errors import warn
from .film import Film
from .frame import Frame
from .passes import add_unfiltered_passes, checked_passes
from .scene import Camera, Scene, Settings
from .scene.fields import converted, integer
from .scene.settings import revised
from .tables import SceneTables


class Source(Protocol):
    """What a render needs of a `Tracer`."""

    scene: Scene

    def set_up(self, camera: Camera | None, settings: Settings) -> Camera: ...

    def reading(self) -> AbstractContextManager[SceneTables]: ...


def render_frame(
    source: Source,
    camera: Camera | None,
    seed: int,
    passes: Collection[str],
    *,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Frame:
    source.scene.check()
    settings = revised(source.scene.settings, **options)
    seed, passes = converted("seed", integer(0, 2**32 - 1), seed), checked_passes(passes)
    camera = source.set_up(camera, settings)
    with source.reading() as tables:
        film = Film(tables, camera, settings, seed, needs_guides(passes))
        film.expose(0, settings.spp, progress)
        frame = develop(film.sums(), settings, passes, tables.backend.name, film.seconds)
        add_unfiltered_passes(frame, tables, camera, passes)
        _remark_on(frame, tables)
    return frame


def _remark_on(frame: Frame, tables: SceneTables) -> None:
    world, stats = tables.world[0], frame.stats
    if not (world["light_count"] or world["has_emitters"] or world["has_backdrop"]):
        warn("the scene has no light, so the picture is black; add a light or an emissive material")
    if stats.samples and not stats.rays["camera_hits"]:
        why = "check where the camera is and what it looks at" if tables.inventory.objects else "the scene is empty"
        warn(f"nothing is in view: {why}")
    if stats.dropped:
        warn(f"{stats.dropped:,} of {stats.samples:,} samples were not finite, and count as black")

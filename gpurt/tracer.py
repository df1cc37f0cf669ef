"""A scene built and uploaded once, to render and to query."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike

from . import queries, staging
from .backends import Backend, open_backend
from .backends.base import Array
from .developing import FILTERED_PASSES, develop, needs_guides
from .errors import GpurtError, warn
from .film import Film
from .frame import Frame
from .locking import TableLock
from .queries import Hits, RayBatch
from .scene import Camera, Scene, Settings
from .scene.fields import converted, instance_of, integer, optional, suggestion
from .scene.settings import revised
from .tables import SceneTables

PASSES = FILTERED_PASSES


class Tracer:
    """`backend` is auto, cuda, cpu or numpy. `device` chooses a GPU, and `threads` limits the CPU.

    A tracer holds the scene as it was when made or last updated. Several threads may render and query it at once.
    """

    def __init__(
        self,
        scene: Scene,
        backend: str | Backend = "auto",
        accel: str = "bvh",
        *,
        device: int | None = None,
        threads: int | None = None,
    ) -> None:
        self.scene: Scene = converted("scene", instance_of(Scene, "a Scene, such as gpurt.load gives"), scene)
        self._backend = backend if isinstance(backend, Backend) else open_backend(backend, device, threads)
        self._tables, self._lock = SceneTables(scene, self._backend, accel), TableLock()
        self._stage: staging.Stage | None = None
        self._is_lit = False

    @property
    def backend(self) -> str:
        """The one in use: cuda, cpu or numpy."""
        return self._backend.name

    @property
    def fallback_reason(self) -> str | None:
        """Why `auto` did not take CUDA."""
        return self._backend.fallback_reason

    @property
    def bounds(self) -> Array:
        """The lower and upper corners of a box around all that is finite, or NaN if nothing is."""
        return self._tables.bounds

    def update(self) -> None:
        """Take in what has changed in the scene, redoing no more than that touches."""
        with self._lock.writing():
            self._tables.update()

    @contextmanager
    def _reading(self) -> Iterator[SceneTables]:
        with self._lock.reading():
            if not self._tables.is_whole:
                raise GpurtError("this tracer's last update failed; mend the scene and call update again")
            yield self._tables

    @property
    def _staging_rays(self) -> int:
        return 2 if self.backend == "numpy" else 512

    def camera(self, size: tuple[int, int] | None = None) -> Camera:
        """The scene's camera, or if it has none, one that shows the scene well in a picture of this size."""
        self.scene.check()
        if self.scene.camera is not None:
            return self.scene.camera
        self._stage = self._stage or staging.find_view(self.intersect, self.bounds, self._staging_rays)
        return self._stage.camera(revised(self.scene.settings, size=size).size)

    def _set_up(self, camera: Camera | None, settings: Settings) -> Camera:
        """The camera for a render. A model file's default lights are placed for the first, and stay."""
        chosen: Camera = converted("camera", optional(instance_of(Camera, "a Camera")), camera) or self.camera(
            settings.size
        )
        if self.scene.default_lighting and not self._is_lit and not self._tables.has_own_light:
            lights = staging.light_for(self.intersect, self.bounds, chosen, self._staging_rays)
            with self._lock.writing():
                self._tables.set_extra_lights(lights)
            self._is_lit = True
        return chosen

    def render(
        self,
        camera: Camera | None = None,
        size: tuple[int, int] | None = None,
        spp: int | None = None,
        seed: int = 0,
        integrator: str | None = None,
        max_bounces: int | None = None,
        passes: Collection[str] = (),
        *,
        progress: Callable[[float], None] | None = None,
        **options: Any,
    ) -> Frame:
        """None is the scene's own setting, and `options` are any other fields of `Settings`.

        `progress` is told the share that is done, from 0 to 1.
        """
        self.scene.check()
        settings = revised(
            self.scene.settings, size=size, spp=spp, integrator=integrator, max_bounces=max_bounces, **options
        )
        seed, passes = converted("seed", integer(0, 2**32 - 1), seed), checked_passes(passes)
        camera = self._set_up(camera, settings)
        with self._reading() as tables:
            film = Film(tables, camera, settings, seed, needs_guides(passes))
            film.expose(0, settings.spp, progress)
            frame = develop(film.sums(), settings, passes, self.backend, film.seconds)
        self._remark_on(frame)
        return frame

    def _remark_on(self, frame: Frame) -> None:
        world, stats = self._tables.world[0], frame.stats
        if not (world["light_count"] or world["has_emitters"] or world["has_backdrop"]):
            warn("the scene has no light, so the picture is black; add a light or an emissive material")
        if stats.samples and not stats.rays["camera_hits"]:
            why = (
                "check where the camera is and what it looks at"
                if self._tables.inventory.objects
                else "the scene is empty"
            )
            warn(f"nothing is in view: {why}")
        if stats.dropped:
            warn(f"{stats.dropped:,} of {stats.samples:,} samples were not finite, and count as black")

    def intersect(
        self, origins: ArrayLike, directions: ArrayLike, t_min: ArrayLike = 0.0, t_max: ArrayLike = math.inf
    ) -> Hits:
        """Each ray's first hit with t_min < t <= t_max. The arrays broadcast, and t is in lengths of the direction."""
        with self._reading() as tables:
            return queries.intersect(tables, RayBatch(origins, directions, t_min, t_max))

    def occluded(
        self, origins: ArrayLike, directions: ArrayLike, t_min: ArrayLike = 0.0, t_max: ArrayLike = math.inf
    ) -> Array:
        """Whether each ray hits anything. It is quicker than `intersect`."""
        with self._reading() as tables:
            return queries.occluded(tables, RayBatch(origins, directions, t_min, t_max))


def checked_passes(passes: Collection[str]) -> tuple[str, ...]:
    names = converted(
        "passes", instance_of(Collection, "a list of names"), [passes] if isinstance(passes, str) else passes
    )
    for name in names:
        if not isinstance(name, str) or name not in PASSES:
            raise GpurtError(f"there is no pass {name!r}{suggestion(name, PASSES)}")
    return tuple(names)


def render(scene: Scene, **options: Any) -> Frame:
    """Render once. It takes the options of `Tracer` and of `Tracer.render`."""
    own = {name: options.pop(name) for name in ("backend", "accel", "device", "threads") if name in options}
    return Tracer(scene, **own).render(**options)

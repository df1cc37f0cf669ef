"""What the viewer shows. One thread runs it, and any other may change it or wait for its next picture."""

from __future__ import annotations

import dataclasses
import logging
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..backends.base import Array
from ..backends.cache import watching_builds
from ..errors import GpurtError, SceneWarning
from ..kernels.entries import INTEGRATORS
from ..rendering.frame import Frame
from ..rendering.passes import PASSES, UNFILTERED_PASSES, render_aovs
from ..scene import Settings
from ..scene.fields import choice, converted, floats, number, suggestion
from ..scene.settings import revised
from ..scene.transforms import transform_points
from ..tracer import Tracer
from .home import Staged, home_orbit
from .orbit import Orbit
from .watching import Watch

log = logging.getLogger("gpurt")
COARSE_SECONDS = 0.03
"""What the first picture of a new view aims to take."""
DEFAULT_SPP = 1024
_WATCH_SECONDS, _MOST_NOTES = 0.15, 20
_pair = floats(2, low=-1e4, high=1e4)


class _Outdated(Exception):
    """Unwinds the render of a view that has been replaced."""


@dataclasses.dataclass(frozen=True)
class View:
    """All that decides a picture's samples. Each new one has the next `number`."""

    number: int
    tracer: Tracer
    orbit: Orbit
    settings: Settings
    shown_pass: str
    file_from_world: Array


@dataclasses.dataclass(frozen=True)
class Shown:
    view: View
    frame: Frame
    is_done: bool

    @property
    def is_coarse(self) -> bool:
        return self.frame.size != self.view.settings.size


class Session:
    """`open_tracer` loads `path` afresh.

    `choices` are settings that override the file's, except those that are None.
    """

    def __init__(self, path: Path, open_tracer: Callable[[], Tracer | Staged], **choices: Any) -> None:
        self._name, self._open_tracer, self._watch = path.name, open_tracer, Watch(path)
        self._choices = {"spp": DEFAULT_SPP} | {name: value for name, value in choices.items() if value is not None}
        self._changed, self._outdated, self._closed = threading.Condition(), threading.Event(), threading.Event()
        # Starts from the clock, so that a page left open across a restart sees the new server's state as new.
        self._serial = time.time_ns() // 1000
        self._shown: Shown | None = None
        self._errors: dict[str, str] = {}
        self._notes: list[str] = []
        self._activity: str | None = None
        self._is_stale = False
        self._pixel_seconds = 2e-6
        with self._noting():
            staged, self._home = self._load()
        self._view = View(0, staged.tracer, self._home, self._settings(staged.tracer), "color", staged.file_from_world)

    def _load(self) -> tuple[Staged, Orbit]:
        with self._watch.loading():
            opened = self._open_tracer()
        staged = opened if isinstance(opened, Staged) else Staged.plain(opened)
        return staged, home_orbit(staged, self._settings(staged.tracer).size)

    def _settings(self, tracer: Tracer) -> Settings:
        own_size = tracer.scene.camera.size if tracer.scene.camera else None
        return revised(tracer.scene.settings, **{"size": own_size} | self._choices)

    @contextmanager
    def _announcing(self) -> Iterator[None]:
        with self._changed:
            yield
            self._serial += 1
            self._changed.notify_all()

    @contextmanager
    def _busy(self, activity: str) -> Iterator[None]:
        """Tells the page why no picture comes for a while."""
        with self._announcing():
            before, self._activity = self._activity, activity
        try:
            yield
        finally:
            with self._announcing():
                self._activity = before

    @contextmanager
    def _noting(self) -> Iterator[None]:
        """Warnings go to the page as well as the log, and so does the news that a kernel is compiling."""

        def note(message: object, *_: object) -> None:
            log.warning("%s", message)
            if str(message) not in self._notes and len(self._notes) < _MOST_NOTES:
                with self._announcing():
                    self._notes.append(str(message))

        with warnings.catch_warnings(), watching_builds(lambda: self._busy("compiling")):
            warnings.simplefilter("always", SceneWarning)
            warnings.showwarning = note  # type: ignore[assignment]
            yield

    @contextmanager
    def _surviving(self, step: str) -> Iterator[None]:
        """A failure is shown until this `step` next succeeds, and the last good picture stays."""
        try:
            yield
        except Exception as error:
            message = str(error) if isinstance(error, GpurtError) else f"{type(error).__name__}: {error}"
            log.warning("%s", message)
            with self._announcing():
                self._errors[step] = message

    def _replace_view(self, **changes: Any) -> None:
        self._view = dataclasses.replace(self._view, number=self._view.number + 1, **changes)
        self._outdated.set()

    def run(self) -> None:
        """Render each new view, until `close`."""
        threading.Thread(target=self._keep_watch, name="gpurt-watch", daemon=True).start()
        self._outdated.set()
        try:
            while not self._closed.is_set():
                if not self._outdated.wait(_WATCH_SECONDS):
                    continue
                if self._is_stale:
                    with self._surviving("load"), self._noting(), self._busy("loading"):
                        self._reload()
                with self._changed:
                    if self._closed.is_set():
                        break
                    view = self._view
                    self._outdated.clear()
                if not (self._shown and self._shown.view is view and self._shown.is_done):
                    with self._surviving("render"), self._noting():
                        # After a drag, an empty view is obvious and temporary, so it needs no warning.
                        if view.orbit is not self._home:
                            warnings.filterwarnings("ignore", "nothing is in view")
                        self._render(view)
        finally:
            self.close()

    def close(self) -> None:
        with self._announcing():
            self._closed.set()
            self._outdated.set()

    def _keep_watch(self) -> None:
        while not self._closed.wait(_WATCH_SECONDS):
            with self._changed:
                self._is_stale = self._is_stale or self._watch.has_changed()
                if self._is_stale:
                    self._outdated.set()

    def _reload(self) -> None:
        """The user's camera stays, unless it is the file's camera that was edited."""
        try:
            self._notes = []
            staged, home = self._load()
        finally:
            with self._changed:
                self._is_stale = False
        with self._announcing():
            tracer, settings = staged.tracer, self._settings(staged.tracer)
            was, now = (Orbit.of(orbit.camera, 1.0).text() for orbit in (self._home, home))
            goes_home = self._view.orbit is self._home or (tracer.scene.camera is not None and was != now)
            orbit = home if goes_home else self._view.orbit
            self._replace_view(tracer=tracer, orbit=orbit, settings=settings, file_from_world=staged.file_from_world)
            self._home = home
            self._errors.clear()

    def _render(self, view: View) -> None:
        """Renders coarse previews and then the full picture.

        The coarsest is never abandoned, or a steady drag would show nothing.
        """
        (width, height), camera = view.settings.size, view.orbit.camera
        options = {name: getattr(view.settings, name) for name in Settings.__dataclass_fields__}
        options |= {"passes": [view.shown_pass]} | ({"spp": 1} if view.shown_pass in UNFILTERED_PASSES else {})
        same_shape = dataclasses.replace(camera, aspect=camera.aspect or width / height)

        def show(frame: Frame, is_done: bool = False) -> None:
            with self._announcing():
                self._shown = Shown(view, frame, is_done)
                self._errors.pop("render", None)

        def abandon_if_outdated(_: float) -> None:
            if self._outdated.is_set():
                raise _Outdated  # Unlike `stop`, this does not resolve a frame that nobody will see.

        coarsest = shrink = math.ceil(math.sqrt(width * height * self._pixel_seconds / COARSE_SECONDS))
        with suppress(_Outdated):
            while shrink == coarsest or shrink > 1:
                size, began = (-(-width // shrink), -(-height // shrink)), time.perf_counter()
                progress = None if shrink == coarsest else abandon_if_outdated
                coarse: dict[str, Any] = {**options, "size": size, "spp": 1, "guiding": False}
                show(frame := view.tracer.render(same_shape, progress=progress, **coarse))
                self._measure(frame, began)
                shrink //= 3
            show(view.tracer.render(camera, callback=show, progress=abandon_if_outdated, **options), True)

    def _measure(self, frame: Frame, began: float) -> None:
        """Updates the time per pixel, which sizes the next preview.

        Resolving and encoding count, as on a GPU they are most of it. Compiling does not.
        """
        overhead = min(time.perf_counter() - began - frame.stats.seconds, 2e-7 * frame.stats.samples)
        self._pixel_seconds = (frame.stats.seconds + 2.0 * overhead) / frame.stats.samples

    def change(self, request: dict[str, Any]) -> int:
        """Apply all of a request from the page, or none. Returns the number of the view that follows."""
        known = ("reset", "orbit", "pan", "zoom", "pass", "integrator", "exposure")
        for name in request.keys() - {*known}:
            raise GpurtError(f"there is no control {name!r:.40}{suggestion(name, known)}")
        with self._announcing():
            view = self._view
            orbit = self._home if request.get("reset") else view.orbit
            if "orbit" in request:
                orbit = orbit.turned(*converted("orbit", _pair, request["orbit"]).tolist())
            if "pan" in request:
                right, down = converted("pan", _pair, request["pan"]).tolist()
                orbit = orbit.panned(right, down, view.settings.size)
            if "zoom" in request:
                orbit = orbit.zoomed(converted("zoom", number(-100.0, 100.0), request["zoom"]))
            shown_pass = converted("pass", choice(*PASSES), request.get("pass", view.shown_pass))
            choices = {name: request[name] for name in ("integrator", "exposure") if request.get(name) is not None}
            settings = revised(view.settings, **choices)
            self._choices |= choices
            is_same = shown_pass == view.shown_pass and settings.integrator == view.settings.integrator
            if orbit is not view.orbit or not is_same:
                self._replace_view(orbit=orbit, settings=settings, shown_pass=shown_pass)
            return self._view.number

    def pick(self, x: Any, y: Any) -> dict[str, Any]:
        """What the centre of a pixel sees. It is given as shares of the picture's width and height."""
        view = self._shown.view if self._shown else self._view
        shares = converted("the place", floats(2, low=0.0, high=1.0), [x, y])
        (width, height), wanted = view.settings.size, ["object_id", "material_id", "face_id", "depth", "position"]
        column, row = min(int(shares[0] * width), width - 1), min(int(shares[1] * height), height - 1)
        with view.tracer._built.reading() as tables:
            images = render_aovs(tables, view.orbit.camera, view.settings.size, wanted)
        found = {name: image[row, column].tolist() for name, image in images.items()}
        if found["object_id"] < 0:
            return {"pixel": [column, row], "object": None}
        found["position"] = transform_points(view.file_from_world, np.array(found["position"])).tolist()
        names = {name[:-3]: listed[found[name]] for name, listed in view.tracer.names.items() if name in found}
        return {"pixel": [column, row], **names, **found}

    def news(self, seen: int | None, patience: float) -> tuple[dict[str, Any], Shown | None]:
        """The state and its picture, once the state's `serial` is not the one `seen`, or after `patience` seconds."""
        with self._changed:
            self._changed.wait_for(lambda: self._serial != seen, patience)
            view, shown = self._view, self._shown
            state = {
                "serial": self._serial,
                "name": self._name,
                "backend": view.tracer.backend,
                "size": view.settings.size,
                "passes": PASSES,
                "pass": view.shown_pass,
                "integrators": list(INTEGRATORS),
                "integrator": view.settings.integrator,
                "exposure": self._choices.get("exposure", view.settings.exposure),
                "camera": view.orbit.transformed(view.file_from_world).text(),
                "activity": self._activity,
                "error": self._errors.get("load") or self._errors.get("render"),
                "notes": list(self._notes),
                "view": view.number,
                "picture": None,
            }
        if shown:
            stats = shown.frame.stats
            state["picture"] = {
                "view": shown.view.number,
                "coarse": shown.is_coarse,
                "done": shown.is_done,
                "spp": shown.frame.settings.spp,
                "goal": shown.frame.settings.spp if shown.is_done else shown.view.settings.spp,
                "rays_per_second": stats.total_rays / max(stats.seconds, 1e-9),
            }
        return state, shown

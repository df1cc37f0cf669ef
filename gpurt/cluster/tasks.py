"""What runs on a worker."""

from __future__ import annotations

import pickle
import threading
import time
import warnings
from collections import deque
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..backends import open_backend
from ..backends.base import Array
from ..errors import GpurtError, SceneWarning, at
from ..rendering.film import Film
from ..rendering.progressive import Limits, LocalAccumulator, Refinement, Stopped
from ..rendering.sums import Sums
from ..scene import Camera, Settings
from ..tables import SceneTables
from ..version import __version__

KEPT_SCENES = 2
"""A client that is killed cannot release its scene, so a worker keeps only the latest."""

_scenes: dict[str, tuple[SceneTables, threading.Event]] = {}
"""By token, each with an event that its release sets."""
_released: deque[str] = deque(maxlen=64)
"""The latest tokens released for good.

A render may end while its scene is still being built, which must then not be kept.
"""
_working = threading.Lock()
"""Runs one task at a time, however many threads Dask gave the worker, since a task uses the whole GPU or all the cores.
"""


class FilmSpec(NamedTuple):
    """The arguments of a `Film`, after its tables."""

    camera: Camera
    settings: Settings
    seed: int
    aux: bool


class SampleRange(NamedTuple):
    """A task: samples `first` to `stop` of one frame.

    With `chosen`, its sums have a row for each of those pixels only.
    """

    spec: FilmSpec
    first: int
    stop: int
    chosen: Array | None


class WholeFrame(NamedTuple):
    """A task: all of one frame, rendered until it meets `limits`."""

    spec: FilmSpec
    number: int
    limits: Limits


class Outcome(NamedTuple):
    """`sums` is None if the worker does not have the scene."""

    worker: str
    sums: Sums | None = None
    seconds: float = 0.0
    backend: str = ""
    stopped_by: str = "spp"


def perform(
    token: str, version: str, backend: str, pickled_scene: bytes | None, task: SampleRange | WholeFrame
) -> Outcome:
    """Runs one task on a worker.

    Only its first task carries `pickled_scene`; later ones find the built scene by `token`.
    """
    from distributed import get_worker

    address = get_worker().address
    with _working, at(f"worker {address}"):
        if version != __version__:
            raise GpurtError(f"it has gpurt {__version__}, not {version}; install the same version everywhere")
        if pickled_scene and token not in _scenes:
            _build_scene(token, pickled_scene, backend)
        if (held := _scenes.get(token)) is None:
            return Outcome(address)
        tables, released = held
        film, stopped_by = Film(tables, *task.spec), "spp"
        began = time.perf_counter()
        if isinstance(task, WholeFrame):
            accumulator = LocalAccumulator(film, 8 if task.limits.time_limit else None)
            stopped_by = Refinement(accumulator, film.settings.size, task.limits, stop=released).run()
        else:
            with suppress(Stopped):
                # A worker learns in its first task, while no time limit holds yet, since that may compile kernels.
                film.learn(film.settings.spp, lambda: _stop_if(released))
                # Learning happens only once, so it is left out of the time that sizes the next range.
                began = time.perf_counter()
                film.add_samples(task.first, task.stop, lambda _: _stop_if(released), task.chosen)
        if released.is_set():
            return Outcome(address)
        seconds, sums = time.perf_counter() - began, film.sums()
    if isinstance(task, SampleRange) and (chosen := task.chosen) is not None:
        sums = sums.per_pixel(lambda array: array.reshape(-1, *array.shape[2:])[chosen])
    with np.errstate(over="ignore"):
        sums = sums.per_pixel(lambda array: array.astype(np.float32) if array.dtype.kind == "f" else array)
    return Outcome(address, sums, seconds, tables.backend.name, stopped_by)


def _stop_if(released: threading.Event) -> None:
    if released.is_set():
        raise Stopped("stop")


def _build_scene(token: str, pickled_scene: bytes, backend: str) -> None:
    scene, only, default_lights, accel = pickle.loads(pickled_scene)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SceneWarning)  # The client has built the same tables, and given the warnings.
        for old in list(_scenes)[: max(0, len(_scenes) + 1 - KEPT_SCENES)]:
            release(old)
        tables = SceneTables(scene, open_backend(backend), accel, only)
        if default_lights:
            tables.set_extra_lights(default_lights)
    if token not in _released:
        _scenes[token] = tables, threading.Event()


def release(token: str, for_good: bool = False) -> None:
    """Stop the work on a scene, and free its memory. It does not wait, as it runs on the worker's event loop."""
    if for_good:
        _released.append(token)
    if held := _scenes.pop(token, None):
        held[1].set()

"""An image in the making: sums of samples on a backend, to which any range of samples can be added."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backends.base import Array, new_table
from ..kernels.integrators.entries import INTEGRATORS
from ..kernels.integrators.path import GUIDED_PATH
from ..kernels.lang import Long
from ..kernels.layout.render import COUNT_ROWS, COUNT_STRIDE, TILE_HEIGHT, TILE_WIDTH, AuxSums, Count, Pixel, RenderJob
from ..limits import check_memory
from ..scene import Camera, Settings
from ..tables import SceneTables
from ..tables.integrators import integrator_options
from ..tables.view import view_record, view_variant


def _check_fits(size: tuple[int, int], aux: bool) -> None:
    """Raises if the host lacks the memory to resolve a frame of this size, going by the bytes per pixel."""
    what = f"a picture of {size[0]} x {size[1]}"
    check_memory(size[0] * size[1] * (240 if aux else 100), what, "choose a smaller size")


class Sums(NamedTuple):
    """Sums over each pixel's samples, as (height, width, ...) arrays. The sums of disjoint ranges of samples add up.

    `covered` counts the camera rays that hit something. `counts` is indexed by `Count`. `albedo`, `normal` and
    `squares` are the auxiliary sums, which are None unless they were asked for.
    """

    color: Array
    samples: Array
    covered: Array
    counts: Array
    albedo: Array | None
    normal: Array | None
    squares: Array | None

    @classmethod
    def zeros(cls, size: tuple[int, int], aux: bool) -> Sums:
        _check_fits(size, aux)
        shape = size[::-1]
        albedo, normal, squares = (np.zeros((*shape, 3)) if aux else None for _ in range(3))
        samples, covered = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
        return cls(np.zeros((*shape, 3)), samples, covered, np.zeros(len(Count), np.int64), albedo, normal, squares)

    def plus(self, other: Sums) -> Sums:
        """Both together, with the floats as float64."""
        return Sums._make(
            None if a is None or b is None else np.add(a, b, dtype=np.float64 if a.dtype.kind == "f" else a.dtype)
            for a, b in zip(self, other, strict=True)
        )

    def per_pixel(self, change: Callable[[Array], Array]) -> Sums:
        """With `change` applied to each array that has a row for each pixel."""
        arrays = self._asdict().items()
        return Sums._make(array if name == "counts" or array is None else change(array) for name, array in arrays)


def has_grid(settings: Settings) -> bool:
    """Whether samples lie on a grid of `spp` cells, so that where each is depends on how many there are."""
    return settings.integrator != "path" and settings.sampling in ("regular", "jittered")


def in_tile_order(mask: Array) -> Array:
    """The pixels where `mask` is true, as y * width + x, in the order in which a whole launch would meet them."""
    y, x = np.nonzero(mask)
    order = np.argsort(y // TILE_HEIGHT * mask.shape[1] + x // TILE_WIDTH, kind="stable")
    chosen: Array = (y * mask.shape[1] + x)[order].astype(np.int32)
    return chosen


def tile_indices(size: tuple[int, int]) -> int:
    """How many indices a launch over the whole image has."""
    return -(-size[0] // TILE_WIDTH) * -(-size[1] // TILE_HEIGHT) * TILE_WIDTH * TILE_HEIGHT


class Film:
    def __init__(self, tables: SceneTables, camera: Camera, settings: Settings, seed: int, aux: bool) -> None:
        _check_fits(settings.size, aux)
        self._tables, self._backend, self.settings = tables, tables.backend, settings
        self.backend_name = tables.backend.name
        self._kernel = INTEGRATORS[settings.integrator]
        self.seconds = 0.0
        """The time spent in launches, and in learning the path guiding."""
        count = settings.size[0] * settings.size[1]
        self._pixels, self._counts = (
            self._backend.zeros(Pixel, count),
            self._backend.zeros(Long, COUNT_ROWS * COUNT_STRIDE),
        )
        self._aux = self._backend.zeros(AuxSums, count) if aux else None
        job = self._job = new_table(RenderJob, 1)
        job["world"], job["view"] = tables.world, view_record(camera, settings.size, settings.filter, tables.center)
        self._variant = view_variant(tables, job["view"])
        job["pixels"], job["counts"] = self._pixels.address, self._counts.address
        job["aux"], job["has_aux"] = self._aux.address if self._aux else 0, aux
        job["seed"], job["clamp"] = seed, settings.clamp or np.inf
        job["max_bounces"], job["roulette_after"] = settings.max_bounces, settings.roulette_after
        job["hides_background"] = settings.transparent
        self._options = self._backend.upload(integrator_options(settings))
        job["options"], self._seed = self._options.address, seed
        self._has_to_learn = settings.guiding and settings.integrator == "path" and settings.max_bounces > 0
        if self._has_to_learn:
            from .guiding import prepare_learning

            prepare_learning(tables, job["view"])
        self._backend.prepare(GUIDED_PATH if self._has_to_learn else self._kernel, self._variant)

    def learn(self, working: Callable[[], None] = lambda: None) -> None:
        """Learns the path guiding, once, before the first sample. If `working` raises, the next call starts again."""
        if not self._has_to_learn:
            return
        from .guiding import guidance_for

        job, began = self._job, time.perf_counter()
        try:
            self._learned = guidance_for(self._tables, job["view"], self.settings.max_bounces, self._seed, working)
        finally:
            self.seconds += time.perf_counter() - began
        if self._learned.record:
            self._kernel, job["options"] = GUIDED_PATH, self._learned.record.address
        self._backend.prepare(self._kernel, self._variant)
        self._has_to_learn = False

    def add_samples(
        self, first: int, stop: int, progress: Callable[[float], None] | None = None, chosen: Array | None = None
    ) -> None:
        """Adds samples `first` to `stop` to every pixel, or to the `chosen` ones, each given as y * width + x.

        `progress` is called with the fraction that is done. If it raises, each pixel's sums still match its sample
        count.
        """
        self.learn()
        job, count = self._job.copy(), tile_indices(self.settings.size)
        if chosen is not None:
            listed = self._backend.upload(np.asarray(chosen, np.int32))
            job["chosen"], job["has_chosen"], count = listed.address, 1, len(chosen)
        done, began = 0, time.perf_counter()

        def report(samples: int) -> None:
            nonlocal done
            done += samples
            if progress:
                progress(done / (count * (stop - first)))

        try:
            self._backend.add_samples(self._kernel, self._variant, job, count, range(first, stop), report)
        finally:
            self.seconds += time.perf_counter() - began

    def sums(self) -> Sums:
        shape = self.settings.size[::-1]
        pixels = self._backend.download(self._pixels).reshape(shape)
        counts = self._backend.download(self._counts).reshape(COUNT_ROWS, COUNT_STRIDE).sum(axis=0)[: len(Count)]
        color = pixels["color"].astype(np.float64) + pixels["color_low"]
        sums = Sums(color, pixels["samples"].copy(), pixels["covered"].copy(), counts, None, None, None)
        if self._aux is None:
            return sums
        aux = self._backend.download(self._aux).reshape(shape)
        albedo, normal, squares = (aux[name].astype(np.float64) for name in ("albedo", "normal", "squares"))
        return sums._replace(albedo=albedo, normal=normal, squares=squares + aux["squares_low"])

"""An image in the making: sums of samples on a backend, to which any range of samples can be added."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable

import numpy as np

from ..backends.base import Array, Backend
from ..kernels.integrators.entries import INTEGRATORS
from ..kernels.integrators.path import GUIDED_PATH
from ..kernels.lang import Kernel
from ..kernels.layout.render import TILE_HEIGHT, TILE_WIDTH
from ..scene import Camera, Settings
from ..tables import SceneTables
from ..tables.view import tile_indices, view_record, view_variant
from .catchers import CatcherLayers, has_catchers
from .jobs import SampleJob
from .sums import Sums, check_fits

log = logging.getLogger("gpurt")
LEAST_GUIDED_PIXELS = 2**14
"""A smaller picture is not guided automatically. Learning would take too large a share of its time."""


def has_grid(settings: Settings) -> bool:
    """Whether samples lie on a grid of `spp` cells, so that where each is depends on how many there are."""
    return settings.integrator != "path" and settings.sampling in ("regular", "jittered")


def first_guided_sample(settings: Settings, backend: Backend) -> float:
    """The index from which samples may be guided, or infinity.

    Automatic guiding starts at a fixed index, so that a short render pays nothing for it, and is the start of a longer
    one. It stays off with `clamp`, where it would change what the picture converges to.
    """
    if settings.integrator != "path" or settings.max_bounces == 0:
        return math.inf
    if settings.guiding:
        return 0
    is_suited = settings.clamp is None and settings.max_bounces > 1 and math.prod(settings.size) >= LEAST_GUIDED_PIXELS
    return backend.unguided_samples if settings.auto_guiding and is_suited else math.inf


def in_tile_order(mask: Array) -> Array:
    """The pixels where `mask` is true, as y * width + x, in the order in which a whole launch would meet them."""
    y, x = np.nonzero(mask)
    order = np.argsort(y // TILE_HEIGHT * mask.shape[1] + x // TILE_WIDTH, kind="stable")
    chosen: Array = (y * mask.shape[1] + x)[order].astype(np.int32)
    return chosen


class Film:
    def __init__(self, tables: SceneTables, camera: Camera, settings: Settings, seed: int, aux: bool) -> None:
        check_fits(settings.size, aux)
        self._tables, self._backend, self.settings = tables, tables.backend, settings
        self.backend_name = tables.backend.name
        self._kernel = INTEGRATORS[settings.integrator]
        self.seconds = 0.0
        """The time spent in launches, and in learning the path guiding."""
        view = view_record(camera, settings.size, settings.filter, tables.center)
        self._samples = SampleJob(tables, view, settings, seed, aux)
        self._job, self._variant = self._samples.record, view_variant(tables, view)
        self._catchers = CatcherLayers(tables, self._samples, settings) if has_catchers(tables, settings) else None
        self._guided_from = first_guided_sample(settings, self._backend)
        self._has_to_learn, self._guidance = self._guided_from < math.inf, 0
        self._compile_seconds = 0.0
        if self._guided_from == 0:
            self._prepare_guiding()
        if self._guided_from > 0 or self._catchers:
            self._prepare(self._kernel)

    def _prepare(self, kernel: Kernel) -> None:
        self._compile(lambda: self._backend.prepare(kernel, self._variant))

    def _prepare_guiding(self) -> None:
        from .guiding import prepare_learning

        self._compile(lambda: prepare_learning(self._tables, self._job["view"]))
        self._prepare(GUIDED_PATH)

    def _compile(self, work: Callable[[], None]) -> None:
        began = time.perf_counter()
        try:
            work()
        finally:
            self._compile_seconds += time.perf_counter() - began

    @property
    def compile_seconds(self) -> float:
        """The time spent compiling so far. `seconds` leaves it out."""
        return self._compile_seconds

    def samples_before_learning(self, first: int) -> float:
        """How many samples can be added from `first` on with no call of `learn`."""
        return self._guided_from - first if self._has_to_learn else math.inf

    def learn(self, stop: int, working: Callable[[], None] = lambda: None) -> None:
        """Learns the path guiding, once, if the samples before `stop` may need it.

        If `working` raises, the next call starts again.
        """
        if not self._has_to_learn or stop <= self._guided_from:
            return
        from .guiding import guidance_for, is_worth_guiding

        job, tables, is_automatic = self._job, self._tables, not self.settings.guiding
        began = time.perf_counter() - self._compile_seconds
        try:
            if not is_automatic or is_worth_guiding(tables, job, working, self._prepare):
                if is_automatic:
                    log.info("guiding paths from sample %d on, as a trial says that it helps", self._guided_from)
                self._prepare_guiding()
                seed, max_bounces = int(job["seed"][0]), self.settings.max_bounces
                self._learned = guidance_for(tables, job["view"], max_bounces, seed, is_automatic, working)
                self._guidance = self._learned.record.address if self._learned.record else 0
        finally:
            self.seconds += time.perf_counter() - self._compile_seconds - began
        if not self._guidance:
            self._guided_from = math.inf
            self._prepare(self._kernel)
        self._has_to_learn = False

    def add_samples(
        self, first: int, stop: int, progress: Callable[[float], None] | None = None, chosen: Array | None = None
    ) -> None:
        """Adds samples `first` to `stop` to every pixel, or to the `chosen` ones, each given as y * width + x.

        `progress` is called with the fraction that is done. If it raises, each pixel's sums still match its sample
        count.
        """
        self.learn(stop)
        job, count = self._job.copy(), tile_indices(self.settings.size)
        if chosen is not None:
            listed = self._backend.upload(np.asarray(chosen, np.int32))
            job["chosen"], job["has_chosen"], count = listed.address, 1, len(chosen)
        done, began = 0, time.perf_counter()

        def report(samples: int) -> None:
            nonlocal done
            done += samples
            if progress:
                progress(done / (count * (stop - first) * (3 if self._catchers else 1)))

        middle = int(min(stop, max(first, self._guided_from)))
        if self._catchers:
            self._catchers.expect(first)
        try:
            self._backend.add_samples(self._kernel, self._variant, job, count, range(first, middle), report)
            job["options"] = self._guidance
            self._backend.add_samples(GUIDED_PATH, self._variant, job, count, range(middle, stop), report)
            if self._catchers:
                self._catchers.add_samples(job, count, range(first, stop), report)
        finally:
            self.seconds += time.perf_counter() - began

    def sums(self) -> Sums:
        sums = self._samples.sums()
        return self._catchers.added_to(sums) if self._catchers else sums

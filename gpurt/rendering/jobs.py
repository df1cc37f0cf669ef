"""The job of a render kernel, and the memory in which it sums its samples."""

from __future__ import annotations

import numpy as np

from ..backends.base import Array, new_table
from ..kernels.lang import Long
from ..kernels.layout.render import COUNT_ROWS, COUNT_STRIDE, AuxSums, Count, Pixel, RenderJob
from ..scene import Settings
from ..tables import SceneTables
from ..tables.integrators import integrator_options
from .sums import Sums


class SampleJob:
    """`record` is a `RenderJob` for the image that `view` gives the size of. It points into this object's memory."""

    def __init__(self, tables: SceneTables, view: Array, settings: Settings, seed: int, aux: bool) -> None:
        backend = self._backend = tables.backend
        self._shape = int(view["height"][0]), int(view["width"][0])
        count = self._shape[0] * self._shape[1]
        self.pixels, self.aux = backend.zeros(Pixel, count), backend.zeros(AuxSums, count) if aux else None
        self._counts = backend.zeros(Long, COUNT_ROWS * COUNT_STRIDE)
        self._options = backend.upload(integrator_options(settings))
        job = self.record = new_table(RenderJob, 1)
        job["world"], job["view"], job["options"] = tables.world, view, self._options.address
        job["pixels"], job["counts"] = self.pixels.address, self._counts.address
        job["aux"], job["has_aux"] = self.aux.address if self.aux else 0, aux
        job["seed"], job["clamp"] = seed, settings.clamp or np.inf
        job["max_bounces"], job["roulette_after"] = settings.max_bounces, settings.roulette_after
        job["hides_background"] = settings.transparent

    def counts(self) -> Array:
        """Indexed by `Count`."""
        totals: Array = self._backend.download(self._counts).reshape(COUNT_ROWS, COUNT_STRIDE).sum(axis=0)
        return totals[: len(Count)]

    def sample_counts(self) -> Array:
        counts: Array = self._backend.download(self.pixels)["samples"].copy()
        return counts

    def sums(self) -> Sums:
        pixels = self._backend.download(self.pixels).reshape(self._shape)
        color = pixels["color"].astype(np.float64) + pixels["color_low"]
        sums = Sums(color, pixels["samples"].copy(), pixels["covered"].copy(), self.counts(), None, None, None)
        if self.aux is None:
            return sums
        aux = self._backend.download(self.aux).reshape(self._shape)
        albedo, normal, squares = (aux[name].astype(np.float64) for name in ("albedo", "normal", "squares"))
        return sums._replace(albedo=albedo, normal=normal, squares=squares + aux["squares_low"])

"""Shadow catchers, by differential rendering (Debevec, "Rendering Synthetic Objects into Real Scenes").

The catchers are rendered twice with the same samples: in the whole scene, and with nothing else but its lights. Where
the objects change nothing, the two are equal, noise included, and the picture is exactly clear.
"""

from __future__ import annotations

import numpy as np

from ..backends.base import Array, Progress
from ..kernels.flags import CATCHERS
from ..kernels.integrators.entries import INTEGRATORS
from ..kernels.layout.render import Count, Layer
from ..scene import Settings
from ..tables import SceneTables
from ..tables.view import view_variant
from .jobs import SampleJob
from .sums import Sums


def has_catchers(tables: SceneTables, settings: Settings) -> bool:
    return settings.transparent and CATCHERS in tables.features


class CatcherLayers:
    """The two renders of the catchers, which follow that of the `objects`, sample for sample."""

    def __init__(self, tables: SceneTables, objects: SampleJob, settings: Settings) -> None:
        view, seed = objects.record["view"], int(objects.record["seed"][0])
        self._backend, self._kernel = tables.backend, INTEGRATORS[settings.integrator]
        self._objects, self._variant = objects, view_variant(tables, view)
        self._layers = [SampleJob(tables, view, settings, seed, objects.aux is not None) for _ in range(2)]
        objects.record["layer"] = Layer.OBJECTS
        for is_alone, layer in enumerate(self._layers):
            layer.record["layer"], layer.record["world"]["catchers_only"] = Layer.CATCHERS, is_alone
        self._unfinished: tuple[int, Array] | None = None
        """The first sample of a range that the objects have begun, and each pixel's count before it."""

    def expect(self, first: int) -> None:
        """Call it before the objects get samples from `first` on."""
        self._catch_up()
        self._unfinished = first, self._objects.sample_counts()

    def add_samples(self, like: Array, count: int, samples: range, done: Progress) -> None:
        """Take the samples that the objects have just taken with the job `like`."""
        for layer in self._layers:
            job = layer.record.copy()
            job["chosen"], job["has_chosen"] = like["chosen"], like["has_chosen"]
            self._backend.add_samples(self._kernel, self._variant, job, count, samples, done)
        self._unfinished = None

    def _catch_up(self) -> None:
        """After an interruption, give each pixel the samples that the objects have there."""
        if self._unfinished is None:
            return
        first, before = self._unfinished
        stops = first + self._objects.sample_counts() - before
        for layer in self._layers:
            starts, job = first + layer.sample_counts() - before, layer.record.copy()
            for start, stop in np.unique(np.column_stack([starts, stops])[starts < stops], axis=0).tolist():
                chosen = self._backend.upload(np.flatnonzero((starts == start) & (stops == stop)).astype(np.int32))
                job["chosen"], job["has_chosen"] = chosen.address, 1
                self._backend.add_samples(
                    self._kernel, self._variant, job, chosen.shape[0], range(start, stop), _ignore
                )
        self._unfinished = None

    def added_to(self, objects: Sums) -> Sums:
        self._catch_up()
        whole, alone = (layer.sums() for layer in self._layers)
        counts = objects.counts + whole.counts + alone.counts
        counts[Count.CAMERA], counts[Count.CAMERA_HITS] = (
            objects.counts[Count.CAMERA],
            (objects.covered + whole.covered).sum(),
        )
        if whole.squares is not None and alone.squares is not None:
            objects = objects._replace(lost_squares=alone.squares - whole.squares)
        return objects._replace(counts=counts, catching=whole.covered, caught=whole.color, unshadowed=alone.color)


def _ignore(_: int) -> None:
    pass


def catcher_overlay(caught: Array, unshadowed: Array) -> tuple[Array, Array]:
    """The premultiplied colour and the alpha that, laid over the mean colour `unshadowed`, give `caught`.

    Alpha is the least that does so with a colour from 0 to alpha, since 8-bit files can hold no other.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        darker = np.where(caught < unshadowed, 1.0 - caught / unshadowed, 0.0)
        lighter = np.where((caught > unshadowed) & (unshadowed < 1.0), (caught - unshadowed) / (1.0 - unshadowed), 0.0)
    alpha = np.maximum(darker, lighter).max(axis=-1, keepdims=True).clip(0.0, 1.0)
    return np.maximum(0.0, caught - (1.0 - alpha) * unshadowed), alpha[..., 0]

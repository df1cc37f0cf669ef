"""The two ways to share work out: ranges of one picture's samples, and whole frames."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from ..backends.base import Array
from ..rendering.progressive import Limits, Refinement, State, Stopped
from ..rendering.sums import Sums
from .tasks import FilmSpec, SampleRange, WholeFrame
from .workers import Workers

TASK_SECONDS = 2.0
"""Tasks grow until they take this long, or longer if their results would reach the client faster than
`BYTES_PER_SECOND`.
"""
BYTES_PER_SECOND = 50e6
_SHORTEST_SECONDS = 0.25
_GROWTH = 8


class ClusterAccumulator:
    """Adds up the ranges of samples that workers return.

    They come back in any order. Each waits until all earlier ones are in, so the sums never have a gap.
    """

    def __init__(self, workers: Workers, spec: FilmSpec) -> None:
        self._workers, self._spec = workers, spec
        self._sums = Sums.zeros(spec.settings.size, spec.aux)
        self._paces: dict[str, tuple[int, float]] = {}  # The pixel samples and the seconds of each worker's last task.
        self.seconds = 0.0

    @property
    def backend(self) -> str:
        return self._workers.backend

    def sums(self) -> Sums:
        return self._sums

    def add(self, first: int, stop: int, chosen: Array | None, refinement: Refinement) -> None:
        pixels = math.prod(self._spec.settings.size) if chosen is None else len(chosen)
        issued, began = first, time.perf_counter() - self.seconds
        waiting: dict[int, tuple[int, Sums]] = {}

        def next_task(worker: str) -> SampleRange | None:
            nonlocal issued
            if issued == stop:
                return None
            start, issued = issued, issued + self._length(worker, stop - issued, pixels, refinement.seconds_left())
            return SampleRange(self._spec, start, issued, chosen)

        def poll() -> None:
            refinement.working(pixels * sum(end - start for start, (end, _) in waiting.items()))
            if refinement.seconds_left() <= 0.0:
                raise Stopped("time_limit")

        for task, outcome in self._workers.work(next_task, 2, poll):
            assert isinstance(task, SampleRange) and outcome.sums is not None
            self._paces[outcome.worker] = (task.stop - task.first) * pixels, max(outcome.seconds, 1e-6)
            _join(waiting, task.first, task.stop, outcome.sums)
            if first in waiting:
                end, sums = waiting.pop(first)
                self._sums = self._sums.plus(sums if chosen is None else self._spread(sums, chosen))
                self.seconds, work, first = time.perf_counter() - began, (end - first) * pixels, end
                refinement.settled(work, chosen is None)
                if first == stop:
                    return

    def _length(self, worker: str, left: int, pixels: int, seconds_left: float) -> int:
        """The samples per pixel of a worker's next task.

        Tasks shrink toward the end, so that all workers finish together.
        """
        if worker not in self._paces:
            return 1
        workers, (work, seconds) = self._workers.addresses, self._paces[worker]
        rates = [done / taken for done, taken in (self._paces.get(other, (work, seconds)) for other in workers)]
        sent = len(workers) * pixels * (56 if self._spec.aux else 20)
        remaining = left * pixels / sum(rates)
        aim = min(max(TASK_SECONDS, sent / BYTES_PER_SECOND), max(remaining / 3, min(remaining, _SHORTEST_SECONDS)))
        aim = min(aim, max(0.0, seconds_left) / 3)
        return max(1, min(left, math.ceil(min(aim * work / seconds, _GROWTH * work) / pixels)))

    def _spread(self, sums: Sums, chosen: Array) -> Sums:
        """From a row for each chosen pixel to the whole picture."""
        width, height = self._spec.settings.size

        def spread(rows: Array) -> Array:
            whole = np.zeros((height * width, *rows.shape[1:]), rows.dtype)
            whole[chosen] = rows
            return whole.reshape(height, width, *rows.shape[1:])

        return sums.per_pixel(spread)


def _join(waiting: dict[int, tuple[int, Sums]], first: int, stop: int, sums: Sums) -> None:
    """Adds a range to `waiting`, merged with its neighbours, so that results do not pile up behind a slow worker."""
    if stop in waiting:
        stop, later = waiting.pop(stop)
        sums = sums.plus(later)
    for start, (end, earlier) in waiting.items():
        if end == first:
            first, sums = start, earlier.plus(sums)
            break
    waiting[first] = stop, sums


def whole_frames(
    workers: Workers,
    specs: Sequence[FilmSpec],
    limits: Limits,
    progress: Callable[[float], None] | None,
    stop: threading.Event | None,
) -> Iterator[tuple[State, str]]:
    """Yields each frame's state and the reason it stopped, in order.

    No worker runs far ahead of the next frame to be yielded.
    """
    issued = given = 0
    waiting: dict[int, tuple[State, str]] = {}

    def next_task(_: str) -> WholeFrame | None:
        nonlocal issued
        if issued >= min(len(specs), given + 4 * len(workers.addresses)):
            return None
        issued += 1
        return WholeFrame(specs[issued - 1], issued - 1, limits)

    def poll() -> None:
        if stop and stop.is_set():
            raise Stopped("stop")

    with suppress(Stopped):
        for task, outcome in workers.work(next_task, 1, poll):
            assert isinstance(task, WholeFrame) and outcome.sums is not None
            waiting[task.number] = State(outcome.sums, outcome.seconds), outcome.stopped_by
            if progress:
                progress((given + len(waiting)) / len(specs))
            while given in waiting:
                poll()
                given += 1
                yield waiting.pop(given - 1)

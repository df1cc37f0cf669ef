"""Progressive rendering: adding samples in iterations until a limit is met.

A pixel with a count of n always holds exactly its first n samples, however the render was divided, distributed or
stopped.
"""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..backends.base import Array
from .film import Film, in_tile_order
from .noise import FEWEST_SAMPLES, next_review, noise_level, samples_needed
from .sums import Sums

ITERATION_SECONDS = 1.0
"""Iterations grow until each takes about this long."""


@dataclass(frozen=True)
class Limits:
    """The first to be met ends a render. With `adaptive`, samples go where they best bring `noise` down."""

    spp: int
    time_limit: float | None = None
    noise: float | None = None
    adaptive: bool = False


class State(NamedTuple):
    """All that a render needs to resume.

    `goals` are the per-pixel sample counts that an adaptive render was working toward.
    """

    sums: Sums
    seconds: float
    goals: Array | None = None


class Stopped(Exception):
    """Raised to end a render early without an error. Its argument is the reason, which becomes `Stats.stopped_by`."""


class Accumulator(Protocol):
    """Where samples are taken: on a backend, or on a cluster."""

    @property
    def seconds(self) -> float: ...

    @property
    def backend(self) -> str: ...

    def add(self, first: int, stop: int, chosen: Array | None, refinement: Refinement) -> None:
        """Add samples `first` to `stop`, a few at a time, telling `refinement` of its work."""

    def sums(self) -> Sums: ...


class LocalAccumulator:
    """Adds samples to a film in iterations that start short, so that a whole picture is ready early.

    Each iteration multiplies the samples so far by at most `growth`. With None, for when nobody needs an early picture,
    each range is one iteration.
    """

    def __init__(self, film: Film, growth: int | None) -> None:
        self._film, self._growth, self.backend = film, growth, film.backend_name
        self._taken, self._cost = 0, 0.0  # Pixel samples so far, and the seconds that one took lately.

    @property
    def seconds(self) -> float:
        return self._film.seconds

    def sums(self) -> Sums:
        return self._film.sums()

    def add(self, first: int, stop: int, chosen: Array | None, refinement: Refinement) -> None:
        pixels = math.prod(self._film.settings.size) if chosen is None else len(chosen)
        if self._growth is None:
            self._learn(stop, refinement)
            self._iterate(first, stop - first, chosen, pixels, refinement)
            return
        while first < stop:
            self._learn(first + 1, refinement)
            cost, left = max(self._cost * pixels, 1e-9), refinement.seconds_left()
            if left < cost:
                raise Stopped("time_limit")
            fitting = int(min(ITERATION_SECONDS, left) / cost)
            count = max(1, min(stop - first, fitting, (self._growth - 1) * self._taken // pixels))
            count = int(min(count, self._film.samples_before_learning(first)))
            self._iterate(first, count, chosen, pixels, refinement)
            first += count

    def _learn(self, stop: int, refinement: Refinement) -> None:
        """Automatic guiding may compile kernels partway through a render. A time limit does not count that."""
        compiled = self._film.compile_seconds

        def working() -> None:
            nonlocal compiled
            refinement.extend(self._film.compile_seconds - compiled)
            compiled = self._film.compile_seconds
            refinement.working()
            if refinement.seconds_left() < 0.0:
                raise Stopped("time_limit")

        self._film.learn(stop, working)
        refinement.extend(self._film.compile_seconds - compiled)

    def _iterate(self, first: int, count: int, chosen: Array | None, pixels: int, refinement: Refinement) -> None:
        before, work = self._film.seconds, count * pixels
        self._film.add_samples(first, first + count, lambda share: refinement.working(share * work), chosen)
        self._taken, self._cost = self._taken + work, (self._film.seconds - before) / work
        refinement.settled(work, chosen is None)


class Refinement:
    """Decides which samples to take next, and when to end.

    `on_iteration` is called whenever the state can be read. It is told whether the picture is worth showing, which it
    is if all pixels gained samples, or if a second has passed. It may raise `Stopped`.
    """

    def __init__(
        self,
        accumulator: Accumulator,
        size: tuple[int, int],
        limits: Limits,
        earlier: State | None = None,
        *,
        on_iteration: Callable[[Refinement, bool], None] | None = None,
        progress: Callable[[float], None] | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        self._accumulator, self._size, self._limits, self._earlier = accumulator, size, limits, earlier
        self._on_iteration, self._progress, self._stop = on_iteration, progress, stop
        self._goals = earlier.goals if earlier and limits.adaptive else None
        self._done = int(np.minimum(earlier.sums.samples, limits.spp).sum(dtype=np.int64)) if earlier else 0
        self._blank = int((earlier.sums.samples == 0).sum()) if earlier else math.prod(size)
        self._share = 0.0
        self._began = self._shown_at = time.perf_counter()

    def state(self) -> State:
        sums, seconds = self._accumulator.sums(), self._accumulator.seconds
        if self._earlier:
            sums, seconds = self._earlier.sums.plus(sums), self._earlier.seconds + seconds
        return State(sums, seconds, self._goals)

    def seconds_left(self) -> float:
        """No time limit holds until every pixel has a sample."""
        if self._limits.time_limit is None or self._blank:
            return math.inf
        return self._began + self._limits.time_limit - time.perf_counter()

    def extend(self, seconds: float) -> None:
        """Leave this much time out of the time limit."""
        self._began += seconds

    def working(self, unsettled: float = 0.0) -> None:
        """Reports progress and checks for a stop.

        Call it often, with the pixel samples taken since the last `settled`.
        """
        if self._stop is not None and self._stop.is_set():
            raise Stopped("stop")
        if self._progress:
            by_count = (self._done + unsettled) / (self._limits.spp * math.prod(self._size))
            by_time = (time.perf_counter() - self._began) / (self._limits.time_limit or math.inf)
            self._share = min(1.0, max(self._share, by_count, by_time))
            self._progress(self._share)

    def settled(self, samples: int, is_whole: bool) -> None:
        """Called when this many more pixel samples are in the sums, and nothing is adding to them."""
        # Pixels without a sample always come first, all in one iteration.
        self._done, self._blank = self._done + samples, 0
        is_news = is_whole or time.perf_counter() - self._shown_at > ITERATION_SECONDS
        if self._on_iteration:
            self._on_iteration(self, is_news)
        if is_news:
            self._shown_at = time.perf_counter()

    def run(self) -> str:
        """Renders until a limit is met, and returns the reason for which it ended."""
        try:
            self.working()
            if self._earlier is None and self._limits.noise is None:
                self._accumulator.add(0, self._limits.spp, None, self)
                reason = "spp"
            else:
                reason = self._run_in_rounds()
        except Stopped as stopped:
            reason = stopped.args[0]
        if self._progress and reason not in ("stop", "callback") and self._share < 1.0:
            self._progress(1.0)
        return reason

    def _run_in_rounds(self) -> str:
        spp = self._limits.spp
        held = self._earlier.sums.samples if self._earlier else np.zeros(self._size[::-1], np.int32)
        goals = self._goals
        while True:
            if goals is not None:
                goals = np.minimum(goals, spp)
                self._bring(held, goals)
                held = np.maximum(held, goals)
            goals = self._next_goals(held)
            if not (goals > held).any():
                return "noise"
            if not (np.minimum(goals, spp) > held).any():
                return "spp"
            self._goals = goals if self._limits.adaptive else None

    def _next_goals(self, held: Array) -> Array:
        """The counts that the pixels need next, were there no limit on samples."""
        level, least = self._limits.noise, held.min(keepdims=True)
        if level is None:
            return np.full_like(held, self._limits.spp + 1)
        is_due = next_review(least - 1) == least
        if not (is_due or (self._limits.adaptive and least > FEWEST_SAMPLES)):
            return np.broadcast_to(next_review(least), held.shape)
        sums = self.state().sums
        found = noise_level(sums) or 0.0
        self._share = max(self._share, (level / max(found, level)) ** 2)
        if found <= level:
            return held
        if self._limits.adaptive:
            return np.where(held < samples_needed(sums, level), next_review(held), held)
        return np.broadcast_to(next_review(least), held.shape)

    def _bring(self, held: Array, goals: Array) -> None:
        """Adds samples until each pixel's count goes from `held` to `goals`.

        The pixels that are furthest behind go first.
        """
        behind = goals > held
        for first, stop in itertools.pairwise(np.union1d(held[behind], goals[behind]).tolist()):
            mask = (held <= first) & (goals >= stop)
            if mask.any():
                self._accumulator.add(first, stop, None if mask.all() else in_tile_order(mask), self)

"""How much work goes into one launch on a GPU.

A launch cannot be interrupted, and a display's watchdog ends one after about two seconds, so launches are kept short.
But threads that the device holds at once run side by side: a launch of fewer is no shorter, and leaves the rest of the
device idle. So a launch never has fewer than that. When it is still too long, each of its threads takes fewer samples.
"""

from __future__ import annotations

LAUNCH_SECONDS = 0.05
"""What a launch aims to take. It is far below the watchdog's limit, as one part of an image may cost far more."""
MOST_THREADS = 1 << 20
GROWTH = 4
"""The most by which a launch exceeds the one that it was sized from."""


class Pacer:
    """Sizes each launch from the time of the one before. Work is counted as threads times samples."""

    def __init__(self, resident_threads: int) -> None:
        self.resident_threads = self._work = resident_threads

    def threads(self, left: int, samples: int) -> int:
        """How many of the `left` indices to take next, when each needs `samples`. It is a whole number of waves.

        A last part that would not fill the device is taken too.
        """
        waves = max(1, min(self._work // samples, MOST_THREADS) // self.resident_threads)
        return left if left < (waves + 1) * self.resident_threads else waves * self.resident_threads

    def samples(self, threads: int, left: int) -> int:
        """How many of their `left` samples these threads take in the next launch."""
        return max(1, min(left, self._work // max(threads, self.resident_threads)))

    def took(self, threads: int, samples: int, seconds: float) -> None:
        work = max(threads, self.resident_threads) * samples
        fitting = int(work * LAUNCH_SECONDS / max(seconds, 1e-6))
        # A small launch that ends early, such as the last of an image, is no reason to shrink.
        self._work = min(fitting, max(GROWTH * work, self._work))

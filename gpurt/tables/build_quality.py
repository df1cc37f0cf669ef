"""When a scene's trees are worth the thorough build.

It takes about five times as long as the quick one, and saves about a tenth of the time of tracing. So trees start out
quick, and are built again once enough rays have been asked for, since the meshes last changed, to repay that.
"""

from __future__ import annotations

QUALITIES = ("auto", "quick", "thorough")
LEAST_TRIANGLES = 1000
"""Smaller scenes gain next to nothing."""
_SECONDS_A_TRIANGLE, _LEAST_SECONDS = 25e-6, 2.0
"""The tracing that repays a thorough build. The second also covers compiling the builder."""


class BuildQuality:
    """`rays_per_second` is the backend's rough speed. No clock is read, so a script always gets the same trees."""

    def __init__(self, quality: str, rays_per_second: float) -> None:
        self._quality, self._rays_per_second = quality, rays_per_second
        self._rays = self._enough = float("inf")
        self.is_due = False

    @property
    def starts_thorough(self) -> bool:
        return self._quality == "thorough"

    def restart(self, triangles: int) -> None:
        """Call it when trees over this many triangles were built or refitted. With 0, they are final."""
        may_improve = self._quality == "auto" and triangles >= LEAST_TRIANGLES
        seconds = _LEAST_SECONDS + _SECONDS_A_TRIANGLE * triangles if may_improve else float("inf")
        self._rays, self._enough, self.is_due = 0.0, seconds * self._rays_per_second, False

    def expect(self, rays: float, seconds: float | None = None) -> None:
        """Count rays that are about to be traced, or as many of them as fit in `seconds`."""
        self._rays += rays if seconds is None else min(rays, seconds * self._rays_per_second)
        self.is_due = self._rays >= self._enough

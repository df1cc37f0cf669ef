"""From sums of samples to a frame."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..backends.base import Array
from ..kernels.layout.render import Count
from ..scene import Settings
from .film import Sums
from .frame import Frame, Stats

FILTERED_PASSES = ("color", "alpha", "albedo", "variance")
"""Means over a pixel's samples. `variance` is that of the mean colour, were the samples independent."""


def needs_aux(passes: Collection[str]) -> bool:
    return "albedo" in passes or "variance" in passes


def resolve(sums: Sums, settings: Settings, passes: Collection[str], backend: str, seconds: float) -> Frame:
    """A frame with the colour and those of `passes` that are filtered."""
    samples = np.maximum(sums.samples, 1)[..., None]
    means: dict[str, Array] = {"color": sums.color / samples}
    if "alpha" in passes or settings.transparent:
        means["alpha"] = sums.covered / samples[..., 0]
    if "albedo" in passes and sums.albedo is not None:
        means["albedo"] = sums.albedo / samples
    if "variance" in passes and sums.squares is not None:
        means["variance"] = np.maximum(0.0, sums.squares / samples - means["color"] ** 2) / np.maximum(samples - 1, 1)
    rays = {kind.name.lower(): int(sums.counts[kind]) for kind in Count if kind != Count.DROPPED}
    stats = Stats(backend, seconds, int(sums.samples.sum(dtype=np.int64)), rays, int(sums.counts[Count.DROPPED]))
    return Frame({name: mean.astype(np.float32) for name, mean in means.items()}, stats, settings)

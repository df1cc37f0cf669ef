"""From sums of samples to a frame."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..backends.base import Array
from ..kernels.layout.render import Count
from ..scene import Settings
from .catchers import catcher_overlay
from .denoising import denoised, denoised_alike
from .frame import Frame, Stats
from .sums import Sums

FILTERED_PASSES = ("color", "alpha", "albedo", "variance")
"""Means over a pixel's samples. `variance` is that of the mean colour, were the samples independent."""


def needs_aux(passes: Collection[str]) -> bool:
    return "albedo" in passes or "variance" in passes


def stats_of(counts: Array, samples: int, backend: str, seconds: float) -> Stats:
    rays = {kind.name.lower(): int(counts[kind]) for kind in Count if kind != Count.DROPPED}
    return Stats(backend, seconds, samples, rays, int(counts[Count.DROPPED]))


def _add_catchers(means: dict[str, Array], sums: Sums, denoise: bool) -> None:
    assert sums.catching is not None and sums.caught is not None and sums.unshadowed is not None
    catching = np.maximum(sums.catching, 1)[..., None]
    caught, unshadowed = sums.caught / catching, sums.unshadowed / catching
    if denoise:
        caught, unshadowed = denoised_alike(caught, unshadowed)
    (color, alpha), share = catcher_overlay(caught, unshadowed), sums.catching / np.maximum(sums.samples, 1)
    means["color"], means["alpha"] = means["color"] + color * share[..., None], means["alpha"] + alpha * share
    if "variance" in means:
        means["variance"] += sums.shadow_variance() / np.maximum(sums.samples - 1, 1)[..., None]


def resolve(
    sums: Sums, settings: Settings, passes: Collection[str], backend: str, seconds: float, denoise: bool = False
) -> Frame:
    """A frame with the colour and those of `passes` that are filtered."""
    samples = np.maximum(sums.samples, 1)[..., None]
    means: dict[str, Array] = {"color": sums.color / samples}
    if "alpha" in passes or settings.transparent:
        means["alpha"] = sums.covered / samples[..., 0]
    if "albedo" in passes and sums.albedo is not None:
        means["albedo"] = sums.albedo / samples
    if "variance" in passes and sums.squares is not None:
        means["variance"] = np.maximum(0.0, sums.squares / samples - means["color"] ** 2) / np.maximum(samples - 1, 1)
    if denoise:
        means["color"] = denoised(sums)
    if sums.catching is not None:
        _add_catchers(means, sums, denoise)
    stats = stats_of(sums.counts, int(sums.samples.sum(dtype=np.int64)), backend, seconds)
    return Frame({name: mean.astype(np.float32) for name, mean in means.items()}, stats, settings)

"""Estimates a picture's noise from the variance of its own samples.

The measure is the relative squared error, (picture - truth)^2 / (truth^2 + 0.01), averaged over the channels. The
estimate assumes independent samples. They are in fact stratified, so it errs on the high side.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backends.base import Array
from .sums import Sums

EPSILON = 0.01
"""Stops near-black pixels, whose noise nobody sees, from dominating the relative error."""
FEWEST_SAMPLES = 16
"""The least samples per pixel at which the noise is judged."""
REACH = 2
"""A pixel's variance is averaged with its neighbours' within this radius.

Alone, a pixel that has not yet sampled a rare bright path would look converged.
"""


def squared_errors(sums: Sums) -> Array:
    """Each pixel's expected relative squared error."""
    assert sums.squares is not None
    samples = np.maximum(sums.samples, 2)[..., None]
    with np.errstate(all="ignore"):
        mean = sums.color / samples
        variance = np.maximum(0.0, sums.squares / samples - np.square(mean))
        if sums.caught is not None:  # A shadow's noise is judged as it would be on an opaque floor.
            mean, variance = mean + sums.caught / samples, variance + sums.shadow_variance()
        relative = variance / (np.square(mean) + EPSILON)
        # A square that overflowed float32 means that one sample outweighs all the others, so the relative error is 1.
        errors: Array = np.nan_to_num(relative.sum(axis=-1) / (3 * (samples[..., 0] - 1)), nan=1.0, posinf=1.0)
    return errors


def noise_level(sums: Sums) -> float | None:
    """The whole picture's relative RMS error, if the sums can tell."""
    if sums.squares is None or sums.samples.min() < 2:
        return None
    return math.sqrt(squared_errors(sums).mean())


def samples_needed(sums: Sums, level: float) -> Array:
    """The cheapest counts that give the picture this noise `level`: each in proportion to its pixel's deviation.

    That is Neyman's allocation. Bringing every pixel to the same error would take more samples than uniform sampling.
    """
    variances, side = squared_errors(sums) * sums.samples, 2 * REACH + 1
    padded = np.pad(variances, REACH, mode="symmetric")
    rows = sliding_window_view(padded, side, axis=0).sum(axis=-1)
    deviations = np.sqrt(sliding_window_view(rows, side, axis=1).sum(axis=-1)) / side
    needed: Array = deviations * (np.mean(variances / np.maximum(deviations, 1e-30)) / level**2)
    return needed


def next_review(samples: Array) -> Array:
    """The next count at which noise is judged: 16, 20, 24, 28, 32, 40 and so on, four to each doubling.

    They are fixed, so that where a render ends depends on neither the machine's speed nor any interruption.
    """
    step = 1 << np.maximum(np.frexp(samples)[1] - 3, 0)
    counts: Array = np.maximum((samples // step + 1) * step, FEWEST_SAMPLES).astype(np.int32)
    return counts

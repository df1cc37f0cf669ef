"""Whether a mesh is closed, found in one pass over its edges and without sorting them."""

from __future__ import annotations

import numpy as np

from ..backends.base import Array
from ..kernels.layout.queries import Closedness

_WELD = 2.0**-32
"""Vertices are welded within this fraction of the largest coordinate, so that a seam at sin(2 pi) meets the one at 0.
"""


def _scrambled(keys: Array) -> Array:
    """The finaliser of SplitMix64."""
    keys = (keys ^ (keys >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> 27)) * np.uint64(0x94D049BB133111EB)
    scrambled: Array = keys ^ (keys >> 31)
    return scrambled


def closedness_of(positions: Array, faces: Array) -> Closedness:
    """Tests closedness by hashing edges, with corners matched by position and not by index.

    If the hashes of the edges that run one way sum to those that run the other, the mesh is closed and consistently
    wound. Failing that, if they cancel under XOR, every edge is used an even number of times, so it is closed.
    """
    if not len(faces):
        return Closedness.NONE
    step = _WELD * 2.0 ** np.ceil(np.log2(max(float(np.abs(positions).max()), 1e-30)))
    keys = np.zeros(len(positions), np.uint64)
    for column in np.rint(positions.T.astype(np.float64) / step).astype(np.int64).view(np.uint64):
        keys = _scrambled(keys + column + np.uint64(1))
    starts = keys[faces]
    ends = np.roll(starts, 1, axis=1)
    edges = _scrambled(_scrambled(np.minimum(starts, ends)) + np.maximum(starts, ends))
    forward, backward = edges[starts < ends], edges[starts > ends]
    if forward.sum() == backward.sum():
        return Closedness.WOUND
    return Closedness.CLOSED if np.bitwise_xor.reduce(forward) == np.bitwise_xor.reduce(backward) else Closedness.OPEN

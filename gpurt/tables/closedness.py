"""Whether a mesh is closed, found in one pass over its edges and without sorting them."""

from __future__ import annotations

import numpy as np

from ..backends.base import Array
from ..kernels.layout.queries import Closedness

_WELD = 2.0**-32
"""Vertices are welded within this fraction of the largest coordinate, so that a seam at sin(2 pi) meets the one at 0.
"""


def scrambled(keys: Array) -> Array:
    """The finaliser of SplitMix64."""
    keys = (keys ^ (keys >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> 27)) * np.uint64(0x94D049BB133111EB)
    mixed: Array = keys ^ (keys >> 31)
    return mixed


def position_keys(positions: Array) -> Array:
    """A hash of each position, so that corners are matched by position and not by index."""
    step = _WELD * 2.0 ** np.ceil(np.log2(max(float(np.abs(positions).max()), 1e-30)))
    keys = np.zeros(len(positions), np.uint64)
    for column in np.rint(positions.T.astype(np.float64) / step).astype(np.int64).view(np.uint64):
        keys = scrambled(keys + column + np.uint64(1))
    return keys


def directed_edges(keys: Array, faces: Array) -> tuple[Array, Array]:
    """For each edge of each face, a hash of its two ends, and its direction: 1, -1, or 0 if it has no length."""
    starts = keys[faces]
    ends = np.roll(starts, 1, axis=1)
    hashes = scrambled(scrambled(np.minimum(starts, ends)) + np.maximum(starts, ends))
    return hashes, (starts < ends).astype(np.int64) - (starts > ends)


def is_wound_by_index(faces: Array, vertex_count: int) -> bool:
    """Whether each edge, as a pair of indices, runs both ways equally often. The mesh is then `WOUND` in any pose."""
    edges, signs = directed_edges(scrambled(np.arange(1, vertex_count + 1, dtype=np.uint64)), faces)
    return bool(edges[signs > 0].sum() == edges[signs < 0].sum())


def closedness_of(positions: Array, faces: Array) -> Closedness:
    """Tests closedness by hashing edges, with corners matched by position and not by index.

    If the hashes of the edges that run one way sum to those that run the other, the mesh is closed and consistently
    wound. Failing that, if they cancel under XOR, every edge is used an even number of times, so it is closed.
    """
    if not len(faces):
        return Closedness.NONE
    edges, signs = directed_edges(position_keys(positions), faces)
    forward, backward = edges[signs > 0], edges[signs < 0]
    if forward.sum() == backward.sum():
        return Closedness.WOUND
    return Closedness.CLOSED if np.bitwise_xor.reduce(forward) == np.bitwise_xor.reduce(backward) else Closedness.OPEN

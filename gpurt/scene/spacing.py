"""How far apart the points of a cloud are, estimated in one pass over them."""

from __future__ import annotations

import numpy as np

from .fields import Array

_NEIGHBOUR = 4
_SAMPLE, _PROBES, _MOST_NEARBY = 2048, 64, 2**16
_HASH_BITS, _HASH_FACTORS = 20, (73856093, 19349663, 83492791)


def _neighbour_distances(probes: Array, points: Array) -> Array:
    """From each probe to its fourth nearest point, or its farthest if there are fewer. Its own place does not count."""
    found = np.zeros(len(probes))
    for row, probe in enumerate(probes):
        squares = np.einsum("ij,ij->i", points - probe, points - probe)
        if len(squares := squares[squares > 0.0]):
            rank = min(_NEIGHBOUR, len(squares)) - 1
            found[row] = np.partition(squares, rank)[rank]
    distances: Array = np.sqrt(found)
    return distances


def _cells(points: Array, corner: Array, size: float) -> Array:
    """A hash of the cube of a grid that each point is in."""
    keys = np.zeros(len(points), np.int64)
    for axis, factor in enumerate(_HASH_FACTORS):
        keys ^= np.floor((points[:, axis] - corner[axis]) / size).astype(np.int64) * factor
    keys &= 2**_HASH_BITS - 1
    return keys


def typical_spacing(points: Array) -> float:
    """The median distance from a point to its fourth nearest neighbour, or 0 if all are in one place.

    A sample's spacing bounds that of the whole. So a probe's neighbours are looked for in one cube of about that size.
    """
    order = np.random.default_rng(0).integers(0, max(1, len(points)), _SAMPLE)
    sample = points if len(points) <= _SAMPLE else points[order]
    probes = sample[:: max(1, len(sample) // _PROBES)]
    coarse = float(np.median(_neighbour_distances(probes, sample))) if len(points) else 0.0
    if len(points) <= _SAMPLE or coarse == 0.0:
        return coarse
    size = max(coarse * (4.0 if len(points) < 16 * _SAMPLE else 1.5), 1e-15 * float(np.abs(sample).max()))
    cells, own = _cells(points, probes[0], size), _cells(probes, probes[0], size)
    is_probed = np.zeros(2**_HASH_BITS, bool)
    is_probed[own] = True
    nearby = np.flatnonzero(is_probed[cells])
    cells = cells[nearby]
    distances = np.concatenate(
        [
            _neighbour_distances(probe[None], points[nearby[cells == cell][:_MOST_NEARBY]])
            for probe, cell in zip(probes, own, strict=True)
        ]
    )
    return float(np.median(np.where(distances > 0.0, distances, coarse)))

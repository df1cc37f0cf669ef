"""Light that has already been scattered, by the air or the ground, anywhere in the atmosphere.

As in Hillaire's "A Scalable and Production Ready Sky and Atmosphere Rendering Technique", it is taken to scatter
evenly, so it depends only on the height and the sun's elevation there. Departure: all orders come from one linear
system over that table, not from a local series. Light then spreads into the Earth's shadow, as it does in twilight.
"""

from __future__ import annotations

import functools

import numpy as np

from ..fields import Array
from .atmosphere import TOP, Medium, amounts_to_sun, bilinear, cells, horizon_cosine, march, medium_of, sun_sines

_LEVELS, _RAYS, _STEPS = 20, 8, 24
_HEIGHTS = TOP * np.linspace(0.0, 1.0, _LEVELS) ** 2
_ELEVATIONS = np.radians([*range(-21, 4), 4, 6, 9, 13, 18, 25, 35, 45, 55, 70, 90])
_AZIMUTHS = (np.arange(6) + 0.5) * (np.pi / 6)


def _level(heights: Array) -> Array:
    return np.asarray(np.sqrt(heights / TOP) * (_LEVELS - 1))


def _column(sines: Array) -> Array:
    return np.asarray(np.interp(sines, np.sin(_ELEVATIONS), np.arange(len(_ELEVATIONS))))


def _spread(places: Array, count: int) -> Array:
    """The weights that interpolate `count` samples, averaged over the last axis of `places`, which they replace."""
    before, after = cells(places.reshape(-1, places.shape[-1]), count)
    rows, size = (before + count * np.arange(len(before))[:, None]).reshape(-1), count * len(before)
    sums = np.bincount(rows, 1.0 - after.reshape(-1), size) + np.bincount(rows + 1, after.reshape(-1), size)
    return np.asarray(sums.reshape(*places.shape[:-1], count) / places.shape[-1])


def _gathering(medium: Medium, height: float, cosines: Array, weights: Array, to_ground: bool) -> Array:
    """The matrix from the table to a weighted sum of the radiance along rays, for each band.

    Its axes are the band, the sun's elevation at the rays' start, and the table's level and elevation. The table's last
    level is the radiance of the ground.
    """
    steps = march(height, cosines, _STEPS, to_ground=to_ground)
    depths = steps.amounts @ medium.extinction + 1e-30
    passed = np.exp(-np.cumsum(depths, axis=1)) * weights[:, None, None]
    seen = passed * np.expm1(depths) * (steps.amounts @ medium.scattering) / depths
    levels = np.zeros((*seen.shape, _LEVELS + 1))
    levels[..., :-1] = seen[..., None] * _spread(_level(steps.heights)[..., None], _LEVELS)[:, :, None]
    levels[:, -1, :, -1] = passed[:, -1] * to_ground
    columns = _column(sun_sines(_ELEVATIONS[:, None], steps.arcs[..., None, None], _AZIMUTHS))
    return np.tensordot(levels, _spread(columns, len(_ELEVATIONS)), ((0, 1), (0, 1))).swapaxes(1, 2)


@functools.lru_cache(maxsize=16)
def _log_radiances(turbidity: float, ground_albedo: float) -> Array:
    medium, (nodes, weights) = medium_of(turbidity).isotropic(), np.polynomial.legendre.leggauss(_RAYS)
    nodes, weights, rows = (nodes + 1.0) / 2.0, weights / 2.0, []
    for height, horizon in zip(_HEIGHTS, horizon_cosine(_HEIGHTS), strict=True):
        sky = _gathering(medium, height, horizon + nodes * (1.0 - horizon), weights * (1.0 - horizon) / 2.0, False)
        ground = _gathering(medium, height, horizon - nodes * (1.0 + horizon), weights * (1.0 + horizon) / 2.0, True)
        rows.append(sky + ground)
    rows.append(_gathering(medium, 0.0, nodes, 2.0 * ground_albedo * weights * nodes, False))
    amounts, is_lit = amounts_to_sun(_HEIGHTS[:, None], np.sin(_ELEVATIONS))
    beams = np.exp(-amounts @ medium.extinction) * is_lit
    direct = np.concatenate([beams / 4.0, beams[:1] * np.sin(_ELEVATIONS)[:, None] * ground_albedo]) / np.pi
    radiances, size = np.empty_like(direct), direct[..., 0].size
    for band in range(direct.shape[-1]):
        matrix = np.array([row[band] for row in rows]).reshape(size, size)
        radiances[..., band].flat = np.linalg.solve(np.eye(size) - matrix, matrix @ direct[..., band].reshape(-1))
    return np.asarray(np.log(np.maximum(radiances[:-1], 1e-15)))


def mean_radiance(turbidity: float, ground_albedo: float, heights: Array, sines: Array) -> Array:
    """Over all directions and without the sun's beam, in each band, for sunlight of 1 above the air."""
    return np.asarray(np.exp(bilinear(_log_radiances(turbidity, ground_albedo), _level(heights), _column(sines))))

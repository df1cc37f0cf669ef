"""A round atmosphere of air, aerosols and ozone, in eight bands of wavelength. Lengths are in kilometres.

The optical depths of air and aerosols are those of Preetham, Shirley and Smits, "A Practical Analytic Model for
Daylight". The layers of aerosols and ozone are as in Bruneton's "Precomputed Atmospheric Scattering" of 2017.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..fields import Array

EARTH_RADIUS, TOP = 6371.0, 100.0
ASYMMETRY = 0.7
"""The mean cosine of the angle by which an aerosol scatters."""
_AEROSOL_ALBEDO, _AIR_SCALE_HEIGHT, _AEROSOL_SCALE_HEIGHT = 0.9, 7.3, 1.2
_BANDS = np.array(
    [
        (0.4279, 0.00055, 5481, -5083, 38631),
        (0.4546, 0.00201, 2809, -5188, 72202),
        (0.4841, 0.00597, -19551, 16411, 29054),
        (0.5247, 0.01761, -36205, 56315, -2301),
        (0.5557, 0.02951, 5998, 50864, -6198),
        (0.5849, 0.03696, 68506, 21970, -4095),
        (0.6151, 0.03480, 87928, -2303, -1488),
        (0.6515, 0.01977, 31107, -2984, -258),
    ]
)
"""For each band: its mean wavelength in micrometres, the optical depth of 300 Dobson units of ozone, and `SUNLIGHT`.

The bands meet at 440, 470, 505, 540, 570, 600 and 635 nm. The ozone is from the University of Bremen's cross sections
at 233 K. The sunlight is the spectrum of ASTM G173, seen by the CIE 1931 observer.
"""
SUNLIGHT = _BANDS[:, 2:]
"""Each band's share of the light above the air, at one astronomical unit, as Rec. 709 RGB in lux."""
_TABLE_SIDE = 48


class Medium(NamedTuple):
    """Vertical optical depths. Each has a row for air, aerosols and ozone, and a column for each band."""

    extinction: Array
    scattering: Array

    def isotropic(self) -> Medium:
        """The similar medium that scatters evenly: the share of light that aerosols send onward is left in the beam."""
        onward = self.scattering * np.array([[0.0], [ASYMMETRY], [0.0]])
        return Medium(self.extinction - onward, self.scattering - onward)


def medium_of(turbidity: float) -> Medium:
    wavelengths, ozone = _BANDS[:, 0], _BANDS[:, 1]
    extinction = np.array([0.008735 * wavelengths**-4.08, (0.04608 * turbidity - 0.04586) * wavelengths**-1.3, ozone])
    return Medium(extinction, extinction * np.array([[1.0], [_AEROSOL_ALBEDO], [0.0]]))


class Steps(NamedTuple):
    """Steps along rays, on a last axis of their own."""

    heights: Array
    arcs: Array  # From the ray's start, in radians about the Earth's centre.
    amounts: Array  # Of air, aerosols and ozone, on one more axis. A vertical ray crosses 1 of each.


def horizon_cosine(heights: Array | float) -> Array:
    """Of the angle from the zenith to the horizon."""
    return np.asarray(-np.sqrt(1.0 - (EARTH_RADIUS / (EARTH_RADIUS + heights)) ** 2))


def march(heights: Array | float, cosines: Array | float, count: int, *, to_ground: bool = False) -> Steps:
    """From `heights`, at these cosines from the zenith, out to space. Steps are shortest where the air is densest."""
    radii, cosines = EARTH_RADIUS + np.asarray(heights)[..., None], np.asarray(cosines)[..., None]
    nearest, passing = -radii * cosines, radii * np.sqrt(1.0 - cosines**2)
    side, shell = (-1.0, EARTH_RADIUS) if to_ground else (1.0, EARTH_RADIUS + TOP)
    end = np.maximum(0.0, nearest + side * np.sqrt(np.maximum(0.0, shell**2 - passing**2)))
    lowest = np.clip(nearest, 0.0, end)
    roots = np.linspace(0.0, 1.0, count + 1) * (np.sqrt(lowest) + np.sqrt(end - lowest)) - np.sqrt(lowest)
    edges = lowest + roots * np.abs(roots)
    middles = (edges[..., 1:] + edges[..., :-1]) / 2.0
    above = np.clip(np.hypot(middles - nearest, passing) - EARTH_RADIUS, 0.0, TOP)
    layers = [np.exp(-above / scale) / scale for scale in (_AIR_SCALE_HEIGHT, _AEROSOL_SCALE_HEIGHT)]
    layers.append(np.maximum(0.0, 1.0 - np.abs(above - 25.0) / 15.0) / 15.0)
    arcs = np.arctan2(middles * passing / radii, radii + middles * cosines)
    return Steps(above, arcs, np.stack(layers, axis=-1) * np.diff(edges)[..., None])


def sun_sines(elevations: Array | float, arcs: Array, azimuths: Array) -> Array:
    """The sine of the sun's elevation `arcs` away over the Earth, at `azimuths` from the sun. All are in radians."""
    sines = np.sin(elevations) * np.cos(arcs) + np.cos(elevations) * np.sin(arcs) * np.cos(azimuths)
    return np.asarray(np.clip(sines, -1.0, 1.0))


def cells(places: Array, count: int) -> tuple[Array, Array]:
    """For places from 0 to `count` - 1: the sample before each, and the weight of the one after."""
    before = np.clip(places.astype(np.intp), 0, count - 2)
    return before, places - before


def bilinear(table: Array, rows: Array, columns: Array) -> Array:
    """Interpolates a table of shape (rows, columns, channels)."""
    (row, down), (column, across) = cells(rows, table.shape[0]), cells(columns, table.shape[1])
    flat, first, across = table.reshape(-1, table.shape[2]), row * table.shape[1] + column, across[..., None]
    upper, lower = (
        flat.take(start, axis=0) * (1.0 - across) + flat.take(start + 1, axis=0) * across
        for start in (first, first + table.shape[1])
    )
    return np.asarray(upper + (lower - upper) * down[..., None])


@functools.cache
def _log_amounts() -> Array:
    """On the way to space. The rows crowd toward the ground, and the columns toward the horizon."""
    shares = np.linspace(0.0, 1.0, _TABLE_SIDE) ** 2
    heights = TOP * shares[:, None]
    amounts = march(heights, np.cos(np.arccos(horizon_cosine(heights)) * (1.0 - shares)), 96).amounts
    return np.asarray(np.log(amounts.sum(axis=-2) + 1e-3))


def amounts_to_sun(heights: Array, sines: Array) -> tuple[Array, Array]:
    """The `Steps.amounts` on the way to a sun with these sines of elevation, and whether it is above the horizon."""
    clear = 1.0 - np.arccos(sines) / np.arccos(horizon_cosine(heights))
    rows, columns = (np.sqrt(np.maximum(share, 0.0)) * (_TABLE_SIDE - 1) for share in (heights / TOP, clear))
    return np.exp(bilinear(_log_amounts(), rows, columns)) - 1e-3, clear[..., None] >= 0.0

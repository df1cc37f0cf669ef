"""Spectra as linear Rec. 709 RGB. Wavelengths are in nanometres."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import GpurtError, at
from ...scene.fields import Array
from .authored import parse_numbers
from .files import read_text
from .optical_data import DAYLIGHT, OBSERVER, WAVELENGTHS

RGB_FROM_XYZ = np.array(
    [[3.240479, -1.537150, -0.498535], [-0.969256, 1.875991, 0.041556], [0.055648, -0.204043, 1.057311]]
)
LUMINANCE = np.array([0.212671, 0.715160, 0.072169])

_GRID = np.arange(360.25, 830.0, 0.5)
_OBSERVER = np.array([np.interp(_GRID, WAVELENGTHS, curve) for curve in OBSERVER])
_DAYLIGHT = np.interp(_GRID, WAVELENGTHS, DAYLIGHT)


def _rgb(values: Array, light: Array | float) -> Array:
    """Of `values` times `light`, scaled so that `light` alone has luminance 1. What lies out of gamut is cut off."""
    weights = _OBSERVER * light
    color: Array = np.maximum(RGB_FROM_XYZ @ (weights @ values) / weights[1].sum(), 0.0)
    return color


def _resampled(samples: Array) -> Array:
    if samples.size < 4 or samples.size % 2:
        raise GpurtError(f"a spectrum is two or more pairs of a wavelength and a value, not {samples.size} numbers")
    wavelengths, values = samples.reshape(-1, 2).T
    if (np.diff(wavelengths) < 0.0).any():
        raise GpurtError("a spectrum's wavelengths must be in rising order")
    return np.asarray(np.interp(_GRID, wavelengths, values, left=0.0, right=0.0))


def emission_rgb(samples: Array) -> Array:
    """A light's colour, from wavelengths and values in turn. A flat spectrum is a little redder than white."""
    return _rgb(_resampled(samples), 1.0)


def reflectance_rgb(samples: Array) -> Array:
    """A surface's colour in daylight, from wavelengths and values in turn. A flat spectrum is grey."""
    return _rgb(_resampled(samples), _DAYLIGHT)


def _planck(wavelengths: Array | float, kelvin: float) -> Array:
    metres = np.asarray(wavelengths) * 1e-9
    radiance: Array = 1e-9 * 1.191042972e-16 / metres**5 / np.expm1(np.minimum(1.438776877e-2 / (metres * kelvin), 700))
    return radiance


def blackbody_rgb(kelvin: float, *, unit_peak: bool = False) -> Array:
    """Planck's law, in W/(sr m^2 nm), or with `unit_peak` scaled so that the spectrum's highest value is 1."""
    if not 100.0 <= kelvin <= 1e9:
        raise GpurtError(f"a black body's temperature must lie from 100 to 1e9 kelvin, not {kelvin:g}")
    peak = _planck(2.897771955e6 / kelvin, kelvin) if unit_peak else 1.0
    return _rgb(_planck(_GRID, kelvin) / peak, 1.0)


def read_spectrum(path: Path) -> Array:
    """The numbers of an .spd file."""
    text = read_text(path)
    with at(path):
        return parse_numbers(re.sub(r"#.*", "", text))

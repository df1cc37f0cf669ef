"""Spectra as RGB, against published colorimetry and Mitsuba."""

from pathlib import Path

import needs
import numpy as np
import pytest

from gpurt.formats.common import optical_data, spectra


def chromaticity(color):
    xyz = np.linalg.solve(spectra.RGB_FROM_XYZ, color)
    return xyz[:2] / xyz.sum()


def test_daylight_is_white_and_a_flat_reflectance_is_grey():
    daylight = spectra.emission_rgb(np.column_stack([optical_data.WAVELENGTHS, optical_data.DAYLIGHT]))
    np.testing.assert_allclose(chromaticity(daylight), (0.3127, 0.3290), atol=2e-4)
    np.testing.assert_allclose(spectra.reflectance_rgb(np.array([360, 0.4, 830, 0.4])), 0.4, atol=5e-4)


def test_a_black_body_has_the_colour_of_illuminant_a():
    np.testing.assert_allclose(chromaticity(spectra.blackbody_rgb(2856.0)), (0.4476, 0.4074), atol=3e-4)


def test_a_black_body_has_the_luminance_that_once_defined_the_candela():
    """Platinum freezes at 2042 K, where a black body gives 60 candelas from each square centimetre."""
    luminance = 683.0 * 106.857 * spectra.blackbody_rgb(2042.0) @ spectra.LUMINANCE
    assert luminance == pytest.approx(6e5, rel=0.015)


def test_a_unit_peak_puts_a_body_that_peaks_in_the_green_just_under_1():
    assert 0.97 < spectra.blackbody_rgb(5200.0, unit_peak=True) @ spectra.LUMINANCE < 1.0


@pytest.mark.parametrize(
    ("table", "convert"),
    [(optical_data.CONDUCTORS, spectra.emission_rgb), (optical_data.CONDUCTORS_IN_DAYLIGHT, spectra.reflectance_rgb)],
)
def test_named_conductors_are_their_measured_spectra(table, convert):
    folder = Path(needs.mitsuba().__file__).parent / "data/ior"
    for name, indices in table.items():
        for part, expected in zip(("eta", "k"), indices, strict=True):
            path = next(filter(Path.exists, (folder / f"{name}{end}.{part}.spd" for end in ("", "_palik"))))
            np.testing.assert_allclose(convert(spectra.read_spectrum(path)), expected, 0.005, 0.005, err_msg=name)

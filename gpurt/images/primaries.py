"""Colour spaces other than gpurt's own, which has the primaries and the white of sRGB and Rec. 709."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .decoding import Array, Note

# Each space is the x and y of its red, green, blue and white.
REC709 = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, 0.3127, 0.3290)
REC2020 = (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, 0.3127, 0.3290)
DISPLAY_P3 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060, 0.3127, 0.3290)
ADOBE_RGB = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, 0.3127, 0.3290)
ACES_AP0 = (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.0770, 0.32168, 0.33767)
ACES_AP1 = (0.713, 0.293, 0.165, 0.830, 0.128, 0.044, 0.32168, 0.33767)
XYZ = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1 / 3, 1 / 3)

_CONES_FROM_XYZ = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
"""The matrix of the Bradford chromatic adaptation."""
_SRGB_COLORANTS = {
    b"rXYZ": (0.4361, 0.2225, 0.0139),
    b"gXYZ": (0.3851, 0.7169, 0.0971),
    b"bXYZ": (0.1431, 0.0606, 0.7141),
}


def _xyz_from_rgb(space: Sequence[float]) -> Array:
    x, y = np.reshape(space, (4, 2)).T
    columns = np.array([x, y, 1.0 - x - y])
    matrix: Array = columns[:, :3] * np.linalg.solve(columns[:, :3], columns[:, 3] / y[3])
    return matrix


def _rec709_from(space: Sequence[float]) -> Array:
    """An RGB space's white becomes ours. XYZ has no white of its own, so its colours are kept as they are."""
    source, target = _xyz_from_rgb(space), _xyz_from_rgb(REC709)
    if not np.allclose(space, XYZ, atol=1e-3):
        source, target = (_CONES_FROM_XYZ @ matrix for matrix in (source, target))
        source, target = (matrix / matrix.sum(axis=1, keepdims=True) for matrix in (source, target))
    return np.linalg.solve(target, source)


def to_rec709(image: Array, space: Sequence[float], note: Note) -> Array:
    """Converts linear floats. A colour outside our gamut gets a negative channel, which renders as 0."""
    if image.shape[2] < 3 or not any(space) or np.allclose(space, REC709, atol=1e-3):
        return image
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if np.abs(matrix := _rec709_from(space)).max() < 100.0:
            colors = np.einsum("ij,yxj->yxi", matrix.astype(np.float32), image[..., :3])
            return np.dstack([colors.clip(-1e14, 1e14), image[..., 3:]])
    note("its primaries describe no colour space, and are ignored")
    return image


def note_profile(profile: object, note: Note) -> None:
    """Remarks on an ICC profile whose primaries are not those of sRGB."""
    if not isinstance(profile, bytes) or profile[16:20] != b"RGB ":
        return
    with suppress(struct.error):
        tags = profile[132 : 132 + 12 * int.from_bytes(profile[128:132], "big")]
        for name, start, _ in struct.iter_unpack(">4sII", tags):
            if name in _SRGB_COLORANTS:
                colorant = np.divide(struct.unpack_from(">3i", profile, start + 8), 65536)
                if not np.allclose(colorant, _SRGB_COLORANTS[name], atol=0.03):
                    note("its colour profile is not sRGB, and is ignored; convert the image to sRGB")
                    return

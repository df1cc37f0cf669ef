"""Denoising with Intel's Open Image Denoise.

Its auxiliary images are the mean albedo and normal of each pixel's samples.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backends.base import Array
from ..errors import GpurtError
from .sums import Sums

_EQUAL_WITHIN = 4


def import_denoiser() -> Any:
    try:
        import pyoidn
    except (ImportError, OSError) as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "pyoidn"
        cause = "is not installed" if absent else f"does not load ({error})"
        raise GpurtError(f'denoising needs pyoidn, which {cause}; pip install "gpurt[denoise]"') from error
    return pyoidn


def _filtered(color: Array, albedo: Array | None = None, normal: Array | None = None) -> Array:
    try:
        # At edges and out of focus, albedo and normal are as noisy as the colour, so they are not declared clean.
        result: Array = import_denoiser().denoise(color, albedo, normal, hdr=True, clean_aux=False, quality="high")
    except RuntimeError as error:
        raise GpurtError(f"the denoiser failed ({error}); render without it") from error
    return result


def denoised(sums: Sums) -> Array:
    """The mean colour without its noise, as float32."""
    assert sums.albedo is not None and sums.normal is not None
    samples = np.maximum(sums.samples, 1)[..., None]
    color, albedo, normal = (
        np.clip(total / samples, low, high).astype(np.float32)
        for total, low, high in ((sums.color, 0.0, 1e30), (sums.albedo, 0.0, 1.0), (sums.normal, -1.0, 1.0))
    )
    return _filtered(color, albedo, normal)


def denoised_alike(first: Array, second: Array) -> tuple[Array, Array]:
    """Two pictures with the same samples, without their noise.

    The denoiser would shade their equal parts a little differently, so where they are equal for `_EQUAL_WITHIN`
    pixels around, they are made equal again.
    """
    changed, clean = (_filtered(np.clip(picture, 0.0, 1e30).astype(np.float32)) for picture in (first, second))
    differs = (first != second).any(axis=-1)
    for axis in (0, 1):
        padded = np.pad(differs, [(_EQUAL_WITHIN, _EQUAL_WITHIN) if at == axis else (0, 0) for at in (0, 1)])
        differs = np.lib.stride_tricks.sliding_window_view(padded, 2 * _EQUAL_WITHIN + 1, axis).any(axis=-1)
    return np.where(differs[..., None], changed, clean), clean

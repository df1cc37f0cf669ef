"""How much light a rough interface reflects and lets through, by quadrature over its visible normals."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..backends.base import Array
from ..kernels.layout.shading import CURVE_SIZE
from ..kernels.materials.principled import LEAST_ROUGHNESS

_COSINES = np.maximum(np.linspace(0.0, 1.0, CURVE_SIZE) ** 2, 2e-4)


class _Facets(NamedTuple):
    """For each of `_COSINES`, a row of facets: their share of the visible area, cosine to the eye, and z."""

    share: Array
    cosine: Array
    z: Array


def _hidden(cosine: Array, alpha: float, beckmann: bool) -> Array:
    """Smith's Lambda. For Beckmann, by Walter's rational fit."""
    a = np.abs(cosine) / (alpha * np.sqrt(np.maximum(1e-12, 1.0 - cosine**2))) + 1e-9
    if beckmann:
        return np.where(a < 1.6, np.maximum(0.0, (1.0 - 1.259 * a + 0.396 * a * a) / (3.535 * a + 2.181 * a * a)), 0.0)
    hidden: Array = 0.5 * (np.sqrt(1.0 + 1.0 / (a * a)) - 1.0)
    return hidden


def _facets(alpha: float, beckmann: bool, rings: int, spokes: int) -> _Facets:
    # Nodes crowd toward the steep facets, which are few but fill the view at grazing angles.
    tail = (np.arange(rings) + 0.5) / rings
    steeper = tail**3
    slopes = alpha * np.sqrt(-np.log(steeper) if beckmann else 1.0 / steeper - 1.0)[:, None]
    z = np.broadcast_to(1.0 / np.sqrt(1.0 + slopes**2), (rings, spokes)).reshape(-1)
    x = (slopes * np.cos(np.pi * (np.arange(spokes) + 0.5) / spokes)).reshape(-1) * z
    cosine = np.maximum(0.0, np.sqrt(1.0 - _COSINES**2)[:, None] * x + _COSINES[:, None] * z)
    share = np.repeat(tail**2, spokes) * cosine / z
    return _Facets(share / share.sum(axis=1, keepdims=True), cosine, z)


def _fresnel(cosine: Array, eta: float) -> tuple[Array, Array]:
    """The reflectance, and the cosine on the far side."""
    far = np.sqrt(np.maximum(0.0, 1.0 - (1.0 - cosine**2) / eta**2))
    across, along = (
        (cosine - eta * far) / (cosine + eta * far + 1e-30),
        (eta * cosine - far) / (eta * cosine + far + 1e-30),
    )
    return np.where(far > 0.0, 0.5 * (across**2 + along**2), 1.0), far


def _cosine_mean(curve: Array) -> Array:
    """The mean, weighted by the cosine, of curves as kernels interpolate them."""
    roots = (np.arange(1024) + 0.5) / 1024
    hats = np.maximum(0.0, 1.0 - np.abs(roots[:, None] * (CURVE_SIZE - 1) - np.arange(CURVE_SIZE)))
    mean: Array = curve @ (4.0 * roots**3 @ hats / len(roots))
    return mean


@functools.cache
def schlick_albedos() -> Array:
    """The table that `kernels.materials.principled` describes."""
    table = np.empty((CURVE_SIZE, CURVE_SIZE + 1, 2), np.float32)
    for row, roughness in zip(table, np.linspace(0.0, 1.0, CURVE_SIZE), strict=True):
        alpha = max(LEAST_ROUGHNESS, roughness) ** 2
        facets, hidden = _facets(alpha, False, 32, 12), _hidden(_COSINES[:, None], alpha, False)
        rise = 2.0 * facets.cosine * facets.z - _COSINES[:, None]
        escaping = facets.share * (rise > 0.0) * (1.0 + hidden) / (1.0 + hidden + _hidden(rise, alpha, False))
        grazing = (1.0 - facets.cosine) ** 5
        curves = np.array([(escaping * (1.0 - grazing)).sum(axis=1), (escaping * grazing).sum(axis=1)])
        row[:-1], row[-1] = curves.T, _cosine_mean(curves)
    return table


@functools.lru_cache(1024)
def coat_of(roughness: float, ior: float, beckmann: bool) -> tuple[Array, float]:
    """A plastic's coat: what gets in from each direction, and how much of diffuse light from within it turns back."""
    alpha = max(roughness**2, 1e-4)
    facets = _facets(alpha, beckmann, 64, 32)
    reflected, far = _fresnel(facets.cosine, ior)
    descent = facets.z * (facets.cosine / ior - far) - _COSINES[:, None] / ior
    entering = (facets.share * (1.0 - reflected) * (descent < 0.0) / (1.0 + _hidden(descent, alpha, beckmann))).sum(
        axis=1
    )
    if roughness < 0.1:  # The critical angle is too sharp for the table; but what does not get out is all reflected.
        cosines = (np.arange(1024) + 0.5) / 1024
        return entering.astype(np.float32), 1.0 - float(
            np.mean((1.0 - _fresnel(cosines, ior)[0]) * 2.0 * cosines)
        ) / ior**2
    rise = 2.0 * facets.cosine * facets.z - _COSINES[:, None]
    escaping = facets.share * (rise > 0.0) / (1.0 + _hidden(rise, alpha, beckmann))
    turned_back = float(_cosine_mean((escaping * _fresnel(facets.cosine, 1.0 / ior)[0]).sum(axis=1)))
    return entering.astype(np.float32), min(turned_back, 1.0 - float(_cosine_mean(entering)) / ior**2)

"""Directional albedos of rough interfaces, which keep layered materials from gaining energy.

They are integrated over the visible normals.
"""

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


def _smith_lambda(cosine: Array, alpha: Array | float, beckmann: bool) -> Array:
    """Smith's Lambda. For Beckmann, by Walter's rational fit."""
    a = np.abs(cosine) / (alpha * np.sqrt(np.maximum(1e-12, 1.0 - cosine**2))) + 1e-9
    if beckmann:
        return np.where(a < 1.6, np.maximum(0.0, (1.0 - 1.259 * a + 0.396 * a * a) / (3.535 * a + 2.181 * a * a)), 0.0)
    hidden: Array = 0.5 * (np.sqrt(1.0 + 1.0 / (a * a)) - 1.0)
    return hidden


def _facets(alpha: float, beckmann: bool) -> _Facets:
    rings, spokes = 64, 32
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


def _ggx_albedos(roughness: Array, cosine: Array) -> Array:
    """The split-sum terms (A, B) of GGX's albedo, F0 * A + B, for each roughness and cosine.

    Visible normals are sampled from a spherical cap, on a Fibonacci lattice.
    """
    alpha, cosine = (np.maximum(LEAST_ROUGHNESS, roughness) ** 2)[:, None, None], cosine[:, None]
    tail, turn = (np.arange(89) + 0.5) / 89, (np.arange(89) * 55 % 89 + 0.5) / 89
    sine = np.sqrt(1.0 - cosine**2)
    view_x, view_z = np.stack(np.broadcast_arrays(alpha * sine, cosine)) / np.hypot(alpha * sine, cosine)
    z = tail**2 * (1.0 + view_z)  # Squared to put more samples on the few steep facets, which cause the energy loss.
    ring = np.sqrt(np.maximum(0.0, 1.0 - (z - view_z) ** 2))
    x, y = alpha * (ring * np.cos(np.pi * turn) + view_x), alpha * ring * np.sin(np.pi * turn)
    size = np.sqrt(x * x + y * y + z * z)
    facing = (x * sine + z * cosine) / size
    rise, hidden = 2.0 * facing * z / size - cosine, _smith_lambda(cosine, alpha, False)
    escaping = 2.0 * tail * (rise > 0.0) * (1.0 + hidden) / (1.0 + hidden + _smith_lambda(rise, alpha, False))
    grazing = (escaping * (1.0 - facing) * np.square(np.square(1.0 - facing))).mean(axis=-1)
    return np.stack([escaping.mean(axis=-1) - grazing, grazing], axis=-1)


@functools.cache
def schlick_albedos() -> Array:
    """The table that `kernels.materials.principled` describes.

    Entries are raised by as much as interpolating between rows falls short, so that the material never gains energy.
    """
    fine = _ggx_albedos(np.linspace(0.0, 1.0, 2 * CURVE_SIZE - 1), _COSINES)
    curves = fine[::2]
    short = np.pad(np.maximum(0.0, fine[1::2] - (curves[1:] + curves[:-1]) / 2.0), ((1, 1), (0, 0), (0, 0)))
    short[3:, :, 1] += 0.004 * (1.0 - _COSINES) ** 2  # The most that the lattice is off by, once facets are rough.
    means = _cosine_mean(curves.transpose(0, 2, 1))
    return np.concatenate([curves + np.maximum(short[1:], short[:-1]), means[:, None]], axis=1).astype(np.float32)


@functools.lru_cache(1024)
def coat_of(roughness: float, ior: float, beckmann: bool) -> tuple[Array, float]:
    """For a plastic's coat: its transmittance from each direction, and its internal reflectance for diffuse light."""
    alpha = max(roughness**2, 1e-4)
    facets = _facets(alpha, beckmann)
    reflected, far = _fresnel(facets.cosine, ior)
    descent = facets.z * (facets.cosine / ior - far) - _COSINES[:, None] / ior
    entering = (
        facets.share * (1.0 - reflected) * (descent < 0.0) / (1.0 + _smith_lambda(descent, alpha, beckmann))
    ).sum(axis=1)
    # The table is too coarse for a smooth coat's critical angle. But such a coat loses nothing, so its internal
    # reflectance is 1 minus what escapes.
    if roughness < 0.1:
        cosines = (np.arange(1024) + 0.5) / 1024
        return entering.astype(np.float32), 1.0 - float(
            np.mean((1.0 - _fresnel(cosines, ior)[0]) * 2.0 * cosines)
        ) / ior**2
    rise = 2.0 * facets.cosine * facets.z - _COSINES[:, None]
    escaping = facets.share * (rise > 0.0) / (1.0 + _smith_lambda(rise, alpha, beckmann))
    turned_back = float(_cosine_mean((escaping * _fresnel(facets.cosine, 1.0 / ior)[0]).sum(axis=1)))
    return entering.astype(np.float32), min(turned_back, 1.0 - float(_cosine_mean(entering)) / ior**2)

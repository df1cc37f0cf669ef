"""How much of the studio a model needs beside its own light, judged from very small renders."""

from __future__ import annotations

import math

import numpy as np

from ...backends.base import Array
from ...scene import Camera, Settings
from ...tables import SceneTables
from ..film import Film

_DARK, _GLOWING, _DIMMEST = 0.02, 0.25, 0.18
"""Two radiances, and the least share of the studio that is kept."""


def meter(tables: SceneTables, camera: Camera, bounces: int) -> Array:
    """The largest channel of each pixel that the model covers."""
    size, spp = ((4, 3), 1) if tables.backend.name == "numpy" else ((40, 30), 16)
    film = Film(tables, camera, Settings(size=size, spp=spp, max_bounces=bounces, transparent=True), 0, False)
    film.add_samples(0, spp)
    sums = film.sums()
    covered = sums.covered > spp // 2
    radiances: Array = sums.color[covered].max(axis=-1) / sums.covered[covered]
    return radiances


def is_too_dark(own: Array, is_composed: bool) -> bool:
    """Whether its own lights leave half of a model black. A picture that `is_composed` by its author may be darker."""
    return bool(own.size and np.quantile(own, 0.9 if is_composed else 0.5) < _DARK)


def is_sealed(by_studio: Array) -> bool:
    """Whether the studio lights next to nothing of what is seen."""
    return bool(by_studio.size and (by_studio > 0.0).mean() < 0.02)


def _in_half_stops(gain: float) -> float:
    """Readings differ a little between backends, and a checkpoint needs them to choose the same lights."""
    return float(2.0 ** (round(2.0 * math.log2(gain)) / 2.0))


def lamp_gain(without: Array, together: Array) -> float:
    """The factor for lamps that brings what they light to an unclipped mid grey, from pixels without and with them."""
    added = together - without
    lit = added[added > 0.5 * without]
    if not lit.size:
        return 1.0
    return _in_half_stops(float(np.clip(min(0.3 / np.median(lit), 0.7 / np.quantile(lit, 0.95)), 0.25, 2.0)))


def is_lit_by_glow(emitted: Array, own: Array) -> bool:
    """Whether emissive parts light the rest well, as a room's ceiling panel does."""
    rest = own[emitted < 0.1 * _DARK]
    return bool(rest.size > 0.5 * own.size and np.median(rest) > 4.0 * _DARK)


def studio_gain(emitted: Array, own: Array, lit: Array) -> float:
    """The share of the default lights at which a model's glow still stands out.

    The arguments are pixels with emission alone, with all of the model's own light, and with the default lights too.
    The more of the model glows, the dimmer the rest may get.
    """
    if is_lit_by_glow(emitted, own):
        return _DIMMEST
    glows = emitted > _GLOWING
    if not glows.any():
        return 1.0
    wanted = 0.1 * np.minimum(emitted[glows], 2.0).sum() / max((lit - own)[glows].sum(), 1e-9)
    return _in_half_stops(min(1.0, max(wanted, _DIMMEST, 1.0 / (1.0 + 20.0 * glows.mean()))))

"""The light of the sun and the sky at sea level, as RGB in lux and cd/m^2."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..fields import Array, frozen
from .atmosphere import ASYMMETRY, SUNLIGHT, amounts_to_sun, cells, march, medium_of, sun_sines
from .multiple_scattering import mean_radiance
from .sun_position import SunPosition

ROWS = 256
"""Of the sky's image, which is twice as wide."""
NIGHT = 0.001
"""The lux that stars and airglow put on the ground."""
_AZIMUTHS, _STEPS = np.linspace(0.0, np.pi, 17), 48
"""Without the phase functions the sky is smooth, so it is marched in only a few directions about the zenith."""


def sunlight(sun: SunPosition, turbidity: float) -> Array:
    """On a surface that faces the sun, from the part of its disc that is above the horizon."""
    height = min(1.0, max(-1.0, 2.0 * sun.elevation / sun.diameter))
    share = (math.acos(-height) + height * math.sqrt(1.0 - height**2)) / math.pi
    amounts = march(0.0, math.sin(math.radians(max(0.0, sun.elevation))), 512).amounts.sum(axis=0)
    color = np.exp(-amounts @ medium_of(turbidity).extinction) @ SUNLIGHT
    return np.asarray(np.maximum(color, 0.0) * share / sun.distance**2)


def _scattered(rises: Array, elevation: float, turbidity: float, ground_albedo: float) -> list[Array]:
    """For each of `rises` and `_AZIMUTHS`: sunlight that air scatters, that aerosols scatter, and all other light.

    The first two lack their phase functions. A fourth array is the mean cosine for that of the aerosols, which is lower
    where they have scattered the light many times.
    """
    medium, steps = medium_of(turbidity), march(0.0, np.sin(rises)[:, None], _STEPS)
    even, sines = medium.isotropic(), sun_sines(elevation, steps.arcs, _AZIMUTHS[:, None])
    to_sun, is_lit = amounts_to_sun(steps.heights, sines)
    to_eye = np.cumsum(steps.amounts, axis=-2) - steps.amounts / 2.0
    beam = np.exp(-(to_sun + to_eye) @ even.extinction) * is_lit
    # That beam still holds the light that aerosols sent onward. The halo around the sun is this same light, so it must
    # count once, however many times it was scattered on the way.
    onward = np.maximum(1e-9, (to_sun + to_eye) @ (medium.extinction - even.extinction))
    forward = -ASYMMETRY * np.expm1(-onward) / onward
    halo, moment = (
        (beam * share * steps.amounts[..., 1:2]).sum(axis=-2) * medium.scattering[1]
        for share in (1.0 - ASYMMETRY + forward, forward)
    )
    diffuse = np.exp(-to_eye @ even.extinction) * (steps.amounts @ even.scattering)
    return [
        (beam * steps.amounts[..., :1]).sum(axis=-2) * medium.scattering[0] @ SUNLIGHT,
        halo @ SUNLIGHT,
        (mean_radiance(turbidity, ground_albedo, steps.heights, sines) * diffuse).sum(axis=-2) @ SUNLIGHT,
        moment.sum(axis=-1, keepdims=True) / (halo.sum(axis=-1, keepdims=True) + 1e-300),
    ]


@functools.lru_cache(maxsize=4)
def sky_image(sun: SunPosition, turbidity: float, ground_albedo: float) -> Array:
    """A latitude-longitude image without the sun's disc, whose middle is at the sun's azimuth."""
    texel, elevation = np.pi / ROWS, math.radians(sun.elevation)
    rises, turns = np.pi / 2.0 - (np.arange(ROWS // 2) + 0.5) * texel, (np.arange(ROWS) + 0.5) * texel
    before, after = cells(turns / _AZIMUTHS[1], len(_AZIMUTHS))
    air, aerosols, rest, g = (
        part[:, before] + (part[:, before + 1] - part[:, before]) * after[:, None]
        for part in _scattered(rises, elevation, turbidity, ground_albedo)
    )
    cosines = sun_sines(elevation, np.pi / 2.0 - rises[:, None], turns)[..., None]
    rayleigh = 3.0 / (16.0 * np.pi) * (1.0 + cosines**2)
    henyey_greenstein = (1.0 - g**2) / (4.0 * np.pi * (1.0 + g**2 - 2.0 * g * cosines) ** 1.5)
    sky = np.maximum(air * rayleigh + aerosols * henyey_greenstein + rest, 0.0) / sun.distance**2 + NIGHT / np.pi
    on_ground = np.pi * texel * np.sin(2.0 * rises) @ sky.mean(axis=1)
    on_ground += sunlight(sun, turbidity) * max(0.0, math.sin(elevation))
    half = np.concatenate([sky, np.broadcast_to(on_ground * ground_albedo / np.pi, sky.shape)])
    return frozen(np.concatenate([half[:, ::-1], half], axis=1), np.float32)

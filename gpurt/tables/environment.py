"""An environment image, and the distribution by which it is sampled. `kernels.lights.environment` explains it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends.base import Array, new_table
from ..kernels.layout.shading import FACING_STEPS
from .textures import linear_rgba

MOST_TILES = 768
_LEAST_COSINE = 0.01
"""A floor on each tile's cosine weight, so that every tile can be sampled and no light is left to BSDF samples alone.
"""


class EnvironmentTables(NamedTuple):
    """`arrays` and `fields` go by the names of `Environment`'s fields.

    `mean` is the mean radiance over the sphere, and `peak` that of the brightest texel.
    """

    arrays: dict[str, Array]
    fields: dict[str, int]
    mean: float
    peak: float


def _cumulative(weights: Array) -> Array:
    sums = np.cumsum(np.insert(weights, 0, 0.0, axis=-1), axis=-1)
    cumulative: Array = (sums / sums[..., -1:]).astype(np.float32)
    return cumulative


def _cutpoints(cumulative: Array) -> Array:
    """The guide table of the cutpoint method, which speeds up searching a CDF.

    For each of n + 1 even steps from 0 to 1, it has the last of the n cells that starts before it, rounded as kernels
    round.
    """
    starts = np.atleast_2d(cumulative)[:, :-1]
    lines, count = starts.shape
    steps = (
        np.minimum(count, (starts * np.float32(count)).astype(np.int64) + 1) + (count + 1) * np.arange(lines)[:, None]
    )
    begun = np.bincount(steps.reshape(-1), minlength=lines * (count + 1)).reshape(lines, -1).cumsum(axis=1)
    cutpoint: Array = np.maximum(begun - 1, 0).astype(np.int32)
    return cutpoint


def _hilbert_curve(width: int, height: int) -> tuple[Array, Array]:
    """The x and y of a grid's cells, in the order in which the curve through a square around it meets them."""
    rows, columns = np.divmod(np.arange(width * height, dtype=np.int32), np.int32(width))
    x, y, places = columns, rows, np.zeros(width * height, np.int64)
    for bit in reversed(range((max(width, height) - 1).bit_length())):
        right, upper = x >> bit & 1, y >> bit & 1
        places, flip = 4 * places + (3 * right ^ upper), -(right & ~upper)
        x, y = np.where(upper, x, y ^ flip), np.where(upper, y, x ^ flip)
    order = np.argsort(places)
    return columns[order], rows[order]


def _cosines(directions: Array) -> Array:
    """For each facing (a quantised normal) and each tile, roughly the RMS of the clamped cosine between them.

    `directions` are the tiles' mean directions. They are not normalised: the wider a tile, the shorter its direction.
    """
    steps = (np.arange(FACING_STEPS)[:, None] + (-0.33, 0.0, 0.33)) * (2.0 / (FACING_STEPS - 1)) - 1.0
    x, z = np.broadcast_arrays(steps.clip(-1.0, 1.0)[None, :, None, :], steps.clip(-1.0, 1.0)[:, None, :, None])
    y = 1.0 - abs(x) - abs(z)
    normals = np.stack([x + np.sign(x) * y.clip(max=0.0), y, z + np.sign(z) * y.clip(max=0.0)], axis=-1)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    cosines = np.einsum("fni,di->fnd", normals.reshape(FACING_STEPS**2, -1, 3), directions)
    variances = np.maximum(0.0, 1.0 - (directions**2).sum(axis=1)) / 3.0
    clamped = (cosines + np.sqrt(cosines**2 + 2.0 * variances)) / 2.0
    return np.vstack([np.sqrt((clamped**2).mean(axis=1)) + _LEAST_COSINE, np.ones(len(directions))])


def _weights(texels: Array) -> tuple[Array, float, float]:
    """How often to sample each texel, the mean radiance, and the greatest."""
    height, width = texels.shape[:2]
    brightness = texels[..., :3] @ np.full(3, 1.0 / 3.0)
    areas = -np.diff(np.cos(np.linspace(0.0, np.pi, height + 1)))[:, None] / (2.0 * width)
    mean = float((brightness * areas).sum())
    # MIS compensation (Karlik et al.): BSDF samples find the dim parts well, so most of the mean is subtracted.
    weights = np.maximum(brightness - 0.7 * mean, 0.05 * brightness + 1e-6 * mean + 1e-30) * areas
    return weights, mean, float(brightness.max())


def _moments(tiled: Array, width: int, height: int) -> Array:
    """For each tile, the sum of its texels' weights times their mean directions. A tent blurs each over two texels."""
    down, tall, across, wide = tiled.shape
    polar = (np.arange(down * tall).reshape(down, tall) + 0.5) * (np.pi / height)
    longitude = (np.arange(across * wide).reshape(across, wide) + 0.5) * (2.0 * np.pi / width) - np.pi
    level, up = np.sin(polar) * np.sinc(1.0 / width) ** 2, np.cos(polar) * np.sinc(0.5 / height) ** 2
    factors = (level, np.sin(longitude)), (up, np.ones_like(longitude)), (level, -np.cos(longitude))
    return np.stack([np.einsum("aybx,ay,bx->ab", tiled, *pair) for pair in factors], axis=-1)


def environment_tables(image: Array, scale: Array) -> EnvironmentTables:
    height, width = image.shape[:2]
    texels = new_table(float, 4 * height * width).reshape(height, width, 4)
    texels[:] = linear_rgba(image, image.dtype.kind == "u")
    texels[..., :3] *= scale.astype(np.float32)
    weights, mean, peak = _weights(texels)

    bits = next(bits for bits in range(31) if -(-width >> bits) * -(-height >> bits) <= MOST_TILES)
    across, down, wide, tall = -(-width >> bits), -(-height >> bits), min(width, 1 << bits), min(height, 1 << bits)
    (tile_x, tile_y), (x, y) = _hilbert_curve(across, down), _hilbert_curve(wide, tall)
    weights = np.pad(weights, ((0, down * tall - height), (0, across * wide - width)))
    tiled, along_curves = weights.reshape(down, tall, across, wide), (tile_y[:, None], y, tile_x[:, None], x)
    powers, moments = tiled.sum(axis=(1, 3))[tile_y, tile_x], _moments(tiled, width, height)[tile_y, tile_x]
    texel_cdf = _cumulative(tiled[along_curves])
    tiled[along_curves] = np.diff(texel_cdf, axis=1)
    texels[..., 3] = weights[:height, :width]
    del weights, tiled

    tile_cdf = _cumulative(_cosines(moments / powers[:, None]) * powers)
    tile_chances = np.empty((len(tile_cdf), len(powers)), np.float32)
    tile_chances[:, tile_y * across + tile_x] = np.diff(tile_cdf, axis=1)
    arrays = {
        "texels": texels,
        "tile_cdf": tile_cdf,
        "tile_cutpoints": _cutpoints(tile_cdf),
        "tile_chances": tile_chances,
    }
    arrays |= {"texel_cdf": texel_cdf, "texel_cutpoints": _cutpoints(texel_cdf)}
    arrays |= {"tile_places": tile_y << 16 | tile_x, "texel_places": y << 16 | x}
    fields = {"width": width, "height": height, "tile_bits": bits, "tiles_across": across}
    return EnvironmentTables(arrays, fields | {"tile_count": len(powers), "tile_size": len(x)}, mean, peak)

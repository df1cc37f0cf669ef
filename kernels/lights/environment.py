"""A latitude-longitude image around the scene. Its top is +y and its middle faces -z.

One random number picks a tile, by its brightness times its cosine to the lit surface, and the other a texel in that
tile. Both CDFs run along Hilbert curves, so that stratified numbers give stratified directions.
"""

from ..lang import Table, Vec3, device, floor, lane, load4, real, select
from ..layout.shading import FACING_STEPS, Environment
from ..maths import INV_PI, PI, atan2, clamp, safe_sqrt, sign, sincos_turns
from ..sampling.warps import find_cell, interval_to_tent, rescale_sample
from ..vectors import ONE, ZERO, Frame, dot, from_frame, mix_pairs, to_frame
from .sample import LightSample


@device
def _facing(image: Environment, normal: Vec3) -> int:
    """Which of the tile distributions to use for this normal. See `FACING_STEPS`."""
    local = to_frame(Frame(image.x, image.y, image.z), normal)
    size, half = dot(abs(local), ONE), 0.5 * (FACING_STEPS - 1)
    fold = max(0.0, -local.y)
    place = (local + Vec3(sign(local.x), 0.0, sign(local.z)) * fold) * (half / max(1e-9, size)) + (half + 0.5)
    return int(place.z) * FACING_STEPS + int(place.x) if size > 0.5 else FACING_STEPS * FACING_STEPS


@device
def _texel(image: Environment, facing: int, column: int, row: int) -> tuple[Vec3, float]:
    """Its radiance and its probability."""
    texel = load4(image.texels, 4 * (row * image.width + column))
    tile = (row >> image.tile_bits) * image.tiles_across + (column >> image.tile_bits)
    chance = lane(texel, 3) * image.tile_chances[facing * image.tile_count + tile]
    return Vec3(lane(texel, 0), lane(texel, 1), lane(texel, 2)), chance


@device
def _lookup(image: Environment, facing: int, x: float, y: float, sine: float) -> tuple[Vec3, float]:
    """The radiance at (x, y) in texels and the pdf there, both filtered. `sine` is that of the angle from the pole."""
    width, height = image.width, image.height
    x, y = clamp(x, 0.0, real(width)), clamp(y, 0.0, real(height))
    left, top = int(floor(x - 0.5)), int(floor(y - 0.5))
    across, down = x - 0.5 - real(left), y - 0.5 - real(top)
    left, right = select(left < 0, width - 1, min(left, width - 1)), select(left + 1 >= width, 0, left + 1)
    top, bottom = max(0, min(top, height - 1)), min(top + 1, height - 1)
    upper = mix_pairs(_texel(image, facing, left, top), _texel(image, facing, right, top), across)
    lower = mix_pairs(_texel(image, facing, left, bottom), _texel(image, facing, right, bottom), across)
    radiance, chance = mix_pairs(upper, lower, down)
    return radiance, chance * real(width) * real(height) / (2.0 * PI * PI * max(1e-6, sine))


@device
def _invert_cdf(cumulative: Table[float], cutpoints: Table[int], first: int, count: int, u: float) -> tuple[int, float]:
    """Invert a CDF: the cell that `u` falls in, and where in it. The cutpoint table leaves few cells to search."""
    cutpoint = first + min(count - 1, int(u * real(count)))
    cell = find_cell(cumulative, first + cutpoints[cutpoint], cutpoints[cutpoint + 1] - cutpoints[cutpoint] + 1, u)
    return cell - first, rescale_sample(u, cumulative[cell], max(1e-30, cumulative[cell + 1] - cumulative[cell]))


@device
def environment_sample(image: Environment, normal: Vec3, u: float, v: float) -> LightSample:
    """`normal` is that of the surface to be lit, or zero."""
    facing, tiles, texels = _facing(image, normal), image.tile_count, image.tile_size
    tile, u = _invert_cdf(image.tile_cdf, image.tile_cutpoints, facing * (tiles + 1), tiles, u)
    texel, v = _invert_cdf(image.texel_cdf, image.texel_cutpoints, tile * (texels + 1), texels, v)
    corner, step = image.tile_places[tile], image.texel_places[texel]
    column = ((corner & 0xFFFF) << image.tile_bits) + (step & 0xFFFF)
    row = (corner >> 16 << image.tile_bits) + (step >> 16)
    across, down = (u, v) if image.width >= image.height else (v, u)  # The curve through a thin image is a line.
    # A tent about the texel makes the density bilinear, as the radiance is. It wraps around, and folds at the poles.
    x, y = real(column) + 0.5 + interval_to_tent(across), abs(real(row) + 0.5 + interval_to_tent(down))
    x, y = x - floor(x / real(image.width)) * real(image.width), min(y, 2.0 * real(image.height) - y)
    sin_longitude, cos_longitude = sincos_turns(x / real(image.width) - 0.5)
    sine, cosine = sincos_turns(0.5 * y / real(image.height))
    local = Vec3(sine * sin_longitude, cosine, -sine * cos_longitude)
    radiance, pdf = _lookup(image, facing, x, y, sine)
    return LightSample(from_frame(Frame(image.x, image.y, image.z), local), ZERO, radiance, pdf, False)


@device
def environment_evaluate(image: Environment, normal: Vec3, direction: Vec3) -> tuple[Vec3, float]:
    """The radiance from `direction`, and the pdf."""
    local = to_frame(Frame(image.x, image.y, image.z), direction)
    sine = safe_sqrt(local.x * local.x + local.z * local.z)
    x = (0.5 + atan2(local.x, -local.z) * (0.5 * INV_PI)) * real(image.width)
    return _lookup(image, _facing(image, normal), x, atan2(sine, local.y) * INV_PI * real(image.height), sine)

"""A latitude-longitude image around the scene, sampled by its brightness. Its top is +y and its middle faces -z."""

from ..lang import Lanes, Table, Vec3, device, floor, lane, load4, real, select
from ..layout.shading import Environment
from ..maths import INV_PI, PI, atan2, clamp, safe_sqrt, sincos_turns
from ..sampling.warps import interval_to_tent, stretch
from ..vectors import ZERO, Frame, from_frame, to_frame
from .arrival import Arrival


@device
def _texel(image: Environment, column: int, row: int) -> Lanes:
    return load4(image.texels, 4 * (row * image.width + column))


@device
def _lookup(image: Environment, x: float, y: float, sine: float) -> tuple[Vec3, float]:
    """The radiance at (x, y) in texels and the pdf there, both filtered. `sine` is that of the angle from the pole."""
    width, height = image.width, image.height
    x, y = clamp(x, 0.0, real(width)), clamp(y, 0.0, real(height))
    left, top = int(floor(x - 0.5)), int(floor(y - 0.5))
    across, down = x - 0.5 - real(left), y - 0.5 - real(top)
    left, right = select(left < 0, width - 1, min(left, width - 1)), select(left + 1 >= width, 0, left + 1)
    top, bottom = max(0, min(top, height - 1)), min(top + 1, height - 1)
    upper = _texel(image, left, top) * (1.0 - across) + _texel(image, right, top) * across
    lower = _texel(image, left, bottom) * (1.0 - across) + _texel(image, right, bottom) * across
    color = upper * (1.0 - down) + lower * down
    pdf = lane(color, 3) * real(width) * real(height) / (2.0 * PI * PI * max(1e-6, sine))
    return Vec3(lane(color, 0), lane(color, 1), lane(color, 2)), pdf


@device
def _invert(cumulative: Table[float], guides: Table[int], first: int, count: int, u: float) -> tuple[int, float]:
    """The cell in which `u` falls, and where in it. The guides leave only a few cells to search."""
    guide = first + min(count - 1, int(u * real(count)))
    cell, count = first + guides[guide], guides[guide + 1] - guides[guide] + 1
    while count > 1:
        half = count >> 1
        cell = select(cumulative[cell + half] <= u, cell + half, cell)
        count -= half
    return cell - first, stretch(u, cumulative[cell], max(1e-30, cumulative[cell + 1] - cumulative[cell]))


@device
def environment_sample(image: Environment, u: float, v: float) -> Arrival:
    row, down = _invert(image.rows, image.row_guides, 0, image.height, v)
    column, across = _invert(image.columns, image.column_guides, row * (image.width + 1), image.width, u)
    # A tent about the texel makes the density bilinear, as the radiance is. It wraps around, and folds at the poles.
    x, y = real(column) + 0.5 + interval_to_tent(across), abs(real(row) + 0.5 + interval_to_tent(down))
    x, y = x - floor(x / real(image.width)) * real(image.width), min(y, 2.0 * real(image.height) - y)
    sin_longitude, cos_longitude = sincos_turns(x / real(image.width) - 0.5)
    sine, cosine = sincos_turns(0.5 * y / real(image.height))
    local = Vec3(sine * sin_longitude, cosine, -sine * cos_longitude)
    radiance, pdf = _lookup(image, x, y, sine)
    return Arrival(from_frame(Frame(image.x, image.y, image.z), local), ZERO, radiance, pdf, False)


@device
def environment_evaluate(image: Environment, direction: Vec3) -> tuple[Vec3, float]:
    """The radiance from `direction`, and the pdf."""
    local = to_frame(Frame(image.x, image.y, image.z), direction)
    sine = safe_sqrt(local.x * local.x + local.z * local.z)
    x = (0.5 + atan2(local.x, -local.z) * (0.5 * INV_PI)) * real(image.width)
    return _lookup(image, x, atan2(sine, local.y) * INV_PI * real(image.height), sine)

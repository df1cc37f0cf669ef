"""An emissive rectangle, sampled by solid angle after Urena, Fajardo and King, "An Area-Preserving Parametrization
for Spherical Rectangles". From afar, area sampling is as good and cheaper, and is used instead.

The paper's four arc cosines are one arc tangent here: the solid angle is that of two triangles by Van Oosterom and
Strackee's formula, and the other angle is only needed as a sine and a cosine.
"""

from typing import NamedTuple

from ..lang import Vec3, device, sqrt
from ..layout.shading import Light
from ..maths import INV_PI, atan2, clamp, safe_sqrt, sign, sincos_turns
from ..vectors import dot, length
from .sample import ShapeSample, area_to_solid_angle


class _Outline(NamedTuple):
    """From x0 to x1 and y0 to y1 at distance z, in units of its diagonal. A zero angle: sample by area."""

    x0: float
    x1: float
    y0: float
    y1: float
    z: float
    solid_angle: float


@device
def _outline(light: Light, corner: Vec3) -> _Outline:
    middle, diagonal2 = (
        corner + (light.edge_u + light.edge_v) * 0.5,
        dot(light.edge_u + light.edge_v, light.edge_u + light.edge_v),
    )
    if dot(middle, middle) > 4.0 * diagonal2:
        return _Outline(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    unit, width, height = 1.0 / sqrt(diagonal2), length(light.edge_u), length(light.edge_v)
    x0, y0 = dot(corner, light.edge_u) * (unit / width), dot(corner, light.edge_v) * (unit / height)
    x1, y1, z = x0 + width * unit, y0 + height * unit, abs(dot(corner, light.axis)) * unit
    a, b, c, d = Vec3(x0, y0, z), Vec3(x1, y0, z), Vec3(x1, y1, z), Vec3(x0, y1, z)
    shared = length(a) * length(c) + dot(a, c)
    first = length(b) * shared + dot(a, b) * length(c) + dot(b, c) * length(a)
    second = length(d) * shared + dot(a, d) * length(c) + dot(d, c) * length(a)
    volume = z * (x1 - x0) * (y1 - y0)
    solid_angle = 2.0 * atan2(volume * (first + second), first * second - volume * volume)
    return _Outline(x0, x1, y0, y1, z, solid_angle if solid_angle > 2e-3 and z > 1e-3 else 0.0)


@device
def _spread_evenly(outline: _Outline, u: float, v: float) -> tuple[float, float]:
    """The place along each edge, from 0 to 1, of a direction uniform in the solid angle."""
    z2 = outline.z * outline.z
    bottom, top = -outline.y0 / sqrt(z2 + outline.y0 * outline.y0), outline.y1 / sqrt(z2 + outline.y1 * outline.y1)
    left = -outline.x0 / sqrt(z2 + outline.x0 * outline.x0)
    cos_top, cos_bottom = -top * left, -left * bottom
    sin_top, sin_bottom = safe_sqrt(1.0 - cos_top * cos_top), safe_sqrt(1.0 - cos_bottom * cos_bottom)
    cos_start, sin_start = cos_top * cos_bottom - sin_top * sin_bottom, -(sin_top * cos_bottom + cos_top * sin_bottom)
    sine, cosine = sincos_turns(u * outline.solid_angle * (0.5 * INV_PI))
    sine, cosine = sine * cos_start + cosine * sin_start, cosine * cos_start - sine * sin_start
    rise = cosine * bottom - top
    across = sign(rise) * sine * outline.z / sqrt(max(1e-20, rise * rise + (bottom * bottom - 1.0) * sine * sine))
    x = clamp(across, outline.x0, outline.x1)
    away2 = x * x + z2
    low, high = outline.y0 / sqrt(away2 + outline.y0 * outline.y0), outline.y1 / sqrt(away2 + outline.y1 * outline.y1)
    lift = low + v * (high - low)
    y = clamp(lift * sqrt(away2 / max(1e-12, 1.0 - lift * lift)), outline.y0, outline.y1)
    return (x - outline.x0) / (outline.x1 - outline.x0), (y - outline.y0) / (outline.y1 - outline.y0)


@device
def _density(light: Light, outline: _Outline, offset: Vec3) -> float:
    if outline.solid_angle > 0.0:
        return 1.0 / outline.solid_angle
    return area_to_solid_angle(light.size, offset, light.axis)


@device
def rectangle_sample(light: Light, corner: Vec3, u: float, v: float) -> ShapeSample:
    outline = _outline(light, corner)
    if outline.solid_angle > 0.0:
        u, v = _spread_evenly(outline, u, v)
    offset = corner + (light.edge_u * u + light.edge_v * v)
    return ShapeSample(offset, light.axis, _density(light, outline, offset), u, v)


@device
def rectangle_pdf(light: Light, corner: Vec3, offset: Vec3) -> float:
    return _density(light, _outline(light, corner), offset)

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


class _SphericalRectangle(NamedTuple):
    """The rectangle as seen from the lit point: x0 to x1 and y0 to y1 at distance z, in units of its diagonal.

    A `solid_angle` of 0 means that it is sampled by area.
    """

    x0: float
    x1: float
    y0: float
    y1: float
    z: float
    solid_angle: float


@device
def _spherical_rectangle(light: Light, corner: Vec3) -> _SphericalRectangle:
    middle, diagonal2 = (
        corner + (light.edge_u + light.edge_v) * 0.5,
        dot(light.edge_u + light.edge_v, light.edge_u + light.edge_v),
    )
    if dot(middle, middle) > 4.0 * diagonal2:
        return _SphericalRectangle(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    unit, width, height = 1.0 / sqrt(diagonal2), length(light.edge_u), length(light.edge_v)
    x0, y0 = dot(corner, light.edge_u) * (unit / width), dot(corner, light.edge_v) * (unit / height)
    x1, y1, z = x0 + width * unit, y0 + height * unit, abs(dot(corner, light.axis)) * unit
    a, b, c, d = Vec3(x0, y0, z), Vec3(x1, y0, z), Vec3(x1, y1, z), Vec3(x0, y1, z)
    shared = length(a) * length(c) + dot(a, c)
    first = length(b) * shared + dot(a, b) * length(c) + dot(b, c) * length(a)
    second = length(d) * shared + dot(a, d) * length(c) + dot(d, c) * length(a)
    volume = z * (x1 - x0) * (y1 - y0)
    solid_angle = 2.0 * atan2(volume * (first + second), first * second - volume * volume)
    return _SphericalRectangle(x0, x1, y0, y1, z, solid_angle if solid_angle > 2e-3 and z > 1e-3 else 0.0)


@device
def _sample_solid_angle(rect: _SphericalRectangle, u: float, v: float) -> tuple[float, float]:
    """Sample the solid angle uniformly. Returns the position along each edge, from 0 to 1."""
    z2 = rect.z * rect.z
    bottom, top = -rect.y0 / sqrt(z2 + rect.y0 * rect.y0), rect.y1 / sqrt(z2 + rect.y1 * rect.y1)
    left = -rect.x0 / sqrt(z2 + rect.x0 * rect.x0)
    cos_top, cos_bottom = -top * left, -left * bottom
    sin_top, sin_bottom = safe_sqrt(1.0 - cos_top * cos_top), safe_sqrt(1.0 - cos_bottom * cos_bottom)
    cos_start, sin_start = cos_top * cos_bottom - sin_top * sin_bottom, -(sin_top * cos_bottom + cos_top * sin_bottom)
    sine, cosine = sincos_turns(u * rect.solid_angle * (0.5 * INV_PI))
    sine, cosine = sine * cos_start + cosine * sin_start, cosine * cos_start - sine * sin_start
    rise = cosine * bottom - top
    across = sign(rise) * sine * rect.z / sqrt(max(1e-20, rise * rise + (bottom * bottom - 1.0) * sine * sine))
    x = clamp(across, rect.x0, rect.x1)
    away2 = x * x + z2
    low, high = rect.y0 / sqrt(away2 + rect.y0 * rect.y0), rect.y1 / sqrt(away2 + rect.y1 * rect.y1)
    lift = low + v * (high - low)
    y = clamp(lift * sqrt(away2 / max(1e-12, 1.0 - lift * lift)), rect.y0, rect.y1)
    return (x - rect.x0) / (rect.x1 - rect.x0), (y - rect.y0) / (rect.y1 - rect.y0)


@device
def _density(light: Light, rect: _SphericalRectangle, offset: Vec3) -> float:
    if rect.solid_angle > 0.0:
        return 1.0 / rect.solid_angle
    return area_to_solid_angle(light.size, offset, light.axis)


@device
def rectangle_sample(light: Light, corner: Vec3, u: float, v: float) -> ShapeSample:
    rect = _spherical_rectangle(light, corner)
    if rect.solid_angle > 0.0:
        u, v = _sample_solid_angle(rect, u, v)
    offset = corner + (light.edge_u * u + light.edge_v * v)
    return ShapeSample(offset, light.axis, _density(light, rect, offset), u, v)


@device
def rectangle_pdf(light: Light, corner: Vec3, offset: Vec3) -> float:
    return _density(light, _spherical_rectangle(light, corner), offset)

"""An emissive triangle, sampled by area. `corner` leads from the lit point to its first corner."""

from ..lang import Vec3, device
from ..layout.shading import Light
from ..sampling.warps import square_to_triangle
from .sample import ShapeSample, area_to_solid_angle


@device
def triangle_sample(light: Light, corner: Vec3, u: float, v: float) -> ShapeSample:
    u, v = square_to_triangle(u, v)
    offset = corner + (light.edge_u * u + light.edge_v * v)
    return ShapeSample(offset, light.axis, triangle_pdf(light, offset), u, v)


@device
def triangle_pdf(light: Light, offset: Vec3) -> float:
    return area_to_solid_angle(light.size, offset, light.axis)

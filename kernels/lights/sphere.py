"""An emissive sphere, sampled over the cone that it subtends, or by area from inside.

`center` is the vector from the lit point to the sphere's centre.
"""

from ..lang import Vec3, device, sqrt
from ..layout.shading import Light
from ..maths import PI, safe_sqrt, square
from ..sampling.warps import square_to_cone, square_to_cone_pdf
from ..shapes.sphere import sphere_uv
from ..vectors import Frame, dot, frame_around, from_frame, to_frame
from .sample import ShapeSample, area_to_solid_angle


@device
def _cone_depth(sine2: float) -> float:
    """1 - cos, without the cancellation."""
    return sine2 / (1.0 + safe_sqrt(1.0 - sine2))


@device
def sphere_sample(light: Light, center: Vec3, u: float, v: float, with_uv: bool) -> ShapeSample:
    distance2, radius = dot(center, center), light.size
    sine2 = square(radius) / distance2 if distance2 > square(radius) else 1.0
    if sine2 < 1.0:
        ray = square_to_cone(u, v, _cone_depth(sine2))
        # In units of the radius: how far the ray passes from the centre, and half its chord.
        miss_x, miss_y = ray.x / sqrt(sine2), ray.y / sqrt(sine2)
        miss2 = miss_x * miss_x + miss_y * miss_y
        half = safe_sqrt(1.0 - miss2)
        local = Vec3(miss_x * ray.z - ray.x * half, miss_y * ray.z - ray.y * half, -miss2 * sqrt(sine2) - ray.z * half)
        normal = from_frame(frame_around(center * (1.0 / sqrt(distance2))), local)
    else:
        normal = square_to_cone(u, v, 2.0)
    offset = center + normal * radius
    u, v = sphere_uv(to_frame(Frame(light.edge_u, light.edge_v, light.axis), normal)) if with_uv else (0.0, 0.0)
    return ShapeSample(offset, normal, sphere_pdf(light, center, offset), u, v)


@device
def sphere_pdf(light: Light, center: Vec3, offset: Vec3) -> float:
    distance2, radius = dot(center, center), light.size
    if distance2 > square(radius):
        return square_to_cone_pdf(_cone_depth(square(radius) / distance2))
    return area_to_solid_angle(4.0 * PI * square(radius), offset, (offset - center) / radius)

"""Shadow rays for next event estimation."""

from ..lang import INF, Vec3, device
from ..maths import ROUNDING
from ..rays import Ray
from ..shading.surfaces import Surface, point_toward
from ..vectors import ONE, ZERO, between, dot
from .sample import LightSample
from .tree import LightContext


@device
def light_context_at(surface: Surface, outgoing: Vec3, both_sides: bool) -> LightContext:
    normal = surface.normal if dot(surface.normal, outgoing) > 0.0 else -surface.normal
    return LightContext(point_toward(surface, outgoing), ZERO if both_sides else normal)


@device
def shadow_ray(surface: Surface, light_context: LightContext, light_sample: LightSample) -> Ray:
    """The ray from just off the surface to the light sample. A light at a finite distance is at t = 1."""
    origin = point_toward(surface, light_sample.direction)
    if dot(abs(light_sample.to_light), ONE) == 0.0:
        return Ray(origin, light_sample.direction, 0.0, INF)
    return Ray(origin, light_sample.to_light + between(origin, light_context.point), 0.0, 1.0 - 16.0 * ROUNDING)

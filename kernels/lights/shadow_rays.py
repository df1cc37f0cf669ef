"""Shadow rays for next event estimation."""

from ..lang import INF, Vec3, device
from ..layout.world import World
from ..maths import ROUNDING
from ..rays import Ray
from ..shading.surfaces import Surface, point_toward
from ..vectors import ONE, ZERO, between, dot, max_component
from .sample import LightSample
from .tree import LightContext


@device
def light_context_at(surface: Surface, outgoing: Vec3, both_sides: bool) -> LightContext:
    normal = surface.normal if dot(surface.normal, outgoing) > 0.0 else -surface.normal
    return LightContext(point_toward(surface, outgoing), ZERO if both_sides else normal)


@device
def shadow_ray(world: World, surface: Surface, light_context: LightContext, light_sample: LightSample) -> Ray:
    """The ray from just off the surface to the light sample. A light at a finite distance is at t = 1.

    The ray ends a little short of that, or a ceiling that the light is flush with would block it.
    """
    origin = point_toward(surface, light_sample.direction)
    if dot(abs(light_sample.to_light), ONE) == 0.0:
        return Ray(origin, light_sample.direction, 0.0, INF)
    to_light = light_sample.to_light + between(origin, light_context.point)
    shortfall = (0.25 * world.tie_distance + world.input_rounding) / max_component(abs(to_light))
    return Ray(origin, to_light, 0.0, 1.0 - 16.0 * ROUNDING - shortfall)

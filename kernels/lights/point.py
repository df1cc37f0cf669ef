"""Point and spot lights. `offset` leads from the lit point to the light."""

from ..flags import PROFILES
from ..lang import Vec3, device, sqrt
from ..layout.shading import Falloff, Light, LightKind
from ..layout.world import World
from ..maths import acos, clamp
from ..vectors import dot
from .profile import profile_value
from .sample import NO_LIGHT, LightSample


@device
def spot_falloff(light: Light, cosine: float) -> float:
    if cosine >= light.inner:
        return 1.0
    if cosine <= light.outer:
        return 0.0
    if light.falloff == Falloff.LINEAR:
        return clamp((light.outer_angle - acos(cosine)) / (light.outer_angle - light.inner_angle), 0.0, 1.0)
    x = (cosine - light.outer) / (light.inner - light.outer)
    return x * x if light.falloff == Falloff.SQUARED else x * x * (3.0 - 2.0 * x)


@device
def spot_share(world: World, light: Light, direction: Vec3) -> float:
    """How much of its `emission` a spot sends in `direction`. A point light with a profile is stored as a spot."""
    share = spot_falloff(light, dot(direction, light.axis))
    if PROFILES and light.face >= 0:
        share *= profile_value(world.profiles, light, direction)
    return share


@device
def point_sample(world: World, light: Light, offset: Vec3) -> LightSample:
    """Of a point light or a spot light."""
    distance2 = dot(offset, offset)
    if not distance2 > 0.0:
        return NO_LIGHT
    direction, radiance = offset * (1.0 / sqrt(distance2)), light.emission * (1.0 / distance2)
    if light.kind == LightKind.SPOT:
        radiance *= spot_share(world, light, -direction)
    return LightSample(direction, offset, radiance, 1.0, True)

"""Point and spot lights. `offset` leads from the lit point to the light."""

from ..lang import Vec3, device, sqrt
from ..layout.shading import Falloff, Light, LightKind
from ..maths import acos, clamp
from ..vectors import dot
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
def point_sample(light: Light, offset: Vec3) -> LightSample:
    """Of a point light or a spot light."""
    distance2 = dot(offset, offset)
    if not distance2 > 0.0:
        return NO_LIGHT
    direction, radiance = offset * (1.0 / sqrt(distance2)), light.emission * (1.0 / distance2)
    if light.kind == LightKind.SPOT:
        radiance *= spot_falloff(light, -dot(direction, light.axis))
    return LightSample(direction, offset, radiance, 1.0, True)

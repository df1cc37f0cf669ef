"""Point and spot lights. `offset` leads from the lit point to the light."""

from ..lang import Vec3, device, sqrt
from ..layout.shading import Falloff, Light
from ..maths import acos, clamp
from ..vectors import dot
from .sample import NO_LIGHT, LightSample


@device
def point_sample(light: Light, offset: Vec3) -> LightSample:
    distance2 = dot(offset, offset)
    if not distance2 > 0.0:
        return NO_LIGHT
    return LightSample(offset * (1.0 / sqrt(distance2)), offset, light.emission * (1.0 / distance2), 1.0, True)


@device
def spot_falloff(light: Light, cosine: float) -> float:
    if cosine >= light.inner:
        return 1.0
    if cosine <= light.outer:
        return 0.0
    if light.falloff == Falloff.LINEAR:
        edge = acos(light.outer)
        return clamp((edge - acos(cosine)) / (edge - acos(light.inner)), 0.0, 1.0)
    x = (cosine - light.outer) / (light.inner - light.outer)
    return x * x if light.falloff == Falloff.SQUARED else x * x * (3.0 - 2.0 * x)


@device
def spot_sample(light: Light, offset: Vec3) -> LightSample:
    light_sample = point_sample(light, offset)
    return light_sample._replace(
        radiance=light_sample.radiance * spot_falloff(light, -dot(light_sample.direction, light.axis))
    )

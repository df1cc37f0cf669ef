"""Light from one direction, or from a small disc in the sky. `emission` is the irradiance facing it."""

from ..lang import Vec3, device
from ..layout.shading import Light
from ..maths import PI
from ..sampling.warps import square_to_cone, square_to_cone_pdf
from ..vectors import ZERO, dot, frame_around, from_frame
from .sample import LightSample


@device
def disc_radiance(light: Light) -> Vec3:
    return light.emission / (PI * light.size * (2.0 - light.size))


@device
def distant_sample(light: Light, u: float, v: float) -> LightSample:
    if light.size == 0.0:
        return LightSample(light.axis, ZERO, light.emission, 1.0, True)
    direction = from_frame(frame_around(light.axis), square_to_cone(u, v, light.size))
    return LightSample(direction, ZERO, disc_radiance(light), square_to_cone_pdf(light.size), False)


@device
def distant_pdf(light: Light, direction: Vec3) -> float:
    apart = direction - light.axis
    return square_to_cone_pdf(light.size) if dot(apart, apart) < 2.0 * light.size else 0.0

"""The light sample that every kind of light returns, and helpers for area lights."""

from typing import NamedTuple

from ..lang import Vec3, device, sqrt
from ..layout.shading import Material, MaterialKind, Slot, Trait
from ..maths import ROUNDING, sign
from ..vectors import UNIT_Z, ZERO, dot


class LightSample(NamedTuple):
    """Light that reaches a point from the unit `direction`, unless something is in the way.

    `to_light` leads from the point to just short of the light, or is zero if that is infinitely far. A pdf of 0 means
    that sampling failed. With `is_delta`, no BSDF sample can hit the light, and `radiance / pdf` estimates the
    irradiance that it gives a surface which faces it. For a point, that is intensity / distance^2, with a pdf of 1.
    """

    direction: Vec3
    to_light: Vec3
    radiance: Vec3
    pdf: float
    is_delta: bool


NO_LIGHT = LightSample(UNIT_Z, ZERO, ZERO, 0.0, False)


class ShapeSample(NamedTuple):
    """A point chosen on an emitter: the vector to it, its normal, the pdf, and the u and v of its `SurfaceCoords`."""

    offset: Vec3
    normal: Vec3
    pdf: float
    u: float
    v: float


@device
def area_to_solid_angle(area: float, offset: Vec3, normal: Vec3) -> float:
    """The pdf in solid angle of a point that was chosen uniformly in `area`."""
    distance2, height = dot(offset, offset), abs(dot(offset, normal))
    return (distance2 / area) * (sqrt(distance2) / height) if height > 0.0 else 0.0


@device
def offset_to_light(shape_sample: ShapeSample, slack: float) -> Vec3:
    """The vector to the sampled point, stopped just off its surface so that the light does not block its own ray."""
    margin = slack + dot(abs(shape_sample.offset), abs(shape_sample.normal)) * (16.0 * ROUNDING)
    return shape_sample.offset - shape_sample.normal * (margin * sign(dot(shape_sample.offset, shape_sample.normal)))


@device
def is_lamp(material: Material) -> bool:
    """Whether it is one of the lights of a shadow catcher. A model that is unlit or glows in places is not."""
    glows = material.kind == MaterialKind.PRINCIPLED and (material.textured >> Slot.EMISSION) & 1 != 0
    return (material.traits & (Trait.EMITS | Trait.UNSAMPLED)) == Trait.EMITS and not glows

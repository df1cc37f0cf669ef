"""The types that all materials share: the BSDF's parameters, a BSDF sample and a BSDF value."""

from typing import NamedTuple

from ..lang import Table, Vec3, device, real, sqrt
from ..layout.shading import CURVE_SIZE, Material
from ..maths import clamp
from ..vectors import ONE, UNIT_Z, ZERO


class Bsdf(NamedTuple):
    """A material at one point, with its textures looked up. `eta` is the far side's index over the near side's."""

    material: Material
    color: Vec3
    tint: Vec3
    roughness_u: float
    roughness_v: float
    eta: float
    metallic: float
    transmission: float
    specular: float
    coat: float
    coat_roughness: float
    coat_normal: Vec3


class BsdfSample(NamedTuple):
    """A sampled direction. `weight` is value over pdf if `is_delta`; otherwise 1, or 0 where sampling failed."""

    incoming: Vec3
    weight: Vec3
    is_delta: bool


class BsdfValue(NamedTuple):
    value: Vec3
    pdf: float


ABSORBED = BsdfSample(UNIT_Z, ZERO, True)
ZERO_VALUE = BsdfValue(ZERO, 0.0)


@device
def sample_if(valid: bool, incoming: Vec3) -> BsdfSample:
    return BsdfSample(incoming, ONE, False) if valid else ABSORBED


@device
def mirrored(outgoing: Vec3) -> Vec3:
    return outgoing * Vec3(-1.0, -1.0, 1.0)


@device
def curve_place(x: float) -> tuple[int, float]:
    """For x in [0, 1], the entry at or below it in a table of `CURVE_SIZE`, and the weight of the next entry."""
    position = clamp(x, 0.0, 1.0) * real(CURVE_SIZE - 1)
    entry = min(int(position), CURVE_SIZE - 2)
    return entry, position - real(entry)


@device
def curve_at(curve: Table[float], cosine: float) -> float:
    entry, weight = curve_place(sqrt(abs(cosine)))
    return curve[entry] + (curve[entry + 1] - curve[entry]) * weight

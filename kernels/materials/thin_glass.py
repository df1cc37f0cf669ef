"""A pane with both its faces in one surface: light goes straight through, or is mirrored."""

from ..lang import Vec3, device
from .bsdf import Bsdf, BsdfSample, mirrored
from .fresnel import fresnel_dielectric


@device
def pane_reflectance(bsdf: Bsdf, cosine: float) -> float:
    """Summed over all the bounces between the two faces."""
    once = fresnel_dielectric(cosine, bsdf.material.ior)
    return 2.0 * once / (1.0 + once)


@device
def thin_glass_sample(bsdf: Bsdf, outgoing: Vec3, pick: float) -> BsdfSample:
    if pick < pane_reflectance(bsdf, outgoing.z):
        return BsdfSample(mirrored(outgoing), bsdf.tint, True)
    return BsdfSample(-outgoing, bsdf.color, True)

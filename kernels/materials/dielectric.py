"""Glass, smooth or rough. `tint` scales what it reflects and `color` what it lets through.

Radiance is scaled by 1 / eta^2 as it crosses, since the beam is squeezed into a narrower cone.
"""

from ..lang import Vec3, device
from ..maths import square
from ..vectors import UNIT_Z, dot, reflect
from .bsdf import ZERO_VALUE, Bsdf, BsdfSample, BsdfValue, sample_if
from .fresnel import fresnel_dielectric, refract
from .microfacet import facet_between, is_smooth, microfacet_of, sample_visible_normal, separable_value


@device
def dielectric_sample(bsdf: Bsdf, outgoing: Vec3, u: float, v: float, pick: float) -> BsdfSample:
    smooth = is_smooth(bsdf)
    normal = UNIT_Z if smooth else sample_visible_normal(microfacet_of(bsdf), outgoing, u, v)
    if pick < fresnel_dielectric(dot(outgoing, normal), bsdf.eta):
        incoming = reflect(outgoing, normal)
        return BsdfSample(incoming, bsdf.tint, True) if smooth else sample_if(incoming.z > 0.0, incoming)
    crosses, incoming = refract(outgoing, normal, bsdf.eta)
    if smooth:
        return BsdfSample(incoming, bsdf.color / square(bsdf.eta), True)
    return sample_if(crosses and incoming.z < 0.0, incoming)


@device
def dielectric_evaluate(bsdf: Bsdf, outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    if is_smooth(bsdf):
        return ZERO_VALUE
    facet = facet_between(microfacet_of(bsdf), outgoing, incoming, bsdf.eta)
    reflected = fresnel_dielectric(facet.cosine, bsdf.eta)
    if incoming.z > 0.0:
        return BsdfValue(bsdf.tint * (reflected * separable_value(facet)), reflected * facet.pdf)
    crossed = 1.0 - reflected
    return BsdfValue(bsdf.color * (crossed * separable_value(facet) / square(bsdf.eta)), crossed * facet.pdf)

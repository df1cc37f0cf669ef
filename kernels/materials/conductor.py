"""Metals and mirrors, smooth or rough."""

from ..lang import Vec3, device
from ..layout.shading import Trait
from ..vectors import ONE, mix, reflect
from .bsdf import ZERO_VALUE, Bsdf, BsdfSample, BsdfValue, mirrored, sample_if
from .fresnel import fresnel_conductor, schlick_weight
from .microfacet import facet_between, is_smooth, microfacet_of, sample_visible_normal, separable_value


@device
def conductor_reflectance(bsdf: Bsdf, cosine: float) -> Vec3:
    if (bsdf.material.traits & Trait.COMPLEX_IOR) != 0:
        return bsdf.color * fresnel_conductor(cosine, bsdf.material.eta, bsdf.material.k)
    return mix(bsdf.color, ONE, schlick_weight(cosine))


@device
def conductor_sample(bsdf: Bsdf, outgoing: Vec3, u: float, v: float) -> BsdfSample:
    if is_smooth(bsdf):
        return BsdfSample(mirrored(outgoing), conductor_reflectance(bsdf, outgoing.z), True)
    incoming = reflect(outgoing, sample_visible_normal(microfacet_of(bsdf), outgoing, u, v))
    return sample_if(incoming.z > 0.0, incoming)


@device
def conductor_evaluate(bsdf: Bsdf, outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    if is_smooth(bsdf) or incoming.z <= 0.0:
        return ZERO_VALUE
    facet = facet_between(microfacet_of(bsdf), outgoing, incoming, 1.0)
    return BsdfValue(conductor_reflectance(bsdf, facet.cosine) * separable_value(facet), facet.pdf)

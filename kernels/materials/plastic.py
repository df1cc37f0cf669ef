"""A diffuse base under a clear coat, smooth or rough, with the light that bounces between them. Mitsuba's model."""

from ..lang import Table, Vec3, device
from ..layout.shading import Trait
from ..maths import square
from ..sampling.warps import square_to_cosine_hemisphere_pdf
from ..vectors import ONE, average, reflect
from .bsdf import ZERO_VALUE, Bsdf, BsdfSample, BsdfValue, curve_at, mirrored, sample_if
from .diffuse import diffuse_sample
from .fresnel import fresnel_dielectric
from .microfacet import facet_between, is_smooth, microfacet_of, sample_visible_normal, separable_value


@device
def _entering(bsdf: Bsdf, curve: Table[float], cosine: float) -> float:
    """The share of light that gets through the coat. For a rough one, the host has tabulated it in `curve`."""
    return 1.0 - fresnel_dielectric(cosine, bsdf.material.ior) if is_smooth(bsdf) else curve_at(curve, cosine)


@device
def _coat_chance(bsdf: Bsdf, entering: float) -> float:
    coat, base = (1.0 - entering) * average(bsdf.tint), entering * average(bsdf.color)
    return coat / max(1e-12, coat + base)


@device
def plastic_sample(bsdf: Bsdf, curve: Table[float], outgoing: Vec3, u: float, v: float, pick: float) -> BsdfSample:
    entering = _entering(bsdf, curve, outgoing.z)
    chance = _coat_chance(bsdf, entering)
    if pick >= chance:
        return diffuse_sample(u, v)
    if is_smooth(bsdf):
        return BsdfSample(mirrored(outgoing), bsdf.tint * ((1.0 - entering) / chance), True)
    incoming = reflect(outgoing, sample_visible_normal(microfacet_of(bsdf), outgoing, u, v))
    return sample_if(incoming.z > 0.0, incoming)


@device
def plastic_evaluate(bsdf: Bsdf, curve: Table[float], outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    if incoming.z <= 0.0:
        return ZERO_VALUE
    material, entering = bsdf.material, _entering(bsdf, curve, outgoing.z)
    chance, cosine_pdf = _coat_chance(bsdf, entering), square_to_cosine_hemisphere_pdf(incoming)
    kept = bsdf.color if (material.traits & Trait.NONLINEAR) != 0 else ONE
    through = entering * _entering(bsdf, curve, incoming.z) * cosine_pdf / square(material.ior)
    value, pdf = bsdf.color / (1.0 - kept * material.internal_reflectance) * through, (1.0 - chance) * cosine_pdf
    if is_smooth(bsdf):
        return BsdfValue(value, pdf)
    facet = facet_between(microfacet_of(bsdf), outgoing, incoming, 1.0)
    gloss = fresnel_dielectric(facet.cosine, material.ior) * separable_value(facet)
    return BsdfValue(value + bsdf.tint * gloss, pdf + chance * facet.pdf)

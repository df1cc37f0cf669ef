"""The Phong material: a diffuse lobe, a highlight, and fixed fractions that are reflected and refracted.

The highlight is a power of the cosine from the mirror direction (Phong), or of that between the half vector and the
normal (Blinn). At total internal reflection, the refracted fraction is reflected too. A roughness blurs the reflection
and the refraction with GGX microfacets.

The four shares may add up to more than 1. The sample and the value here are divided by `phong_excess`, so that no path
gains energy; the Whitted integrator multiplies it back in.
"""

from typing import NamedTuple

from ..lang import Vec3, device, device_options, select
from ..layout.classical import PhongDetails
from ..layout.shading import Trait
from ..maths import TAU, exp, log, square
from ..sampling.warps import rescale_sample, square_to_cone, square_to_cosine_hemisphere_pdf
from ..vectors import ONE, UNIT_Z, ZERO, average, dot, frame_around, from_frame, max_component, normalize_or, reflect
from .bsdf import ZERO_VALUE, Bsdf, BsdfSample, BsdfValue, mirrored, sample_if
from .diffuse import diffuse_sample
from .fresnel import refract, refracted_cosine2
from .microfacet import facet_between, is_smooth, microfacet_of, sample_visible_normal, separable_value
from .principled import FLIP_Z


class _Chances(NamedTuple):
    """The probability of sampling each lobe. `facets` is for the reflection and the refraction together."""

    diffuse: float
    highlight: float
    facets: float


@device
def _facet_share(bsdf: Bsdf, phong: PhongDetails) -> Vec3:
    return phong.reflection * bsdf.specular + phong.transmission * bsdf.transmission


@device
def phong_excess(bsdf: Bsdf, phong: PhongDetails) -> float:
    """The sum of the shares in the brightest channel, or 1 if that is less."""
    return max(1.0, max_component(bsdf.color + bsdf.tint * phong.highlight_albedo + _facet_share(bsdf, phong)))


@device
def phong_shares(bsdf: Bsdf, phong: PhongDetails, cosine: float) -> tuple[Vec3, Vec3]:
    """A microfacet's reflectance and transmittance."""
    if refracted_cosine2(cosine, bsdf.eta) <= 0.0 and bsdf.eta < 1.0:
        return _facet_share(bsdf, phong), ZERO
    return phong.reflection * bsdf.specular, phong.transmission * bsdf.transmission


@device
def _chances(bsdf: Bsdf, phong: PhongDetails) -> _Chances:
    diffuse, highlight = average(bsdf.color), average(bsdf.tint) * phong.highlight_albedo
    facets = average(_facet_share(bsdf, phong))
    total = max(1e-20, diffuse + highlight + facets)
    return _Chances(diffuse / total, highlight / total, facets / total)


@device
def _cosine_power(a: Vec3, b: Vec3, exponent: float) -> float:
    """dot(a, b)^exponent of unit vectors. It works from 1 - cos, since in a narrow lobe the cosine rounds to 1."""
    drop = 0.5 * dot(a - b, a - b)
    if drop >= 1.0:
        return 0.0
    return exp(exponent * (-drop * (1.0 + drop * (0.5 + drop / 3.0)) if drop < 0.01 else log(1.0 - drop)))


@device
def _square_to_cosine_power(u: float, v: float, exponent: float) -> Vec3:
    """About z, with density (exponent + 1) cos^exponent / 2 pi."""
    x = log(1.0 - u) / (exponent + 1.0)
    return square_to_cone(-x * (1.0 + x * (0.5 + x / 6.0)) if x > -0.01 else 1.0 - exp(x), v, 1.0)


@device
def _highlight_evaluate(bsdf: Bsdf, phong: PhongDetails, outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    axis, direction, jacobian = mirrored(outgoing), incoming, 1.0
    if phong.is_blinn != 0:
        axis, direction = UNIT_Z, normalize_or(outgoing + incoming, UNIT_Z)
        jacobian = 0.25 / max(1e-6, dot(outgoing, direction))
    lobe = _cosine_power(axis, direction, phong.shininess)
    value = phong.peak * lobe * select(phong.is_normalized != 0, incoming.z, 1.0)
    return BsdfValue(bsdf.tint * value, lobe * jacobian * (phong.shininess + 1.0) / TAU)


@device
def _facets_sample(bsdf: Bsdf, phong: PhongDetails, outgoing: Vec3, u: float, v: float, pick: float) -> BsdfSample:
    smooth = is_smooth(bsdf)
    normal = UNIT_Z if smooth else sample_visible_normal(microfacet_of(bsdf), outgoing, u, v)
    reflected, crossed = phong_shares(bsdf, phong, dot(outgoing, normal))
    chance = average(reflected) / max(1e-20, average(reflected + crossed))
    incoming, through = reflect(outgoing, normal), pick >= chance
    valid = incoming.z > 0.0
    if through and (bsdf.material.traits & Trait.THIN) != 0:
        incoming *= FLIP_Z
    elif through:
        valid, incoming = refract(outgoing, normal, bsdf.eta)
        valid = valid and incoming.z < 0.0
    if smooth:
        return BsdfSample(
            incoming, crossed / ((1.0 - chance) * square(bsdf.eta)) if through else reflected / chance, True
        )
    return sample_if(valid, incoming)


@device
def _facets_evaluate(bsdf: Bsdf, phong: PhongDetails, outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    if is_smooth(bsdf):
        return ZERO_VALUE
    through, thin = incoming.z < 0.0, (bsdf.material.traits & Trait.THIN) != 0
    facet = facet_between(microfacet_of(bsdf), outgoing, incoming * select(through and thin, FLIP_Z, ONE), bsdf.eta)
    reflected, crossed = phong_shares(bsdf, phong, facet.cosine)
    share = select(through, crossed, reflected)
    value = separable_value(facet) / select(through, square(bsdf.eta), 1.0)
    return BsdfValue(share * value, facet.pdf * average(share) / max(1e-20, average(reflected + crossed)))


@device_options(inline=False)
def phong_sample(bsdf: Bsdf, phong: PhongDetails, outgoing: Vec3, u: float, v: float, pick: float) -> BsdfSample:
    chances = _chances(bsdf, phong)
    if pick < chances.facets:
        sampled = _facets_sample(bsdf, phong, outgoing, u, v, rescale_sample(pick, 0.0, chances.facets))
        scale = select(sampled.is_delta, 1.0 / (chances.facets * phong_excess(bsdf, phong)), 1.0)
        return sampled._replace(weight=sampled.weight * scale)
    if pick >= chances.facets + chances.highlight:
        return diffuse_sample(u, v)
    lobe = _square_to_cosine_power(u, v, phong.shininess)
    incoming = reflect(outgoing, lobe) if phong.is_blinn != 0 else from_frame(frame_around(mirrored(outgoing)), lobe)
    return sample_if(incoming.z > 0.0, incoming)


@device_options(inline=False)
def phong_evaluate(bsdf: Bsdf, phong: PhongDetails, outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    chances, facets = _chances(bsdf, phong), _facets_evaluate(bsdf, phong, outgoing, incoming)
    cosine_pdf = square_to_cosine_hemisphere_pdf(incoming)
    value, pdf = facets.value + bsdf.color * cosine_pdf, chances.facets * facets.pdf + chances.diffuse * cosine_pdf
    if incoming.z > 0.0 and chances.highlight > 0.0:
        highlight = _highlight_evaluate(bsdf, phong, outgoing, incoming)
        value, pdf = value + highlight.value, pdf + chances.highlight * highlight.pdf
    return BsdfValue(value / phong_excess(bsdf, phong), pdf)

"""glTF's metallic-roughness material, with its specular, ior, transmission, volume and clearcoat extensions.

One departure: the specification dims the diffuse lobe by Fresnel's factor at the half vector, which returns more light
than it receives at grazing angles. Here it is dimmed by the specular lobe's albedo (Kelemen and Szirmay-Kalos), and
so is all that lies under the coat.

`albedos` is the host's table for that. It has a row for each of `CURVE_SIZE` roughnesses, of pairs (A, B) such that
the albedo is f0 A + f90 B: one pair for each of `CURVE_SIZE` square roots of the cosine, then their mean.
"""

from typing import NamedTuple

from ..lang import Table, Vec3, device, minimum, select, sqrt
from ..layout.shading import CURVE_SIZE, Trait
from ..maths import safe_sqrt, square
from ..sampling.warps import square_to_cosine_hemisphere_pdf
from ..vectors import ONE, ZERO, average, dot, frame_around, from_frame, max_component, mix, reflect, to_frame
from .bsdf import Bsdf, BsdfSample, BsdfValue, curve_place, sample_if
from .diffuse import diffuse_sample
from .fresnel import refract, refracted_cosine2, schlick_weight
from .microfacet import Microfacet, correlated_value, facet_between, sample_visible_normal

ROW = 2 * (CURVE_SIZE + 1)
LEAST_ROUGHNESS = 0.02
COAT_F0 = 0.04
FLIP_Z = Vec3(1.0, 1.0, -1.0)


class _Lobes(NamedTuple):
    """The probability of sampling each lobe, and the directional albedos of the dielectric's gloss and of the coat."""

    coat: float
    gloss: float
    through: float
    diffuse: float
    gloss_albedo: float
    coat_albedo: float


@device
def principled_facets(roughness: float) -> Microfacet:
    alpha = square(max(LEAST_ROUGHNESS, roughness))
    return Microfacet(alpha, alpha, False)


@device
def _albedo_at(albedos: Table[float], roughness: float, column: int, f0: float, f90: float) -> float:
    row, weight = curve_place(roughness)
    at = row * ROW + 2 * column
    low, high = f0 * albedos[at] + f90 * albedos[at + 1], f0 * albedos[at + ROW] + f90 * albedos[at + ROW + 1]
    return low + (high - low) * weight


@device
def _albedo(albedos: Table[float], roughness: float, cosine: float, f0: float, f90: float) -> float:
    column, weight = curve_place(sqrt(abs(cosine)))
    low = _albedo_at(albedos, roughness, column, f0, f90)
    return low + (_albedo_at(albedos, roughness, column + 1, f0, f90) - low) * weight


@device
def _f0(bsdf: Bsdf) -> Vec3:
    ior = bsdf.material.ior
    return minimum(bsdf.tint * square((ior - 1.0) / (ior + 1.0)), 1.0) * bsdf.specular


@device
def _is_thin(bsdf: Bsdf) -> bool:
    return (bsdf.material.traits & Trait.THIN) != 0


@device
def _fresnel(bsdf: Bsdf, cosine: float) -> Vec3:
    return mix(_f0(bsdf), ONE * bsdf.specular, schlick_weight(cosine))


@device
def _glass_fresnel(bsdf: Bsdf, cosine: float) -> Vec3:
    """Schlick's Fresnel term. Inside a solid it takes the refracted angle, and is 1 at total internal reflection."""
    if _is_thin(bsdf) or bsdf.eta >= 1.0:
        return _fresnel(bsdf, cosine)
    outer2 = refracted_cosine2(cosine, bsdf.eta)
    return _fresnel(bsdf, safe_sqrt(outer2)) if outer2 > 0.0 else ONE


@device
def _lobes(bsdf: Bsdf, albedos: Table[float], outgoing: Vec3) -> _Lobes:
    gloss_albedo = _albedo(albedos, bsdf.roughness_u, outgoing.z, max_component(_f0(bsdf)), bsdf.specular)
    coat = 0.0
    if bsdf.coat > 0.0:
        coat = bsdf.coat * _albedo(albedos, bsdf.coat_roughness, dot(outgoing, bsdf.coat_normal), COAT_F0, 1.0)
    brightness, dielectric = average(bsdf.color), 1.0 - bsdf.metallic
    glass, opaque = dielectric * bsdf.transmission, dielectric * (1.0 - bsdf.transmission)
    # Rough facets may refract where the mean surface cannot, and the reverse, so neither lobe's probability may be 0.
    reflected, min_share = average(_glass_fresnel(bsdf, outgoing.z)), 0.002 + 0.5 * square(bsdf.roughness_u)
    metal = bsdf.metallic * (brightness + (1.0 - brightness) * max(0.01, schlick_weight(outgoing.z)))
    gloss = (1.0 - coat) * (metal + opaque * gloss_albedo + glass * max(reflected, 0.2 * min_share))
    through = (1.0 - coat) * glass * brightness * max(1.0 - reflected, min_share)
    diffuse = (1.0 - coat) * opaque * brightness * (1.0 - gloss_albedo)
    scale = 1.0 / max(1e-12, coat + gloss + through + diffuse)
    return _Lobes(coat * scale, gloss * scale, through * scale, diffuse * scale, gloss_albedo, coat)


@device
def principled_sample(bsdf: Bsdf, albedos: Table[float], outgoing: Vec3, u: float, v: float, pick: float) -> BsdfSample:
    lobes = _lobes(bsdf, albedos, outgoing)
    if pick < lobes.diffuse:
        return diffuse_sample(u, v)
    if pick < lobes.diffuse + lobes.coat:
        frame = frame_around(bsdf.coat_normal)
        view = to_frame(frame, outgoing)
        local = reflect(view, sample_visible_normal(principled_facets(bsdf.coat_roughness), view, u, v))
        incoming = from_frame(frame, local)
        return sample_if(local.z > 0.0 and incoming.z > 0.0, incoming)
    normal = sample_visible_normal(principled_facets(bsdf.roughness_u), outgoing, u, v)
    through = pick < lobes.diffuse + lobes.coat + lobes.through
    if through and not _is_thin(bsdf):
        crosses, incoming = refract(outgoing, normal, bsdf.eta)
        return sample_if(crosses and incoming.z < 0.0, incoming)
    incoming = reflect(outgoing, normal)
    return sample_if(incoming.z > 0.0, incoming * select(through, FLIP_Z, ONE))


@device
def _base_value(bsdf: Bsdf, albedos: Table[float], lobes: _Lobes, outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    """All that lies under the coat."""
    dielectric, through, thin = 1.0 - bsdf.metallic, incoming.z < 0.0, _is_thin(bsdf)
    image = incoming * select(through and thin, FLIP_Z, ONE)
    facet = facet_between(principled_facets(bsdf.roughness_u), outgoing, image, bsdf.eta)
    glass = _glass_fresnel(bsdf, facet.cosine)
    if through:
        share = dielectric * bsdf.transmission * (1.0 - max_component(glass)) / select(thin, 1.0, square(bsdf.eta))
        return BsdfValue(bsdf.color * (share * correlated_value(facet)), lobes.through * facet.pdf)
    metal = mix(bsdf.color, ONE, schlick_weight(facet.cosine))
    reflected = mix(mix(_fresnel(bsdf, facet.cosine), glass, bsdf.transmission), metal, bsdf.metallic)
    f0, cosine_pdf = max_component(_f0(bsdf)), square_to_cosine_hemisphere_pdf(incoming)
    left = (1.0 - lobes.gloss_albedo) * (1.0 - _albedo(albedos, bsdf.roughness_u, incoming.z, f0, bsdf.specular))
    left /= max(1e-4, 1.0 - _albedo_at(albedos, bsdf.roughness_u, CURVE_SIZE, f0, bsdf.specular))
    diffuse = bsdf.color * (dielectric * (1.0 - bsdf.transmission) * left * cosine_pdf)
    return BsdfValue(
        reflected * correlated_value(facet) + diffuse, lobes.gloss * facet.pdf + lobes.diffuse * cosine_pdf
    )


@device
def principled_evaluate(bsdf: Bsdf, albedos: Table[float], outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    lobes = _lobes(bsdf, albedos, outgoing)
    base = _base_value(bsdf, albedos, lobes, outgoing, incoming)
    if bsdf.coat <= 0.0:
        return base
    frame = frame_around(bsdf.coat_normal)
    local, gloss, taken = to_frame(frame, incoming), BsdfValue(ZERO, 0.0), lobes.coat_albedo
    if incoming.z > 0.0 and local.z > 0.0:
        facet = facet_between(principled_facets(bsdf.coat_roughness), to_frame(frame, outgoing), local, 1.0)
        reflected = bsdf.coat * (COAT_F0 + (1.0 - COAT_F0) * schlick_weight(facet.cosine))
        gloss = BsdfValue(ONE * (reflected * correlated_value(facet)), lobes.coat * facet.pdf)
        taken = max(taken, bsdf.coat * _albedo(albedos, bsdf.coat_roughness, local.z, COAT_F0, 1.0))
    return BsdfValue(base.value * (1.0 - taken) + gloss.value, base.pdf + gloss.pdf)

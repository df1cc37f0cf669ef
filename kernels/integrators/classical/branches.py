"""Materials for the Whitted integrator: a diffuse part that takes direct light only, a reflection and a refraction.

Directions are in the shading frame. Radiance is not scaled by 1 / eta^2 on refraction. Shadow rays go straight through
glass and are not focused by it, so with that scaling, objects in glass or under water would be too dark.
"""

from typing import NamedTuple

from ...lang import Vec3, device, device_options, recast, select
from ...layout.shading import MaterialKind, Trait
from ...layout.world import World
from ...materials.bsdf import ZERO_VALUE, Bsdf, BsdfValue, curve_at, mirrored
from ...materials.conductor import conductor_reflectance
from ...materials.dispatch import bsdf_evaluate, phong_details
from ...materials.fresnel import fresnel_dielectric, refract
from ...materials.microfacet import Microfacet, facet_between, is_smooth, microfacet_of, sample_visible_normal
from ...materials.phong import phong_excess, phong_shares
from ...materials.principled import FLIP_Z, principled_facets
from ...materials.thin_glass import pane_reflectance
from ...maths import square
from ...vectors import ONE, UNIT_Z, ZERO, frame_around, from_frame, max_component, reflect, to_frame


class Branch(NamedTuple):
    """A reflected or refracted ray, if it `exists`. `pdf` is that of a glossy reflection, and otherwise 0."""

    exists: bool
    incoming: Vec3
    weight: Vec3
    pdf: float


_NO_BRANCH = Branch(False, UNIT_Z, ZERO, 0.0)


@device
def _has_trait(bsdf: Bsdf, trait: int) -> bool:
    return (bsdf.material.traits & trait) != 0


@device
def _is_sharp(bsdf: Bsdf) -> bool:
    return bsdf.material.kind != MaterialKind.PRINCIPLED and is_smooth(bsdf)


@device
def _facets(bsdf: Bsdf) -> Microfacet:
    return principled_facets(bsdf.roughness_u) if bsdf.material.kind == MaterialKind.PRINCIPLED else microfacet_of(bsdf)


@device
def _coat_chance(bsdf: Bsdf) -> float:
    """The probability of sampling the clear coat. A coat reflects little, but sharply, so a full coat gets half."""
    return 0.5 * bsdf.coat


@device
def _excess(world: World, bsdf: Bsdf) -> float:
    return phong_excess(bsdf, phong_details(world, bsdf)) if bsdf.material.kind == MaterialKind.PHONG else 1.0


@device
def local_value(world: World, bsdf: Bsdf, outgoing: Vec3, incoming: Vec3) -> Vec3:
    """The BSDF times the cosine, without the scaling that makes a Phong material conserve energy."""
    return bsdf_evaluate(world, bsdf, outgoing, incoming).value * _excess(world, bsdf)


@device
def _specular_weights(world: World, bsdf: Bsdf, cosine: float) -> tuple[Vec3, Vec3]:
    """The specular reflectance and transmittance that the material would have if it were smooth."""
    kind = bsdf.material.kind
    if kind == MaterialKind.PHONG:
        return phong_shares(bsdf, phong_details(world, bsdf), cosine)
    if kind == MaterialKind.CONDUCTOR:
        return conductor_reflectance(bsdf, cosine), ZERO
    if kind == MaterialKind.PLASTIC:
        return bsdf.tint * fresnel_dielectric(cosine, bsdf.material.ior), ZERO
    if kind == MaterialKind.DIELECTRIC or kind == MaterialKind.THIN_GLASS:
        is_pane = kind == MaterialKind.THIN_GLASS
        reflected = pane_reflectance(bsdf, cosine) if is_pane else fresnel_dielectric(cosine, bsdf.eta)
        return bsdf.tint * reflected, bsdf.color * (1.0 - reflected)
    return ZERO, ZERO


@device
def _under_gloss(bsdf: Bsdf, cosine: float) -> Vec3:
    """The colour of a Principled material's dielectric base, less what its surface reflects."""
    return bsdf.color * ((1.0 - bsdf.metallic) * (1.0 - bsdf.specular * fresnel_dielectric(cosine, bsdf.material.ior)))


@device
def surface_transmittance(world: World, bsdf: Bsdf, cosine: float) -> Vec3:
    """The transmittance of a surface for a shadow ray.

    The ray is not refracted, so it is always taken to come from the side with the lower index. Otherwise total internal
    reflection would trap it inside glass.
    """
    if bsdf.material.kind == MaterialKind.PRINCIPLED:
        return _under_gloss(bsdf, cosine) * bsdf.transmission
    _, crossed = _specular_weights(world, bsdf._replace(eta=max(bsdf.eta, 1.0 / bsdf.eta)), cosine)
    return crossed


@device
def ambient_color(world: World, bsdf: Bsdf, cosine: float) -> Vec3:
    """The albedo of the matte part."""
    material = bsdf.material
    if material.kind == MaterialKind.PHONG:
        own = phong_details(world, bsdf).ambient
        return bsdf.color if own.x < 0.0 else own
    if material.kind == MaterialKind.PRINCIPLED:
        return _under_gloss(bsdf, cosine) * (1.0 - bsdf.transmission)
    if material.kind == MaterialKind.PLASTIC:
        kept, turned_back = select(_has_trait(bsdf, Trait.NONLINEAR), bsdf.color, ONE), material.internal_reflectance
        entering = curve_at(recast(world.details, material.details, float), cosine)
        return bsdf.color * (entering * (1.0 - turned_back)) / (1.0 - kept * turned_back)
    return bsdf.color if material.kind == MaterialKind.DIFFUSE else ZERO


@device
def is_glossy(world: World, bsdf: Bsdf) -> bool:
    """Whether its reflection or refraction is blurred, and so sampled."""
    if _is_sharp(bsdf) or bsdf.material.kind != MaterialKind.PHONG:
        return not _is_sharp(bsdf)
    reflected, crossed = phong_shares(bsdf, phong_details(world, bsdf), 1.0)
    return max_component(reflected + crossed) > 0.0


@device_options(inline=False)
def gloss_evaluate(world: World, bsdf: Bsdf, outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    """The part of `local_value` that a glossy branch carries, and the pdf of that branch's direction."""
    kind, bare, through = bsdf.material.kind, bsdf, incoming.z < 0.0
    if kind == MaterialKind.PHONG:
        bare = bsdf._replace(color=ZERO, tint=ZERO)
    elif kind == MaterialKind.PLASTIC:
        bare = bsdf._replace(color=ZERO)
    elif kind == MaterialKind.PRINCIPLED and not through:
        bare = bsdf._replace(transmission=1.0)  # It reflects the same, and has no diffuse lobe.
    image = incoming * select(through and _has_trait(bsdf, Trait.THIN), FLIP_Z, ONE)
    pdf = facet_between(_facets(bsdf), outgoing, image, bsdf.eta).pdf
    if bsdf.coat > 0.0 and not through:
        frame = frame_around(bsdf.coat_normal)
        local = to_frame(frame, incoming)
        coat = facet_between(principled_facets(bsdf.coat_roughness), to_frame(frame, outgoing), local, 1.0)
        pdf += _coat_chance(bsdf) * (select(local.z > 0.0, coat.pdf, 0.0) - pdf)
    return BsdfValue(local_value(world, bare, outgoing, incoming), pdf) if pdf > 0.0 else ZERO_VALUE


@device
def sharp_branch(world: World, bsdf: Bsdf, outgoing: Vec3, through: bool) -> Branch:
    """The perfect reflection, or with `through` the perfect refraction.

    A surface that transmits always has a reflection too, even one of zero weight. Only `min_weight` prunes it.
    """
    reflected, crossed = _specular_weights(world, bsdf, outgoing.z)
    if not through:
        return Branch(max_component(reflected + crossed) > 0.0, mirrored(outgoing), reflected, 0.0)
    _, incoming = refract(outgoing, UNIT_Z, bsdf.eta)
    return Branch(max_component(crossed) > 0.0, select(_has_trait(bsdf, Trait.THIN), -outgoing, incoming), crossed, 0.0)


@device
def glossy_branch(world: World, bsdf: Bsdf, outgoing: Vec3, through: bool, u: float, v: float, pick: float) -> Branch:
    """Sample a rough reflection, or with `through` a rough refraction."""
    is_coat = not through and pick < _coat_chance(bsdf)
    frame = frame_around(select(is_coat, bsdf.coat_normal, UNIT_Z))
    view, facets = to_frame(frame, outgoing), principled_facets(bsdf.coat_roughness) if is_coat else _facets(bsdf)
    normal = sample_visible_normal(facets, view, u, v)
    local, eta_scale = reflect(view, normal), 1.0
    incoming = from_frame(frame, local)
    valid = local.z > 0.0 and incoming.z > 0.0
    if through and _has_trait(bsdf, Trait.THIN):
        incoming *= FLIP_Z
    elif through:
        valid, incoming = refract(outgoing, normal, bsdf.eta)
        valid, eta_scale = valid and incoming.z < 0.0, square(bsdf.eta)
    gloss = gloss_evaluate(world, bsdf, outgoing, incoming) if valid else ZERO_VALUE
    if not max_component(gloss.value) > 0.0:
        return _NO_BRANCH
    return Branch(True, incoming, gloss.value * (eta_scale / gloss.pdf), select(through, 0.0, gloss.pdf))

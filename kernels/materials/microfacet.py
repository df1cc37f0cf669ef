"""The GGX and Beckmann distributions of normals, with Smith's masking and sampling of the visible normals."""

from typing import NamedTuple

from ..lang import Vec3, device, select, sqrt
from ..layout.shading import Trait
from ..maths import INV_PI, SQRT_PI, clamp, erf_inverse, erfc_scaled, exp, log, safe_sqrt, sign, square
from ..sampling.warps import square_to_cone
from ..vectors import UNIT_Z, dot, normalize, normalize_or
from .bsdf import Bsdf

SMOOTH = 0.01
"""A roughness below this on both axes is a mirror. On one axis alone, it is raised to this."""


class Microfacet(NamedTuple):
    alpha_u: float
    alpha_v: float
    beckmann: bool


@device
def is_smooth(bsdf: Bsdf) -> bool:
    return max(bsdf.roughness_u, bsdf.roughness_v) < SMOOTH


@device
def microfacet_of(bsdf: Bsdf) -> Microfacet:
    """Alpha is the square of the roughness."""
    beckmann = (bsdf.material.traits & Trait.BECKMANN) != 0
    return Microfacet(square(max(SMOOTH, bsdf.roughness_u)), square(max(SMOOTH, bsdf.roughness_v)), beckmann)


@device
def normal_distribution(facets: Microfacet, normal: Vec3) -> float:
    """The normal distribution function, D."""
    slope2, cos2 = square(normal.x / facets.alpha_u) + square(normal.y / facets.alpha_v), square(normal.z)
    scale = INV_PI / (facets.alpha_u * facets.alpha_v)
    if facets.beckmann:
        return scale * exp(-slope2 / cos2) / square(cos2) if slope2 < 60.0 * cos2 else 0.0
    return scale / square(slope2 + cos2)


@device
def smith_lambda(facets: Microfacet, direction: Vec3) -> float:
    """The masking term G1 is 1 / (1 + Lambda): the visible fraction of the facets that face `direction`."""
    stretched2 = square(direction.x * facets.alpha_u) + square(direction.y * facets.alpha_v)
    tan2 = stretched2 / max(1e-20, square(direction.z))
    if not facets.beckmann:
        return 0.5 * (sqrt(1.0 + tan2) - 1.0)
    if tan2 < 0.11:
        return 0.0
    a = 1.0 / sqrt(tan2)
    return max(0.0, 0.5 * exp(-a * a) * (1.0 / (a * SQRT_PI) - erfc_scaled(a)))


@device
def _beckmann_slope(cosine: float, sine: float, u: float) -> float:
    """Invert the distribution of visible slopes by Newton's method in erf(slope), after Jakob."""
    tangent, limit = sine / cosine, min(4.0, cosine / max(1e-6, sine))
    bell = exp(-limit * limit)
    top = 1.0 - erfc_scaled(limit) * bell
    u = clamp(u, 1e-6, 1.0 - 1e-6)
    target = u * (1.0 + top + tangent * bell / SQRT_PI)
    guess = top - (top + 1.0) * (1.0 - erfc_scaled(sqrt(-log(u))) * u)
    slope = 0.0
    for _ in range(8):
        slope = erf_inverse(clamp(guess, -0.9999999, min(top, 0.9999999)))
        excess = 1.0 + guess + tangent * exp(-slope * slope) / SQRT_PI - target
        if abs(excess) < 1e-4 * target + 2e-7:
            break
        guess = clamp(guess - excess / max(1e-3, 1.0 - slope * tangent), -1.0, top)
    return slope


@device
def sample_visible_normal(facets: Microfacet, outgoing: Vec3, u: float, v: float) -> Vec3:
    stretch = Vec3(facets.alpha_u, facets.alpha_v, 1.0)
    view = normalize(outgoing * stretch)
    if not facets.beckmann:  # Dupuy and Benyoub, "Sampling Visible GGX Normals with Spherical Caps".
        return normalize_or((square_to_cone(u, v, 1.0 + view.z) + view) * stretch, UNIT_Z)
    sine = safe_sqrt(view.x * view.x + view.y * view.y)
    cos_turn, sin_turn = (view.x / sine, view.y / sine) if sine > 1e-7 else (1.0, 0.0)
    along = _beckmann_slope(max(1e-6, view.z), sine, u)
    aside = erf_inverse(clamp(2.0 * v - 1.0, -0.999999, 0.999999))
    return normalize(Vec3(sin_turn * aside - cos_turn * along, -sin_turn * along - cos_turn * aside, 1.0) * stretch)


class Facet(NamedTuple):
    """The microfacet that scatters `outgoing` into `incoming`.

    `pdf` is that of `incoming` when visible normals are sampled, or 0 if no facet joins the two directions. `cosine` is
    between the facet's normal and `outgoing`. The other two are Smith's Lambda for each direction.
    """

    pdf: float
    cosine: float
    lambda_out: float
    lambda_in: float


@device
def facet_between(facets: Microfacet, outgoing: Vec3, incoming: Vec3, eta: float) -> Facet:
    """By reflection if `incoming` is above the surface, else by refraction (Walter et al. 2007)."""
    reflects = incoming.z > 0.0
    halfway = normalize_or(outgoing + incoming * select(reflects, 1.0, eta), UNIT_Z)
    halfway *= sign(halfway.z)
    cos_out, cos_in = dot(outgoing, halfway), dot(incoming, halfway)
    if cos_out <= 0.0 or cos_in * incoming.z <= 0.0:
        return Facet(0.0, 1.0, 0.0, 0.0)
    lambda_out = smith_lambda(facets, outgoing)
    density = normal_distribution(facets, halfway) / ((1.0 + lambda_out) * outgoing.z)
    jacobian = 0.25 if reflects else -cos_out * cos_in * eta * eta / max(1e-14, square(cos_out + eta * cos_in))
    return Facet(density * jacobian, min(1.0, cos_out), lambda_out, smith_lambda(facets, incoming))


@device
def separable_value(facet: Facet) -> float:
    """The BSDF times the cosine, less Fresnel's factor, with masking and shadowing independent."""
    return facet.pdf / (1.0 + facet.lambda_in)


@device
def correlated_value(facet: Facet) -> float:
    """The same with height-correlated masking and shadowing, as glTF has it."""
    return facet.pdf * (1.0 + facet.lambda_out) / (1.0 + facet.lambda_out + facet.lambda_in)

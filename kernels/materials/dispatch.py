"""Dispatch by the kind of material. A blend has already been resolved to one of its parts."""

from ..flags import LAYERED, SPECULAR
from ..lang import Table, Vec3, device, device_options, recast
from ..layout.classical import PhongDetails
from ..layout.shading import MaterialKind
from ..layout.world import World
from ..vectors import ONE
from .bsdf import ABSORBED, ZERO_VALUE, Bsdf, BsdfSample, BsdfValue
from .conductor import conductor_evaluate, conductor_reflectance, conductor_sample
from .dielectric import dielectric_evaluate, dielectric_sample
from .diffuse import diffuse_evaluate, diffuse_sample
from .microfacet import is_smooth
from .phong import phong_evaluate, phong_sample
from .plastic import plastic_evaluate, plastic_sample
from .principled import principled_evaluate, principled_sample
from .thin_glass import thin_glass_sample


@device
def _details(world: World, bsdf: Bsdf) -> Table[float]:
    return recast(world.details, bsdf.material.details, float)


@device
def phong_details(world: World, bsdf: Bsdf) -> PhongDetails:
    return recast(world.details, bsdf.material.details, PhongDetails)[0]


@device
def bsdf_sample(world: World, bsdf: Bsdf, outgoing: Vec3, u: float, v: float, pick: float) -> BsdfSample:
    """`pick` chooses among lobes, and (u, v) a direction in one."""
    kind = bsdf.material.kind
    if not SPECULAR or kind == MaterialKind.DIFFUSE:
        return diffuse_sample(u, v)
    if kind == MaterialKind.CONDUCTOR:
        return conductor_sample(bsdf, outgoing, u, v)
    if kind == MaterialKind.DIELECTRIC:
        return dielectric_sample(bsdf, outgoing, u, v, pick)
    if kind == MaterialKind.THIN_GLASS:
        return thin_glass_sample(bsdf, outgoing, pick)
    if not LAYERED:
        return ABSORBED
    if kind == MaterialKind.PLASTIC:
        return plastic_sample(bsdf, _details(world, bsdf), outgoing, u, v, pick)
    if kind == MaterialKind.PRINCIPLED:
        return principled_sample(bsdf, _details(world, bsdf), outgoing, u, v, pick)
    if kind == MaterialKind.PHONG:
        return phong_sample(bsdf, phong_details(world, bsdf), outgoing, u, v, pick)
    return ABSORBED


@device_options(inline=False)
def _glossy_evaluate(world: World, bsdf: Bsdf, outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    kind = bsdf.material.kind
    if kind == MaterialKind.CONDUCTOR:
        return conductor_evaluate(bsdf, outgoing, incoming)
    if kind == MaterialKind.DIELECTRIC:
        return dielectric_evaluate(bsdf, outgoing, incoming)
    if not LAYERED:
        return ZERO_VALUE
    if kind == MaterialKind.PLASTIC:
        return plastic_evaluate(bsdf, _details(world, bsdf), outgoing, incoming)
    if kind == MaterialKind.PRINCIPLED:
        return principled_evaluate(bsdf, _details(world, bsdf), outgoing, incoming)
    if kind == MaterialKind.PHONG:
        return phong_evaluate(bsdf, phong_details(world, bsdf), outgoing, incoming)
    return ZERO_VALUE


@device
def bsdf_evaluate(world: World, bsdf: Bsdf, outgoing: Vec3, incoming: Vec3) -> BsdfValue:
    if not SPECULAR or bsdf.material.kind == MaterialKind.DIFFUSE:
        return diffuse_evaluate(bsdf, incoming)
    return _glossy_evaluate(world, bsdf, outgoing, incoming)


@device
def is_mirror_like(bsdf: Bsdf) -> bool:
    """Whether `bsdf_evaluate` is zero everywhere, so that sampling a light is of no use."""
    if not SPECULAR:
        return False
    kind = bsdf.material.kind
    may_be = kind == MaterialKind.CONDUCTOR or kind == MaterialKind.DIELECTRIC
    return kind == MaterialKind.THIN_GLASS or (may_be and is_smooth(bsdf))


@device
def bsdf_albedo(bsdf: Bsdf) -> Vec3:
    """The colour for the `albedo` AOV, which denoisers use."""
    if not SPECULAR:
        return bsdf.color
    kind = bsdf.material.kind
    if kind == MaterialKind.CONDUCTOR:
        return conductor_reflectance(bsdf, 1.0)
    return ONE if kind == MaterialKind.DIELECTRIC or kind == MaterialKind.THIN_GLASS else bsdf.color

"""A material at one point: its textures, its shading frame, and BSDF sampling that respects the geometric normal.

A shading normal can make the BSDF choose a direction on the wrong side of the true surface. Tracing that direction
would leak light, and discarding it would darken the surface. So it is mirrored in the true surface, back to the side
that it was meant for.

Next event estimation adds nothing for mirrored directions, so they carry only their MIS share of a sampled light. For
a broad sky that share is nearly all of it, so no energy is lost. For a small light it is nearly none, so the light is
shaded by the shading normal alone, and does not brighten the facets that it grazes.
"""

from typing import NamedTuple

from ..flags import LAYERED, SPECULAR, TEXTURES
from ..lang import Buffer, Vec3, device, lowest_bit, scratch, select
from ..layout.shading import Material, MaterialKind, Slot, Trait
from ..layout.world import World
from ..materials.bsdf import ZERO_VALUE, Bsdf, BsdfSample, BsdfValue
from ..materials.dispatch import bsdf_evaluate, bsdf_sample
from ..maths import clamp, sign, square
from ..sampling.warps import rescale_sample
from ..vectors import ONE, UNIT_Z, ZERO, Frame, cross, dot, frame_around, from_frame, normalize, normalize_or, to_frame
from .surfaces import Surface
from .textures import slot_value, texture_value

_LEAST_IOR_RATIO = 1.0015
_slots = scratch(Vec3, Slot.EMISSION)
_SLOTS_AT_A_HIT = (1 << Slot.EMISSION) - 1


class Shading(NamedTuple):
    """A shading point. `outgoing` and `plane` are in the shading frame.

    `plane` is the geometric normal, on the side of `outgoing`. `row` is the material's, after blends are resolved.
    `scatters` is False on the back of a one-sided material, which is black.
    """

    bsdf: Bsdf
    frame: Frame
    outgoing: Vec3
    plane: Vec3
    row: int
    is_front: bool
    scatters: bool


@device
def is_front(surface: Surface, outgoing: Vec3) -> bool:
    return dot(outgoing, surface.normal) * surface.outward > 0.0


@device
def emits_toward(world: World, surface: Surface, outgoing: Vec3) -> bool:
    """For a surface that emits at all."""
    if is_front(surface, outgoing) or (world.materials[surface.material].traits & Trait.EMITS_BOTH_SIDES) != 0:
        return True
    return world.objects[surface.coords.object].is_doubled != 0


@device
def emitted(world: World, surface: Surface, outgoing: Vec3) -> Vec3:
    if not emits_toward(world, surface, outgoing):
        return ZERO
    material = world.materials[surface.material]
    return material.emission * slot_value(world, material, Slot.EMISSION, surface.coords)


@device
def _resolve_blends(world: World, surface: Surface, pick: float) -> tuple[int, float]:
    """Choose one part of a blend at random. Returns its row, and `pick` rescaled so that it can be used again."""
    row = surface.material
    while LAYERED and world.materials[row].kind == MaterialKind.BLEND:
        blend = world.materials[row]
        weight = clamp(blend.weight * slot_value(world, blend, Slot.WEIGHT, surface.coords).x, 0.0, 1.0)
        if pick < weight:
            row, pick = blend.second, rescale_sample(pick, 0.0, weight)
        else:
            row, pick = blend.first, rescale_sample(pick, weight, 1.0 - weight)
    return row, pick


@device
def _mapped_normal(surface: Surface, texel: Vec3, scale: float) -> Vec3:
    """A tangent-space normal map: red along u, green along v."""
    normal = surface.shading_normal
    tangent = normalize_or(surface.dpdu - normal * dot(normal, surface.dpdu), frame_around(normal).x)
    bitangent = cross(normal, tangent)
    bitangent *= sign(dot(bitangent, surface.dpdv))
    local = (texel * 2.0 - 1.0) * Vec3(scale, scale, 1.0)
    return normalize_or(from_frame(Frame(tangent, bitangent, normal), local), normal)


@device
def _bumped_normal(surface: Surface, normal: Vec3, material: Material, values: Buffer[Vec3]) -> Vec3:
    """The normal of the surface raised by the height map."""
    scale = material.bump_scale / material.bump_step
    rise_u = (values[Slot.BUMP_ALONG_U].x - values[Slot.BUMP].x) * scale - dot(normal, surface.dpdu)
    rise_v = (values[Slot.BUMP_ALONG_V].x - values[Slot.BUMP].x) * scale - dot(normal, surface.dpdv)
    bumped = cross(surface.dpdu + normal * rise_u, surface.dpdv + normal * rise_v)
    return normalize_or(bumped * sign(dot(bumped, normal)), normal)


@device
def _apply_textures(world: World, surface: Surface, bsdf: Bsdf) -> tuple[Bsdf, Vec3]:
    """The textured parameters, with `coat_normal` in root space, and the shading normal."""
    material, values = bsdf.material, _slots()
    for slot in range(Slot.COAT_NORMAL):
        values[slot] = ONE
    waiting = material.textured & _SLOTS_AT_A_HIT
    while waiting != 0:
        slot = lowest_bit(waiting)
        waiting &= waiting - 1
        nudge = Vec3(select(slot == Slot.BUMP_ALONG_U, 1.0, 0.0), select(slot == Slot.BUMP_ALONG_V, 1.0, 0.0), 0.0)
        values[slot] = texture_value(world, material.textures[slot], surface.coords, nudge * material.bump_step)
    normal, coat_normal = surface.shading_normal, surface.shading_normal
    if (material.textured >> Slot.NORMAL) & 1 != 0:
        normal = _mapped_normal(surface, values[Slot.NORMAL], material.normal_scale)
    if (material.textured >> Slot.BUMP) & 1 != 0:
        normal = _bumped_normal(surface, normal, material, values)
    if (material.textured >> Slot.COAT_NORMAL) & 1 != 0:
        coat_normal = _mapped_normal(surface, values[Slot.COAT_NORMAL], material.coat_normal_scale)
    textured = Bsdf(
        material,
        bsdf.color * values[Slot.COLOR],
        bsdf.tint * values[Slot.TINT],
        clamp(bsdf.roughness_u * values[Slot.ROUGHNESS_U].x, 0.0, 1.0),
        clamp(bsdf.roughness_v * values[Slot.ROUGHNESS_V].x, 0.0, 1.0),
        bsdf.eta,
        clamp(bsdf.metallic * values[Slot.METALLIC].x, 0.0, 1.0),
        clamp(bsdf.transmission * values[Slot.TRANSMISSION].x, 0.0, 1.0),
        clamp(bsdf.specular * values[Slot.SPECULAR].x, 0.0, 1.0),
        clamp(bsdf.coat * values[Slot.COAT].x, 0.0, 1.0),
        clamp(bsdf.coat_roughness * values[Slot.COAT_ROUGHNESS].x, 0.0, 1.0),
        coat_normal,
    )
    return textured, normal


@device
def _facing(normal: Vec3, outgoing: Vec3, true_cosine: float) -> Vec3:
    """`normal`, tipped toward `outgoing` if it faces away or nearly so."""
    shortfall = 0.5 * min(0.1, true_cosine) - dot(normal, outgoing)
    return normalize_or(normal + outgoing * shortfall, outgoing) if shortfall > 0.0 else normal


@device
def _relative_ior(inner: float, outer: float) -> float:
    """Two solids of one index get a slight difference, since the microfacet formulas divide by it."""
    return _LEAST_IOR_RATIO if outer != 1.0 and abs(inner - outer) < (_LEAST_IOR_RATIO - 1.0) * outer else inner / outer


@device
def shading_at(world: World, surface: Surface, outgoing: Vec3, pick: float) -> tuple[Shading, float]:
    """`pick` is a uniform random number that chooses a part of a blend. It is returned rescaled, to be used again."""
    row, pick = _resolve_blends(world, surface, pick)
    material, front = world.materials[row], is_front(surface, outgoing)
    bsdf = Bsdf(material, material.color, ZERO, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, surface.shading_normal)
    if SPECULAR and material.kind != MaterialKind.DIFFUSE:  # What a kind does not use is not fetched.
        bsdf = bsdf._replace(tint=material.tint, roughness_u=material.roughness_u, roughness_v=material.roughness_v)
        bsdf = bsdf._replace(eta=_relative_ior(material.ior, surface.outer_ior) if front else 1.0 / material.ior)
        if LAYERED and material.kind > MaterialKind.PLASTIC:
            bsdf = bsdf._replace(
                metallic=material.metallic, transmission=material.transmission, specular=material.specular
            )
            bsdf = bsdf._replace(coat=material.coat, coat_roughness=material.coat_roughness)
    normal = surface.shading_normal
    if TEXTURES and (material.textured & _SLOTS_AT_A_HIT) == 1 << Slot.COLOR:  # The commonest case needs no array.
        bsdf = bsdf._replace(color=bsdf.color * slot_value(world, material, Slot.COLOR, surface.coords))
    elif TEXTURES and (material.textured & _SLOTS_AT_A_HIT) != 0:
        bsdf, normal = _apply_textures(world, surface, bsdf)
    side, true_cosine = select(front, 1.0, -1.0), dot(outgoing, surface.normal)
    frame = frame_around(_facing(normal * side, outgoing, abs(true_cosine)))
    if (TEXTURES or SPECULAR) and (material.traits & Trait.TANGENTS) != 0:
        tangent = normalize_or(surface.dpdu - frame.z * dot(frame.z, surface.dpdu), frame.x)
        frame = Frame(tangent, cross(frame.z, tangent), frame.z)
    coat_normal = UNIT_Z
    if LAYERED and bsdf.coat > 0.0:
        coat_normal = normalize(to_frame(frame, _facing(bsdf.coat_normal * side, outgoing, abs(true_cosine))))
    local = to_frame(frame, outgoing)
    shading = Shading(
        bsdf._replace(coat_normal=coat_normal),
        frame,
        Vec3(local.x, local.y, max(1e-6, local.z)),
        to_frame(frame, surface.normal) * sign(true_cosine),
        row,
        front,
        front or (material.traits & Trait.TWO_SIDED) != 0 or world.objects[surface.coords.object].is_doubled != 0,
    )
    return shading, pick


@device
def is_wrong_side(shading: Shading, incoming: Vec3) -> bool:
    """Whether the shading normal and the true one put a direction on different sides."""
    return (incoming.z > 0.0) != (dot(incoming, shading.plane) > 0.0)


@device
def shading_evaluate(world: World, shading: Shading, incoming: Vec3) -> BsdfValue:
    """`incoming` is in the shading frame."""
    return (
        ZERO_VALUE
        if is_wrong_side(shading, incoming)
        else bsdf_evaluate(world, shading.bsdf, shading.outgoing, incoming)
    )


@device
def shading_sample(world: World, shading: Shading, u: float, v: float, pick: float) -> tuple[BsdfSample, float]:
    """Sample the BSDF. Returns a direction whose weight is value / pdf, and that pdf, which is 0 for a delta lobe.

    The direction is in the shading frame, and may be on the wrong side of the true surface.
    """
    sampled = bsdf_sample(world, shading.bsdf, shading.outgoing, u, v, pick)
    if sampled.is_delta:
        return sampled, 0.0
    evaluated = bsdf_evaluate(world, shading.bsdf, shading.outgoing, sampled.incoming)
    return sampled._replace(weight=evaluated.value / evaluated.pdf if evaluated.pdf > 0.0 else ZERO), evaluated.pdf


@device
def to_true_side(shading: Shading, incoming: Vec3) -> Vec3:
    """The direction, mirrored in the true surface if it is on the wrong side."""
    return incoming - shading.plane * select(is_wrong_side(shading, incoming), 2.0 * dot(incoming, shading.plane), 0.0)


@device
def refraction_gain(shading: Shading, incoming: Vec3) -> float:
    """The factor that undoes refraction's scaling of radiance, for a direction from `to_true_side`."""
    refracts = dot(incoming, shading.plane) < 0.0 and (shading.bsdf.material.traits & Trait.THIN) == 0
    return select(refracts, square(shading.bsdf.eta), 1.0)

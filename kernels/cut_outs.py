"""The accept hook that lets rays through the transparent parts of a surface."""

from .lang import U32, device, device_options
from .layout.shading import Material, Slot, Trait
from .layout.world import World
from .poses import pose_of
from .rays import Hit
from .sampling.sobol import hash_pair, to_unit
from .shapes.dispatch import shape_patch
from .surfaces import Site
from .textures import slot_value


@device
def opacity_at(world: World, material: Material, site: Site) -> float:
    """The chance that a ray stops here."""
    opacity = material.opacity * slot_value(world, material, Slot.OPACITY, site).x
    if material.alpha_cutoff < 0.0:
        return min(1.0, opacity)
    return 1.0 if opacity >= material.alpha_cutoff else 0.0


@device_options(inline=False)
def _stops(world: World, key: U32, hit: Hit) -> bool:
    shape = world.objects[hit.object]
    row = pose_of(world, shape, hit.copy).material
    site = Site(hit.object, hit.face, hit.where.y, hit.where.z)
    surface_key = U32(hit.face)
    if shape.faces < 0:
        patch = shape_patch(world, world.placements[shape.placement], hit.face, hit.where, True)
        site, row = site._replace(u=patch.u, v=patch.v), patch.material if patch.material >= 0 else row
        surface_key = U32(patch.u * 65535.0) + (U32(patch.v * 65535.0) << 16)  # One face may be crossed twice.
    material = world.materials[row]
    if (material.traits & Trait.CUT_OUT) == 0:
        return True
    chance = to_unit(hash_pair(hash_pair(hash_pair(key, U32(hit.object)), U32(hit.copy)), surface_key))
    return chance < opacity_at(world, material, site)


@device
def accept_opaque(world: World, key: U32, hit: Hit) -> bool:
    """Partial opacity is settled by a hash of the hit and the ray's random `key`, the same whenever it is asked."""
    if world.has_cut_outs == 0 or world.objects[hit.object].may_cut_out == 0:
        return True
    return _stops(world, key, hit)

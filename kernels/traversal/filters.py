"""The intersection filters of render kernels: alpha cut-outs, back-face culling, and shadow catchers on their own."""

from typing import NamedTuple

from ..flags import CATCHERS, EXACT_SHAPES
from ..lang import U32, Vec3, device, device_options
from ..layout.shading import Trait
from ..layout.world import World
from ..lights.sample import is_lamp
from ..maths import sign
from ..rays import Hit
from ..sampling.sobol import hash_pair, to_unit
from ..shading.instance_transforms import instance_transform
from ..shading.surfaces import SurfaceCoords
from ..shading.textures import opacity_at
from ..shapes.dispatch import shape_geometry
from ..shapes.mesh import corner_values
from ..vectors import accurate_cross, cross, dot, from_frame, max_component


class FilterContext(NamedTuple):
    """What `accept_visible` knows of a ray. `key` is a random number, which it passes to `accept_opaque`."""

    key: U32
    from_camera: bool
    direction: Vec3


@device_options(inline=False)
def _stops(world: World, key: U32, hit: Hit) -> bool:
    shape = world.objects[hit.object]
    row = instance_transform(world, shape, hit.instance_id).material
    coords = SurfaceCoords(hit.object, hit.face, hit.barycentrics.y, hit.barycentrics.z)
    surface_key = U32(hit.face)
    if EXACT_SHAPES and shape.faces < 0:
        geometry = shape_geometry(world, world.instances[shape.instance], hit.face, hit.barycentrics, True)
        coords, row = coords._replace(u=geometry.u, v=geometry.v), geometry.material if geometry.material >= 0 else row
        surface_key = U32(geometry.u * 65535.0) + (U32(geometry.v * 65535.0) << 16)  # A ray may hit one face twice.
    material = world.materials[row]
    if (material.traits & Trait.CUT_OUT) == 0:
        return True
    chance = to_unit(hash_pair(hash_pair(hash_pair(key, U32(hit.object)), U32(hit.instance_id)), surface_key))
    return chance < opacity_at(world, material, coords)


@device
def _is_there(world: World, key: U32, hit: Hit) -> bool:
    """Stochastic alpha testing: a partly opaque surface stops the ray with a probability equal to its opacity.

    The random number is a hash of the hit and the ray's `key`, so a hit that is tested twice gets the same answer.
    """
    if world.has_cut_outs == 0 or world.objects[hit.object].may_cut_out == 0:
        return True
    return _stops(world, key, hit)


@device_options(by_lane=True)
def _is_catcher_or_light(world: World, hit: Hit) -> bool:
    material = world.materials[instance_transform(world, world.objects[hit.object], hit.instance_id).material]
    return is_lamp(material) or (material.traits & Trait.CATCHES_SHADOWS) != 0


@device
def accept_opaque(world: World, key: U32, hit: Hit) -> bool:
    """The filter of every ray but the camera's."""
    if CATCHERS and world.catchers_only != 0 and not _is_catcher_or_light(world, hit):
        return False
    return _is_there(world, key, hit)


@device_options(inline=False)
def is_hidden_back(world: World, direction: Vec3, hit: Hit) -> bool:
    """Whether the hit is on the back of a triangle with `hide_back`. A mirroring transform does not swap the sides."""
    shape = world.objects[hit.object]
    transform = instance_transform(world, shape, hit.instance_id)
    if shape.faces < 0 or shape.is_doubled != 0 or (world.materials[transform.material].traits & Trait.HIDES_BACK) == 0:
        return False
    a, b, c = corner_values(world, shape.positions, world.faces[shape.faces + hit.face])
    first, second, side = b - a, c - a, shape.handedness
    if transform.is_instanced:
        linear = transform.linear
        first, second = from_frame(linear, first), from_frame(linear, second)
        side *= sign(dot(linear.x, cross(linear.y * (1.0 / max_component(abs(linear.y))), linear.z)))
    return dot(accurate_cross(first, second), direction) * side > 0.0


@device
def accept_visible(world: World, filter_context: FilterContext, hit: Hit) -> bool:
    if (
        world.has_hidden_backs != 0
        and filter_context.from_camera
        and is_hidden_back(world, filter_context.direction, hit)
    ):
        return False
    if CATCHERS and world.catchers_only != 0 and not (filter_context.from_camera or _is_catcher_or_light(world, hit)):
        return False
    return _is_there(world, filter_context.key, hit)

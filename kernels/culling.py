"""The accept hook for a path's rays: cut-outs, and for the camera's own rays, hidden backs."""

from typing import NamedTuple

from .cut_outs import accept_opaque
from .lang import U32, Vec3, device, device_options
from .layout.shading import Trait
from .layout.world import World
from .maths import sign
from .poses import pose_of
from .rays import Hit
from .shapes.mesh import corner_values
from .vectors import ZERO, accurate_cross, cross, dot, from_frame, normalize_or


class Sight(NamedTuple):
    """`key` is for `accept_opaque`, and `direction` is the ray's."""

    key: U32
    from_camera: bool
    direction: Vec3


@device_options(inline=False)
def is_hidden_back(world: World, direction: Vec3, hit: Hit) -> bool:
    """The winding tells the back, and a mirroring transform does not swap the sides."""
    shape = world.objects[hit.object]
    pose = pose_of(world, shape, hit.copy)
    if shape.faces < 0 or (world.materials[pose.material].traits & Trait.HIDES_BACK) == 0:
        return False
    a, b, c = corner_values(world, shape.positions, world.faces[shape.faces + hit.face])
    first, second, side = b - a, c - a, shape.handedness
    if pose.placed:
        linear = pose.linear
        first, second = from_frame(linear, first), from_frame(linear, second)
        side *= sign(dot(linear.x, cross(normalize_or(linear.y, ZERO), linear.z)))
    return dot(accurate_cross(first, second), direction) * side > 0.0


@device
def accept_seen(world: World, sight: Sight, hit: Hit) -> bool:
    if world.has_hidden_backs != 0 and sight.from_camera and is_hidden_back(world, sight.direction, hit):
        return False
    return accept_opaque(world, sight.key, hit)

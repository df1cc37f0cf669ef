"""Exact shapes by kind. The `mesh` variant knows only the sphere."""

from enum import IntEnum

from ..lang import Vec3, device
from ..layout.geometry import Placement
from ..layout.world import World
from .patch import Crossing, Patch
from .sphere import sphere_cross, sphere_patch


class ShapeKind(IntEnum):
    SPHERE = 1


@device
def shape_cross(world: World, shape: Placement, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    """The first crossing at a t greater than `after`. `direction` has any length."""
    return sphere_cross(origin, direction, after)


@device
def shape_patch(world: World, shape: Placement, face: int, where: Vec3, with_uv: bool) -> Patch:
    """Without `with_uv`, a shape may leave out u, v and the directions along them."""
    return sphere_patch(where, with_uv)

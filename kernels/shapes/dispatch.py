"""Exact shapes by kind. The `mesh` variant knows only the sphere."""

from ..flags import ALL_SHAPES
from ..lang import Vec3, device, device_options
from ..layout.geometry import Placement
from ..layout.world import World
from .patch import Crossing, Patch
from .primitives import ShapeKind, primitive_cross, primitive_patch
from .sphere import sphere_cross, sphere_patch

__all__ = ["ShapeKind", "shape_cross", "shape_patch"]


@device_options(inline=False)
def _other_cross(world: World, shape: Placement, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    return primitive_cross(world.shapes, shape.kind, shape.content, origin, direction, after)


@device
def shape_cross(world: World, shape: Placement, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    """The first crossing at a t greater than `after`. `direction` has any length."""
    if ALL_SHAPES:
        if shape.kind != ShapeKind.SPHERE:
            return _other_cross(world, shape, origin, direction, after)
    return sphere_cross(origin, direction, after)


@device
def shape_patch(world: World, shape: Placement, face: int, where: Vec3, with_uv: bool) -> Patch:
    """Without `with_uv`, a shape may leave out u, v and the directions along them."""
    if ALL_SHAPES:
        return primitive_patch(world.shapes, shape.kind, shape.content, face, where, with_uv)
    return sphere_patch(where, with_uv)

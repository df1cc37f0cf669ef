"""Exact shapes by kind. The `mesh` variant knows only the sphere."""

from ..flags import ALL_SHAPES
from ..lang import Vec3, device, device_options
from ..layout.geometry import Placement
from ..layout.world import World
from .csg import csg_cross, csg_patch
from .iso_surface import iso_cross, iso_patch
from .patch import Crossing, Patch
from .primitives import ShapeKind, primitive_cross, primitive_patch
from .sphere import sphere_cross, sphere_patch

__all__ = ["ShapeKind", "shape_cross", "shape_patch"]


@device_options(inline=False)
def _other_cross(world: World, shape: Placement, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    if shape.kind == ShapeKind.CSG:
        return csg_cross(world.shapes, shape.content, origin, direction, after)
    if shape.kind == ShapeKind.ISO_SURFACE:
        return iso_cross(world.shapes, shape.content, origin, direction, after)
    return primitive_cross(world.shapes, shape.kind, shape.content, origin, direction, after)


@device_options(inline=False)
def _any_patch(world: World, shape: Placement, face: int, where: Vec3, with_uv: bool) -> Patch:
    if shape.kind == ShapeKind.CSG:
        return csg_patch(world.shapes, shape.content, face, where, with_uv)
    if shape.kind == ShapeKind.ISO_SURFACE:
        return iso_patch(world.shapes, shape.content, face, where)
    return primitive_patch(world.shapes, shape.kind, shape.content, face, where, with_uv)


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
        return _any_patch(world, shape, face, where, with_uv)
    return sphere_patch(where, with_uv)

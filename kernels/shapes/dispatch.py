"""Exact shapes by kind. Without `ALL_SHAPES`, the only one is the sphere."""

from ..flags import ALL_SHAPES
from ..lang import Vec3, device, device_options
from ..layout.geometry import Instance
from ..layout.world import World
from .csg import csg_cross, csg_geometry
from .geometry import Crossing, LocalGeometry
from .iso_surface import iso_cross, iso_geometry
from .primitives import ShapeKind, primitive_cross, primitive_geometry
from .sphere import sphere_cross, sphere_geometry

__all__ = ["ShapeKind", "shape_cross", "shape_geometry"]


@device_options(inline=False)
def _other_cross(world: World, shape: Instance, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    if shape.kind == ShapeKind.CSG:
        return csg_cross(world.shapes, shape.content, origin, direction, after)
    if shape.kind == ShapeKind.ISO_SURFACE:
        return iso_cross(world.shapes, shape.content, origin, direction, after)
    return primitive_cross(world.shapes, shape.kind, shape.content, origin, direction, after)


@device_options(inline=False)
def _any_geometry(world: World, shape: Instance, face: int, local_point: Vec3, with_uv: bool) -> LocalGeometry:
    if shape.kind == ShapeKind.CSG:
        return csg_geometry(world.shapes, shape.content, face, local_point, with_uv)
    if shape.kind == ShapeKind.ISO_SURFACE:
        return iso_geometry(world.shapes, shape.content, face, local_point)
    return primitive_geometry(world.shapes, shape.kind, shape.content, face, local_point, with_uv)


@device
def shape_cross(world: World, shape: Instance, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    """The first crossing at a t greater than `after`. `direction` has any length."""
    if ALL_SHAPES:
        if shape.kind != ShapeKind.SPHERE:
            return _other_cross(world, shape, origin, direction, after)
    return sphere_cross(origin, direction, after)


@device
def shape_geometry(world: World, shape: Instance, face: int, local_point: Vec3, with_uv: bool) -> LocalGeometry:
    """Without `with_uv`, a shape may leave out u, v and the directions along them."""
    if ALL_SHAPES:
        return _any_geometry(world, shape, face, local_point, with_uv)
    return sphere_geometry(local_point, with_uv)

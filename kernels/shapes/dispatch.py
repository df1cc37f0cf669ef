"""Exact shapes by kind. Without `ALL_SHAPES` and `CLOUDS`, the only one is the sphere.

In a CPU's batches, the most common kinds run in SIMD lanes, and the others one ray at a time.
"""

from ..flags import ALL_SHAPES, CLOUDS
from ..lang import BATCHES, Vec3, device, device_options
from ..layout.geometry import Instance
from ..layout.world import World
from .box import cube_span
from .cloud import cloud_cross, cloud_geometry
from .csg import csg_cross, csg_geometry
from .flat import plane_geometry, plane_spans
from .geometry import Crossing, LocalGeometry
from .iso_surface import iso_cross, iso_geometry
from .primitives import ShapeKind, first_crossing, primitive_cross, primitive_geometry
from .spans import NOWHERE, Spans, line_of
from .sphere import sphere_cross, sphere_geometry

__all__ = ["ShapeKind", "shape_cross", "shape_geometry"]


@device_options(by_lane=True)
def _other_cross(world: World, shape: Instance, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    if shape.kind == ShapeKind.CSG:
        return csg_cross(world.shapes, shape.content, origin, direction, after)
    if shape.kind == ShapeKind.ISO_SURFACE:
        return iso_cross(world.shapes, shape.content, origin, direction, after)
    return primitive_cross(world.shapes, shape.kind, shape.content, origin, direction, after)


@device_options(by_lane=True)
def _other_geometry(world: World, shape: Instance, face: int, local_point: Vec3, with_uv: bool) -> LocalGeometry:
    if shape.kind == ShapeKind.CSG:
        return csg_geometry(world.shapes, shape.content, face, local_point, with_uv)
    if shape.kind == ShapeKind.ISO_SURFACE:
        return iso_geometry(world.shapes, shape.content, face, local_point)
    return primitive_geometry(world.shapes, shape.kind, shape.content, face, local_point, with_uv)


@device
def _plane_or_box_cross(is_box: bool, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    line = line_of(origin, direction, is_box)
    return first_crossing(Spans(cube_span(line), NOWHERE) if is_box else plane_spans(line), line, after)


@device
def shape_cross(world: World, shape: Instance, origin: Vec3, direction: Vec3, after: float, t_max: float) -> Crossing:
    """The first crossing at a t greater than `after`. It may be left out if it is past `t_max`.

    `direction` has any length.
    """
    if CLOUDS and shape.kind == ShapeKind.CLOUD:
        return cloud_cross(world.shapes, shape.content, origin, direction, after, t_max)
    if ALL_SHAPES:
        if BATCHES:
            if shape.kind == ShapeKind.PLANE or shape.kind == ShapeKind.BOX:
                return _plane_or_box_cross(shape.kind == ShapeKind.BOX, origin, direction, after)
        if shape.kind != ShapeKind.SPHERE:
            return _other_cross(world, shape, origin, direction, after)
    return sphere_cross(origin, direction, after)


@device
def shape_geometry(world: World, shape: Instance, face: int, local_point: Vec3, with_uv: bool) -> LocalGeometry:
    """Without `with_uv`, a shape may leave out u, v and the directions along them."""
    if CLOUDS and shape.kind == ShapeKind.CLOUD:
        return cloud_geometry(world.shapes, shape.content, face, local_point, with_uv)
    if ALL_SHAPES:
        if BATCHES and shape.kind == ShapeKind.PLANE:
            return plane_geometry(local_point)
        if shape.kind != ShapeKind.SPHERE:
            return _other_geometry(world, shape, face, local_point, with_uv)
    return sphere_geometry(local_point, with_uv)

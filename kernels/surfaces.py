"""The surface at a hit, in root space, and rays that leave it without hitting it again."""

from typing import NamedTuple

from .lang import INF, Vec3, device
from .layout.shading import Trait
from .layout.world import World
from .maths import ROUNDING, sign
from .poses import Pose, absolute, pose_of
from .rays import Hit, Ray
from .shapes.dispatch import shape_patch
from .shapes.mesh import mesh_patch, mesh_tangents
from .shapes.patch import Patch
from .vectors import Frame, Point, between, cross, dot, from_frame, max_component, normalize, normalize_or, to_frame


class Site(NamedTuple):
    """What a texture needs to know of a point: as `u` and `v` in a `Patch`."""

    object: int
    face: int
    u: float
    v: float


class Surface(NamedTuple):
    """The normals are unit vectors, and are not turned toward the ray.

    `normal` follows the winding. Times `outward`, it is on the side of the mesh's own normals: the side that materials
    take for the outside. A point `clearance` along either way of it is certainly off the surface.
    """

    point: Point
    clearance: float
    normal: Vec3
    outward: float
    shading_normal: Vec3
    along_u: Vec3
    along_v: Vec3
    site: Site
    material: int


@device
def _place(pose: Pose, patch: Patch, fallback: Vec3) -> tuple[Patch, float]:
    """A patch carried into root space, relative to `pose.origin.high`, and its clearance."""
    linear = pose.linear
    # The cofactors are the inverse transpose times the determinant. They are taken at unit scale, lest they overflow.
    shrink = 1.0 / max_component(abs(linear.x) + abs(linear.y) + abs(linear.z))
    x, y, z = linear.x * shrink, linear.y * shrink, linear.z * shrink
    scale = 1.0 / dot(x, cross(y, z))
    normals = Frame(cross(y, z) * scale, cross(z, x) * scale, cross(x, y) * scale)
    normal = normalize_or(from_frame(normals, patch.normal), fallback)
    # Rounding on the way out to root space, and again when a ray comes back in.
    rounding = (pose.reach + from_frame(absolute(linear), abs(patch.point))) * (6.0 * ROUNDING)
    local_error = patch.error + to_frame(absolute(normals), rounding) * shrink
    clearance = dot(abs(normal), rounding) + dot(abs(to_frame(linear, normal)), local_error)
    placed = patch._replace(
        point=pose.origin.low + from_frame(linear, patch.point),
        normal=normal,
        shading_normal=from_frame(normals, patch.shading_normal),
        along_u=from_frame(linear, patch.along_u),
        along_v=from_frame(linear, patch.along_v),
    )
    return placed, clearance


@device
def surface_at(world: World, ray: Ray, hit: Hit, with_uv: bool) -> Surface:
    """Without `with_uv`, texture coordinates and tangents are there only if the material needs them."""
    shape = world.objects[hit.object]
    pose = pose_of(world, shape, hit.copy)
    material = world.materials[pose.material]
    with_tangents = with_uv or (material.traits & Trait.TANGENTS) != 0
    outward, is_large = 1.0, False
    if shape.faces >= 0:
        patch, outward = mesh_patch(world, shape, hit.face, hit.where)
        edges = from_frame(absolute(pose.linear), abs(patch.along_u) + abs(patch.along_v))
        is_large = max_component(edges) > 16.0 * hit.t * max_component(abs(ray.direction))
        if with_tangents:
            along_u, along_v = mesh_tangents(world, shape, hit.face, patch)
            patch = patch._replace(along_u=along_u, along_v=along_v)
    else:
        exact = world.placements[shape.placement]
        patch = shape_patch(world, exact, hit.face, hit.where, with_tangents or material.textured != 0)

    if pose.placed:
        patch, clearance = _place(pose, patch, -normalize(ray.direction))
    else:
        patch = patch._replace(normal=normalize_or(patch.normal, -normalize(ray.direction)))
        clearance = dot(abs(patch.normal), patch.error)
    point = Point(pose.origin.high, patch.point)
    if is_large:
        # The ray says more precisely than the weights where on a large triangle it landed. Slide there.
        slide = between(point, ray.origin) + ray.direction * hit.t
        point = Point(point.high, point.low + (slide - patch.normal * dot(slide, patch.normal)))
        clearance += dot(abs(patch.normal), abs(slide)) * (8.0 * ROUNDING)  # The slide is level only to rounding.
    return Surface(
        point,
        clearance + 1e-30,
        patch.normal,
        outward,
        normalize_or(patch.shading_normal, patch.normal * outward),
        patch.along_u,
        patch.along_v,
        Site(hit.object, hit.face, patch.u, patch.v),
        patch.material if patch.material >= 0 else pose.material,
    )


@device
def point_toward(surface: Surface, direction: Vec3) -> Point:
    """The point just clear of the surface, on the side that `direction` leads to."""
    step = surface.normal * (surface.clearance * sign(dot(direction, surface.normal)))
    return Point(surface.point.high, surface.point.low + step)


@device
def spawn_ray(surface: Surface, direction: Vec3) -> Ray:
    return Ray(point_toward(surface, direction), direction, 0.0, INF)

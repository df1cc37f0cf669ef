"""The surface at a hit, in root space, and rays that leave it without hitting it again."""

from typing import NamedTuple

from ..flags import EXACT_SHAPES
from ..lang import INF, Vec3, device
from ..layout.shading import Trait
from ..layout.world import World
from ..maths import ROUNDING, sign
from ..rays import Hit, Ray
from ..shapes.dispatch import shape_geometry
from ..shapes.geometry import LocalGeometry
from ..shapes.mesh import mesh_geometry, mesh_tangents
from ..vectors import Frame, Point, between, cross, dot, from_frame, max_component, normalize, normalize_or, to_frame
from .instance_transforms import InstanceTransform, absolute, instance_transform


class SurfaceCoords(NamedTuple):
    """Where to look up a texture. `u` and `v` are as in `LocalGeometry`."""

    object: int
    face: int
    u: float
    v: float


class Surface(NamedTuple):
    """The geometry at a hit. The normals are unit vectors, and are not flipped toward the ray.

    `normal` is the geometric normal, and follows the winding. `normal * outward` is on the side of the mesh's vertex
    normals, which materials treat as the outside. `clearance` is the ray offset: a point moved that far along `normal`,
    either way, is off the surface despite rounding.
    """

    point: Point
    clearance: float
    normal: Vec3
    outward: float
    shading_normal: Vec3
    dpdu: Vec3
    dpdv: Vec3
    coords: SurfaceCoords
    material: int
    outer_ior: float  # The refractive index outside it, which is 1 unless it touches another solid.


@device
def _to_root_space(
    transform: InstanceTransform, geometry: LocalGeometry, fallback: Vec3
) -> tuple[LocalGeometry, float]:
    """Returns the geometry in root space, with its point relative to `transform.origin.high`, and its clearance."""
    linear = transform.linear
    # Normals transform by the inverse transpose: the cofactors over the determinant. The matrix is scaled to unit size
    # first, or the cofactors could overflow.
    shrink = 1.0 / max_component(abs(linear.x) + abs(linear.y) + abs(linear.z))
    x, y, z = linear.x * shrink, linear.y * shrink, linear.z * shrink
    scale = 1.0 / dot(x, cross(y, z))
    normals = Frame(cross(y, z) * scale, cross(z, x) * scale, cross(x, y) * scale)
    normal = normalize_or(from_frame(normals, geometry.normal), fallback)
    # Rounding on the way out to root space, and again when a ray comes back in.
    rounding = (transform.translation_bound + from_frame(absolute(linear), abs(geometry.point))) * (6.0 * ROUNDING)
    local_error = geometry.error + to_frame(absolute(normals), rounding) * shrink
    clearance = dot(abs(normal), rounding) + dot(abs(to_frame(linear, normal)), local_error)
    placed = geometry._replace(
        point=transform.origin.low + from_frame(linear, geometry.point),
        normal=normal,
        shading_normal=from_frame(normals, geometry.shading_normal),
        dpdu=from_frame(linear, geometry.dpdu),
        dpdv=from_frame(linear, geometry.dpdv),
    )
    return placed, clearance


@device
def surface_at(world: World, ray: Ray, hit: Hit, with_uv: bool) -> Surface:
    """Without `with_uv`, texture coordinates and tangents are there only if the material needs them."""
    shape = world.objects[hit.object]
    transform = instance_transform(world, shape, hit.instance_id)
    material = world.materials[transform.material]
    with_tangents = with_uv or (material.traits & Trait.TANGENTS) != 0
    outward, is_large = 1.0, False
    if not EXACT_SHAPES or shape.faces >= 0:
        geometry, outward = mesh_geometry(world, shape, hit.face, hit.barycentrics)
        edges = from_frame(absolute(transform.linear), abs(geometry.dpdu) + abs(geometry.dpdv))
        is_large = max_component(edges) > 16.0 * hit.t * max_component(abs(ray.direction))
        if with_tangents:
            dpdu, dpdv = mesh_tangents(world, shape, hit.face, geometry)
            geometry = geometry._replace(dpdu=dpdu, dpdv=dpdv)
    else:
        exact = world.instances[shape.instance]
        geometry = shape_geometry(world, exact, hit.face, hit.barycentrics, with_tangents or material.textured != 0)

    if transform.is_instanced:
        geometry, clearance = _to_root_space(transform, geometry, -normalize(ray.direction))
    else:
        geometry = geometry._replace(normal=normalize_or(geometry.normal, -normalize(ray.direction)))
        clearance = dot(abs(geometry.normal), geometry.error)
    point = Point(transform.origin.high, geometry.point)
    if is_large:
        # On a large triangle, the ray locates the hit more precisely than the barycentrics do. Slide the point to
        # there, within the plane.
        slide = between(point, ray.origin) + ray.direction * hit.t
        point = Point(point.high, point.low + (slide - geometry.normal * dot(slide, geometry.normal)))
        clearance += dot(abs(geometry.normal), abs(slide)) * (8.0 * ROUNDING)  # Rounding in the slide leaves the plane.
    return Surface(
        point,
        clearance + 1e-30,
        geometry.normal,
        outward,
        normalize_or(geometry.shading_normal, geometry.normal * outward),
        geometry.dpdu,
        geometry.dpdv,
        SurfaceCoords(hit.object, hit.face, geometry.u, geometry.v),
        geometry.material if geometry.material >= 0 else transform.material,
        1.0,
    )


@device
def point_toward(surface: Surface, direction: Vec3) -> Point:
    """The point just clear of the surface, on the side that `direction` leads to."""
    step = surface.normal * (surface.clearance * sign(dot(direction, surface.normal)))
    return Point(surface.point.high, surface.point.low + step)


@device
def spawn_ray(surface: Surface, direction: Vec3) -> Ray:
    return Ray(point_toward(surface, direction), direction, 0.0, INF)

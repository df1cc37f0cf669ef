"""A mesh's surface, from its vertices' attributes."""

from ..lang import Vec3, device, maximum
from ..layout.geometry import Face, Object
from ..layout.world import World
from ..maths import ROUNDING, sign
from ..vectors import UNIT_Z, ZERO, accurate_cross, cross, dot, length, normalize_or
from .geometry import LocalGeometry


@device
def corner_values(world: World, first: int, face: Face) -> tuple[Vec3, Vec3, Vec3]:
    return world.vertices[first + face.a].xyz, world.vertices[first + face.b].xyz, world.vertices[first + face.c].xyz


@device
def interpolate(a: Vec3, b: Vec3, c: Vec3, u: float, v: float) -> Vec3:
    """Exact in a component on which all three agree."""
    return a + ((b - a) * u + (c - a) * v)


@device
def corner_uvs(world: World, first: int, face: Face) -> tuple[Vec3, Vec3, Vec3]:
    """As (u, v, 1). A mesh without texture coordinates has the weights of b and c in their place."""
    if first < 0:
        return UNIT_Z, Vec3(1.0, 0.0, 1.0), Vec3(0.0, 1.0, 1.0)
    a, b, c = world.uvs[first + face.a], world.uvs[first + face.b], world.uvs[first + face.c]
    return Vec3(a.u, a.v, 1.0), Vec3(b.u, b.v, 1.0), Vec3(c.u, c.v, 1.0)


@device
def mesh_geometry(world: World, mesh: Object, row: int, barycentrics: Vec3) -> tuple[LocalGeometry, float]:
    """Returns the geometry, with the edges as `dpdu` and `dpdv`, and -1 if the normals oppose the winding, else 1."""
    face = world.faces[mesh.faces + row]
    a, b, c = corner_values(world, mesh.positions, face)
    normal = accurate_cross(b - a, c - a) * mesh.handedness
    shading_normal, outward = normal, 1.0
    if mesh.normals >= 0:
        na, nb, nc = corner_values(world, mesh.normals, face)
        shading_normal, outward = (
            interpolate(na, nb, nc, barycentrics.y, barycentrics.z),
            sign(dot(normal, na + nb + nc)),
        )
    error = maximum(maximum(abs(a), abs(b)), abs(c)) * (6.0 * ROUNDING) + (abs(b - a) + abs(c - a)) * (10.0 * ROUNDING)
    point = interpolate(a, b, c, barycentrics.y, barycentrics.z)
    return LocalGeometry(
        point, error, normal, shading_normal, barycentrics.y, barycentrics.z, b - a, c - a, -1
    ), outward


@device
def mesh_tangents(world: World, mesh: Object, row: int, geometry: LocalGeometry) -> tuple[Vec3, Vec3]:
    """How the point moves with u and with v, turned to follow the mesh's own tangents if it has any."""
    face = world.faces[mesh.faces + row]
    a, b, c = corner_uvs(world, mesh.uvs, face)
    first, second = b - a, c - a
    area = first.x * second.y - first.y * second.x
    dpdu, dpdv = geometry.dpdu, geometry.dpdv
    if abs(area) > 1e-20:
        dpdu = (geometry.dpdu * second.y - geometry.dpdv * first.y) / area
        dpdv = (geometry.dpdv * first.x - geometry.dpdu * second.x) / area
    if mesh.tangents >= 0:
        ta, tb, tc = corner_values(world, mesh.tangents, face)
        tangent = interpolate(ta, tb, tc, geometry.u, geometry.v)
        bitangent = cross(geometry.shading_normal, tangent) * world.vertices[mesh.tangents + face.a].w
        return normalize_or(tangent, ZERO) * length(dpdu), normalize_or(bitangent, ZERO) * length(dpdv)
    return dpdu, dpdv

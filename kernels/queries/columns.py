"""Reading the caller's arrays, and writing hits to theirs."""

from ..flags import GROUPS
from ..lang import BATCHES, Buffer, Double, Long, Vec3, bits_of, device, device_options, float_from_bits, real
from ..layout.queries import Column, HitColumns, RawHit, Rays, Wanted
from ..layout.world import World
from ..rays import Hit, Ray
from ..shading.surfaces import surface_at
from ..shading.textures import uv_at
from ..vectors import ZERO, Point, dot, max_component

NAN = float("nan")


@device
def _place(column: Column, row: int, component: int) -> Long:
    if BATCHES:  # A host's strides are at most 3, and 32-bit indices make much cheaper gathers.
        return Long(row * column.stride + component)
    return Long(row) * column.stride + component


@device
def read_double(column: Column, row: int, component: int) -> Double:
    at = _place(column, row, component)
    return column.doubles[at] if column.is_double != 0 else Double(column.singles[at])


@device
def read_single(column: Column, row: int, component: int) -> float:
    at = _place(column, row, component)
    return real(column.doubles[at]) if column.is_double != 0 else column.singles[at]


@device
def _read_limit(column: Column, row: int) -> float:
    if BATCHES and column.stride == 0:  # All SIMD lanes then read the same row, which needs no gather.
        return read_single(column, 0, 0)
    return read_single(column, row, 0)


@device_options(exact=True)
def read_origin(rays: Rays, row: int) -> Point:
    x = read_double(rays.origins, row, 0) - rays.center_x
    y = read_double(rays.origins, row, 1) - rays.center_y
    z = read_double(rays.origins, row, 2) - rays.center_z
    high = Vec3(real(x), real(y), real(z))
    return Point(high, Vec3(real(x - high.x), real(y - high.y), real(z - high.z)))


@device_options(exact=True)
def read_ray(rays: Rays, row: int) -> tuple[Ray, float]:
    """Returns the ray, and the factor that turns its t back into the caller's.

    The direction is scaled to about unit length by a power of two, which is exact.
    """
    given = rays.directions
    direction = Vec3(read_single(given, row, 0), read_single(given, row, 1), read_single(given, row, 2))
    exponent = min(253, max(1, (bits_of(max_component(abs(direction))) >> 23) & 255))
    size, scale = float_from_bits(exponent << 23), float_from_bits((254 - exponent) << 23)
    t_min, t_max = _read_limit(rays.t_min, row) * size, _read_limit(rays.t_max, row) * size
    return Ray(read_origin(rays, row), direction * scale, 0.0 if t_min <= 0.0 else t_min, t_max), scale


@device
def store_hit(raw: RawHit, hit: Hit) -> None:
    raw.t, raw.object, raw.instance_id, raw.face = hit.t, hit.object, hit.instance_id, hit.face
    raw.barycentric_x, raw.barycentric_y, raw.barycentric_z = hit.barycentrics.x, hit.barycentrics.y, hit.barycentrics.z


@device
def load_hit(raw: RawHit) -> Hit:
    return Hit(
        raw.t, raw.object, raw.instance_id, raw.face, Vec3(raw.barycentric_x, raw.barycentric_y, raw.barycentric_z)
    )


@device
def write_vector(column: Buffer[float], row: int, v: Vec3) -> None:
    column[3 * row], column[3 * row + 1], column[3 * row + 2] = v.x, v.y, v.z


@device
def face_id(world: World, hit: Hit) -> int:
    first = world.objects[hit.object].faces
    return world.faces[first + hit.face].id if first >= 0 else hit.face


@device
def node_id(world: World, hit: Hit) -> int:
    """The row of the scene's nodes that holds a hit. A binary search of the instance ids finds a group's."""
    if GROUPS and hit.object >= 0 and hit.instance_id > 0:
        first, count = 0, world.group_count
        while count > 1:
            half = count >> 1
            if world.instances[first + half].id_offset <= hit.instance_id:
                first += half
            count -= half
        return world.node_ids[first]
    return world.node_ids[world.group_count + hit.object] if hit.object >= 0 else -1


@device
def _wants(hits: HitColumns, column: int) -> bool:
    return (hits.wanted & column) != 0


@device
def _write_surface(world: World, rays: Rays, hits: HitColumns, row: int, ray: Ray, hit: Hit) -> None:
    point, normal, shading_normal, uv, material = Point(Vec3(NAN, NAN, NAN), ZERO), ZERO, ZERO, ZERO, -1
    if hit.object >= 0:
        # On a mesh, `with_uv` adds only tangents, which no column holds.
        surface = surface_at(world, ray, hit, world.objects[hit.object].faces < 0)
        point, normal, shading_normal = surface.point, surface.normal, surface.shading_normal
        uv, material = uv_at(world, surface.coords, 0), surface.material
    if _wants(hits, Wanted.POINT):
        hits.point[3 * row] = rays.center_x + (Double(point.high.x) + point.low.x)
        hits.point[3 * row + 1] = rays.center_y + (Double(point.high.y) + point.low.y)
        hits.point[3 * row + 2] = rays.center_z + (Double(point.high.z) + point.low.z)
    if _wants(hits, Wanted.NORMAL):
        write_vector(hits.normal, row, normal)
    if _wants(hits, Wanted.SHADING_NORMAL):
        write_vector(hits.shading_normal, row, shading_normal)
    if _wants(hits, Wanted.FRONT_FACE):
        hits.front_face[row] = dot(normal, ray.direction) < 0.0
    if _wants(hits, Wanted.UV):
        hits.uv[2 * row], hits.uv[2 * row + 1] = uv.x, uv.y
    if _wants(hits, Wanted.MATERIAL_ID):
        hits.material_id[row] = material


@device
def write_plain_fields(world: World, hits: HitColumns, row: int, hit: Hit, scale: float) -> None:
    """The fields that need no surface. `scale` turns t into the caller's."""
    is_hit = hit.object >= 0
    if _wants(hits, Wanted.T):
        hits.t[row] = hit.t * scale
    if _wants(hits, Wanted.HIT):
        hits.hit[row] = is_hit
    if _wants(hits, Wanted.OBJECT_ID):
        hits.object_id[row] = hit.object
    if _wants(hits, Wanted.INSTANCE_ID):
        hits.instance_id[row] = hit.instance_id if is_hit else Long(-1)
    if _wants(hits, Wanted.NODE_ID):
        hits.node_id[row] = node_id(world, hit)
    if _wants(hits, Wanted.FACE_ID):
        hits.face_id[row] = face_id(world, hit) if is_hit else -1
    if _wants(hits, Wanted.BARYCENTRIC):
        write_vector(
            hits.barycentric, row, hit.barycentrics if is_hit and world.objects[hit.object].faces >= 0 else ZERO
        )


@device
def write_hit(world: World, rays: Rays, hits: HitColumns, row: int, ray: Ray, hit: Hit, scale: float) -> None:
    """A miss has NaN for its point, and zeros for its normals and coordinates."""
    write_plain_fields(world, hits, row, hit, scale)
    if hits.wanted >= Wanted.POINT:
        _write_surface(world, rays, hits, row, ray, hit)

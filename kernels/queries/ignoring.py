"""The accept hook that lets a ray leave the face that it starts on."""

from typing import NamedTuple

from ..lang import Long, Vec3, device, device_options
from ..layout.queries import Ignored, Names, Rays
from ..layout.world import World
from ..maths import ROUNDING
from ..rays import Hit, Ray
from ..shading.surfaces import surface_at
from ..vectors import ZERO, dot
from .columns import face_id, read_single


class Start(NamedTuple):
    """The face to ignore, by the ids that users know. `error` bounds the rounding of the caller's origin."""

    object: Long
    instance_id: Long
    face: Long
    ray: Ray
    error: Vec3


@device
def _read_name(names: Names, row: int) -> Long:
    return names.values[row * names.stride]


@device
def no_start(ray: Ray) -> Start:
    return Start(Long(-1), Long(-1), Long(-1), ray, ZERO)


@device
def read_start(rays: Rays, ignored: Ignored, row: int, ray: Ray) -> Start:
    if ignored.is_given == 0:
        return no_start(ray)
    given, error = rays.origins, ZERO
    if given.is_double == 0:
        error = abs(Vec3(read_single(given, row, 0), read_single(given, row, 1), read_single(given, row, 2))) * ROUNDING
    instance_id, face = _read_name(ignored.instance_id, row), _read_name(ignored.face_id, row)
    return Start(_read_name(ignored.object_id, row), instance_id, face, ray, error)


@device_options(inline=False)
def _is_elsewhere(world: World, start: Start, hit: Hit) -> bool:
    """A curved face can be met again. The crossing at the start is the one whose tangent plane holds the origin."""
    surface = surface_at(world, start.ray, hit, False)
    height = hit.t * abs(dot(start.ray.direction, surface.normal))
    return height > 4.0 * (surface.clearance + dot(start.error, abs(surface.normal)))


@device
def accept_others(world: World, start: Start, hit: Hit) -> bool:
    if hit.object != start.object or hit.instance_id != start.instance_id or face_id(world, hit) != start.face:
        return True
    return world.objects[hit.object].faces < 0 and _is_elsewhere(world, start, hit)

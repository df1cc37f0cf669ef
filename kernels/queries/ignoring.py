"""The intersection filter that lets a ray ignore the face that it starts on."""

from typing import NamedTuple

from ..lang import Long, Vec3, device, device_options
from ..layout.queries import IdColumn, Ignored, Rays
from ..layout.world import World
from ..maths import ROUNDING
from ..rays import Hit, Ray
from ..shading.surfaces import surface_at
from ..vectors import ZERO, dot
from .columns import face_id, read_single


class IgnoredFace(NamedTuple):
    """The face to ignore, by the ids that users know. `error` bounds the rounding of the caller's origin."""

    object: Long
    instance_id: Long
    face: Long
    ray: Ray
    error: Vec3


@device
def _read_id(names: IdColumn, row: int) -> Long:
    return names.values[row * names.stride]


@device
def ignore_nothing(ray: Ray) -> IgnoredFace:
    return IgnoredFace(Long(-1), Long(-1), Long(-1), ray, ZERO)


@device
def read_ignored_face(rays: Rays, ignored: Ignored, row: int, ray: Ray) -> IgnoredFace:
    if ignored.is_given == 0:
        return ignore_nothing(ray)
    given, error = rays.origins, ZERO
    if given.is_double == 0:
        error = abs(Vec3(read_single(given, row, 0), read_single(given, row, 1), read_single(given, row, 2))) * ROUNDING
    instance_id, face = _read_id(ignored.instance_id, row), _read_id(ignored.face_id, row)
    return IgnoredFace(_read_id(ignored.object_id, row), instance_id, face, ray, error)


@device_options(by_lane=True)
def _is_elsewhere(world: World, ignored_face: IgnoredFace, hit: Hit) -> bool:
    """Whether a hit on the ignored face is a second crossing, as a curved face allows.

    The hit at the ray's start is told apart by its tangent plane, which passes through the origin to within rounding.
    """
    surface = surface_at(world, ignored_face.ray, hit, False)
    height = hit.t * abs(dot(ignored_face.ray.direction, surface.normal))
    return height > 4.0 * (surface.clearance + dot(ignored_face.error, abs(surface.normal)))


@device
def accept_others(world: World, ignored_face: IgnoredFace, hit: Hit) -> bool:
    if (
        hit.object != ignored_face.object
        or hit.instance_id != ignored_face.instance_id
        or face_id(world, hit) != ignored_face.face
    ):
        return True
    return world.objects[hit.object].faces < 0 and _is_elsewhere(world, ignored_face, hit)

"""Emitting photons from lights. They are used only to train path guiding, so they carry brightness and no colour."""

from typing import NamedTuple

from ..lang import INF, Vec3, device, select
from ..layout.guiding import PhotonJob
from ..layout.shading import Light, LightKind, Slot, Trait
from ..layout.world import World
from ..lights.distant import distant_sample
from ..lights.environment import environment_sample
from ..lights.point import spot_share
from ..maths import PI, TAU, square
from ..rays import Ray
from ..sampling.warps import (
    find_cell,
    rescale_sample,
    square_to_cone,
    square_to_cone_pdf,
    square_to_cosine_hemisphere,
    square_to_disc,
    square_to_triangle,
)
from ..shading.surfaces import SurfaceCoords
from ..shading.textures import slot_value
from ..shapes.sphere import sphere_uv
from ..vectors import ZERO, Frame, Point, average, frame_around, from_frame, to_frame

EMISSION_DISC_RADIUS = 1.75
"""Distant light is emitted from a disc of this many `Region.radius`, which just covers the region's corners."""
DELTA_PDF = 1e12
"""Stands for the infinite `far_pdf` of a delta light."""


class Emission(NamedTuple):
    """A photon as it leaves its light.

    At a distance t, next event estimation would sample this light with a pdf of about `far_pdf + near_pdf * t^2`.
    """

    ray: Ray
    power: float
    far_pdf: float
    near_pdf: float
    is_distant: bool


@device
def _from_distant(job: PhotonJob, toward: Vec3, irradiance: float, pdf: float, u: float, v: float) -> Emission:
    """A photon from a distant light in the direction `toward`, aimed at the region."""
    (x, y), radius = square_to_disc(u, v), EMISSION_DISC_RADIUS * job.region.radius
    origin = Point(job.region.center, from_frame(frame_around(toward), Vec3(x * radius, y * radius, job.far)))
    return Emission(Ray(origin, -toward, 0.0, INF), irradiance * PI * square(radius), pdf, 0.0, True)


@device
def _from_point(world: World, light: Light, u: float, v: float) -> Emission:
    is_spot = light.kind == LightKind.SPOT
    depth = select(is_spot, 1.0 - light.outer, 2.0)
    direction = square_to_cone(u, v, depth)
    power = average(light.emission) * TAU * depth
    if is_spot:
        direction = from_frame(frame_around(light.axis), direction)
        power *= spot_share(world, light, direction)
    return Emission(Ray(Point(light.high, light.low), direction, 0.0, INF), power, DELTA_PDF, 0.0, False)


@device
def _from_surface(job: PhotonJob, light: Light, chance: float, place: Vec3, u: float, v: float) -> Emission:
    """`place` is three more random numbers: two for the point, and one for the side."""
    material, normal, area = job.world.materials[light.material], light.axis, light.size
    s, t = square_to_triangle(place.x, place.y) if light.kind == LightKind.TRIANGLE else (place.x, place.y)
    offset = light.edge_u * s + light.edge_v * t
    if light.kind == LightKind.SPHERE:
        normal, area = square_to_cone(s, t, 2.0), 4.0 * PI * square(light.size)
        offset, (s, t) = normal * light.size, sphere_uv(to_frame(Frame(light.edge_u, light.edge_v, light.axis), normal))
    radiance = light.emission * slot_value(
        job.world, material, Slot.EMISSION, SurfaceCoords(light.object, light.face, s, t)
    )
    power, local = average(radiance) * PI * area, square_to_cosine_hemisphere(u, v)
    if (material.traits & Trait.EMITS_BOTH_SIDES) != 0:
        normal, power = normal * select(place.z < 0.5, 1.0, -1.0), 2.0 * power
    origin = Point(light.high, light.low + offset + normal * (4.0 * light.slack))
    ray = Ray(origin, from_frame(frame_around(normal), local), 0.0, INF)
    return Emission(ray, power, 0.0, chance / (area * local.z), False)


@device
def emit(job: PhotonJob, place: Vec3, u: float, v: float) -> Emission:
    """Pick a light with `place.z`, and emit a photon. `place` also chooses the origin, and (u, v) the direction."""
    world = job.world
    row = find_cell(job.sums, 0, world.light_count + 1, place.z)
    chance = job.sums[row + 1] - job.sums[row]
    if row == world.light_count:  # The constant sky. Next event estimation never samples it: its pdf is 0.
        irradiance = average(world.sky) / square_to_cone_pdf(2.0)
        emission = _from_distant(job, square_to_cone(u, v, 2.0), irradiance, 0.0, place.x, place.y)
    elif row < world.distant_count:
        light = world.lights[row]
        if light.kind == LightKind.DISTANT:
            light_sample = distant_sample(light, u, v)
        else:
            light_sample = environment_sample(world.environment, ZERO, u, v)
        irradiance = average(light_sample.radiance) / max(1e-20, light_sample.pdf)
        pdf = select(light_sample.is_delta, DELTA_PDF, light_sample.pdf * light.chance)
        emission = _from_distant(job, light_sample.direction, irradiance, pdf, place.x, place.y)
    elif world.lights[row].material < 0:
        emission = _from_point(world, world.lights[row], u, v)
    else:
        place = Vec3(place.x, place.y, rescale_sample(place.z, job.sums[row], chance))
        emission = _from_surface(job, world.lights[row], chance, place, u, v)
    return emission._replace(power=emission.power / chance)

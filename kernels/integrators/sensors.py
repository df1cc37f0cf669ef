"""Where a pixel's samples start, for each `SensorKind`, and which of their first hits a `Layer` takes."""

from collections.abc import Callable

from ..camera import unravel
from ..flags import CATCHERS, SENSORS
from ..lang import device
from ..layout.render import Layer, RenderJob, SensorKind
from ..layout.shading import Trait
from ..maths import ROUNDING
from ..rays import Hit, Ray
from ..sampling.sobol import Sampler, sampler_of
from ..shading.instance_transforms import DEFAULT_MATERIAL
from ..shading.surfaces import Surface, SurfaceCoords
from ..traversal.coincident import Contact, visible_surface
from ..vectors import ONE, ZERO, Point, dot


@device
def pixel_sampler(job: RenderJob, pixel: int, sample: int) -> Sampler:
    """A view or a ray gets the same samples, whatever else is in its launch."""
    if SENSORS and job.sensor_kind == SensorKind.VIEWS:
        pixel, _ = unravel(pixel, job.view.width * job.sensor[0].views[0].height)
    elif SENSORS and job.sensor_kind != SensorKind.CAMERA:
        pixel += job.sensor[0].first_row
    return sampler_of(job.seed, pixel, sample)


@device
def sensor_ray(job: RenderJob, x: int, y: int, from_view: Callable[..., Ray], sampler: Sampler, sample: int) -> Ray:
    """`from_view(job, view, x, y, sampler, sample)` makes a camera's ray.

    A point's ray is empty. It arrives there against the normal, and its `t_min` is how far to keep off the surface.
    """
    if SENSORS and job.sensor_kind == SensorKind.VIEWS:
        row, number = unravel(y, job.sensor[0].views[0].height)
        return from_view(job, job.sensor[0].views[number], x, row, sampler, sample)
    if SENSORS and job.sensor_kind != SensorKind.CAMERA:
        given = job.sensor[0].rays[y * job.view.width + x]
        ray = Ray(Point(given.high, given.low), given.direction, given.t_min, given.t_max)
        return Ray(ray.origin, -ray.direction, ray.t_min, 0.0) if job.sensor_kind == SensorKind.POINTS else ray
    return from_view(job, job.view, x, y, sampler, sample)


@device
def _starts_on_point(job: RenderJob, ray: Ray, is_first: bool) -> bool:
    if SENSORS:
        return is_first and job.sensor_kind == SensorKind.POINTS and dot(abs(ray.direction), ONE) > 0.0
    return False


@device
def meets_surface(job: RenderJob, ray: Ray, hit: Hit, is_first: bool) -> bool:
    return hit.object >= 0 or _starts_on_point(job, ray, is_first)


@device
def met_surface(job: RenderJob, ray: Ray, hit: Hit, contact: Contact, is_first: bool) -> Surface:
    """The surface that a ray meets. A sensor's point may lie on a real one, to within the rounding of float32."""
    if SENSORS and _starts_on_point(job, ray, is_first):
        normal, world, origin = -ray.direction, job.world, ray.origin
        rounding = dot(abs(origin.high), abs(normal)) * (16.0 * ROUNDING) + world.input_rounding
        clearance, coords = ray.t_min + 0.25 * world.tie_distance + rounding + 1e-30, SurfaceCoords(0, 0, 0.0, 0.0)
        return Surface(origin, clearance, normal, 1.0, normal, ZERO, ZERO, coords, DEFAULT_MATERIAL, 1.0)
    return visible_surface(job.world, ray, hit, contact)


@device
def is_in_other_layer(job: RenderJob, surface: Surface, is_first: bool) -> bool:
    if CATCHERS and is_first and job.layer != Layer.ALL:
        catches = (job.world.materials[surface.material].traits & Trait.CATCHES_SHADOWS) != 0
        return catches != (job.layer == Layer.CATCHERS)
    return False

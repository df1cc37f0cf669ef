"""Converts the caller's rays for a light meter, so that no render kernel has to read float64."""

from ..lang import Buffer, Kernel, Record, device
from ..layout.queries import Rays
from ..layout.render import SensorRay
from ..rays import NO_RAY, Ray
from ..traversal.trace import is_traceable
from ..vectors import length
from .columns import read_ray


class SensorRaysJob(Record, align=16):
    rays: Rays
    converted: Buffer[SensorRay]


@device
def _convert(job: SensorRaysJob, row: int) -> None:
    ray, _ = read_ray(job.rays, row)
    speed, converted = length(ray.direction), job.converted[row]
    ray = Ray(ray.origin, ray.direction / speed, ray.t_min * speed, ray.t_max * speed) if is_traceable(ray) else NO_RAY
    converted.high, converted.low, converted.direction = ray.origin.high, ray.origin.low, ray.direction
    converted.t_min, converted.t_max = ray.t_min, ray.t_max


SENSOR_RAYS = Kernel("sensor-rays", _convert, SensorRaysJob, features=frozenset())

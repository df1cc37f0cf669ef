"""Rays that ask whether light arrives."""

from .lang import INF, Vec3, device
from .lights.arrival import Arrival
from .lights.tree import Receiver
from .maths import ROUNDING
from .rays import Ray
from .surfaces import Surface, point_toward
from .vectors import ONE, ZERO, between, dot


@device
def receiver_at(surface: Surface, outgoing: Vec3, both_sides: bool) -> Receiver:
    normal = surface.normal if dot(surface.normal, outgoing) > 0.0 else -surface.normal
    return Receiver(point_toward(surface, outgoing), ZERO if both_sides else normal)


@device
def shadow_ray(surface: Surface, receiver: Receiver, arrival: Arrival) -> Ray:
    origin = point_toward(surface, arrival.direction)
    if dot(abs(arrival.reach), ONE) == 0.0:
        return Ray(origin, arrival.direction, 0.0, INF)
    return Ray(origin, arrival.reach + between(origin, receiver.point), 0.0, 1.0 - 16.0 * ROUNDING)

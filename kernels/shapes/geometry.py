"""The types that every shape returns: a crossing, and the geometry there."""

from typing import NamedTuple

from ..lang import INF, Vec3
from ..vectors import ZERO


class Crossing(NamedTuple):
    """Where a ray passes through a surface. `face` tells an exact shape's parts apart.

    As in `Hit`, `barycentrics` holds the local point for an exact shape.
    """

    t: float
    face: int
    barycentrics: Vec3


NO_CROSSING = Crossing(INF, -1, ZERO)


class LocalGeometry(NamedTuple):
    """The surface at a crossing. The normals point outward and may have any length.

    `point` lies on the surface to within `error` on each axis, and a ray that starts that far from it is seen to be
    on its own side. `u` and `v` are texture coordinates on an exact shape, and the weights of corners b and c on a
    triangle. `material` is -1 unless this part of the shape has its own.
    """

    point: Vec3
    error: Vec3
    normal: Vec3
    shading_normal: Vec3
    u: float
    v: float
    dpdu: Vec3
    dpdv: Vec3
    material: int

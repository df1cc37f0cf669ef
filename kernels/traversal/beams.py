"""A beam around a packet's rays, against which a node's eight boxes are culled in one test.

It is the interval arithmetic of Boulos, Wald and Shirley, "Geometric and Arithmetic Culling Methods for Entire Ray
Packets". The rays' directions have the same signs, so a beam is a `Slabs` whose near planes are crossed as early as by
any ray, and its far planes as late.
"""

from ..lang import INF, Vec3, device, lowest_bit, maximum, minimum, select
from ..maths import sign
from ..vectors import ONE, ZERO
from .batch import Batch
from .bvh8 import Slabs
from .search import NEAR_SLACK, origin_slack


@device
def beam_around(batch: Batch, first: int, mask: int) -> Slabs:
    """Around the rays `first + lane`, which are coherent."""
    leader = batch.prepared[first + lowest_bit(mask)]
    lower, upper, least, most = ONE * INF, ONE * -INF, ONE * INF, ZERO
    while mask != 0:
        prepared = batch.prepared[first + lowest_bit(mask)]
        lower, upper = minimum(lower, prepared.shear.origin), maximum(upper, prepared.shear.origin)
        least, most, mask = minimum(least, abs(prepared.scale)), maximum(most, abs(prepared.scale)), mask & mask - 1
    lower, upper = _unrotated(lower, leader.shear.axis), _unrotated(upper, leader.shear.axis)
    signs = Vec3(sign(leader.scale.x), sign(leader.scale.y), sign(leader.scale.z))
    slack = origin_slack(maximum(-lower, upper))
    # Measured along each axis in the rays' own direction, these are the origins that lie farthest ahead and behind.
    ahead, behind = maximum(lower * signs, upper * signs) + slack, minimum(lower * signs, upper * signs) - slack
    least *= NEAR_SLACK
    return Slabs(least * signs, -ahead * least, most * signs, -behind * most, leader.x, leader.y, leader.z)


@device
def _unrotated(v: Vec3, axis: int) -> Vec3:
    """The inverse of `rotate_axes`."""
    return select(axis == 0, Vec3(v.z, v.x, v.y), select(axis == 1, Vec3(v.y, v.z, v.x), v))

"""Whether a point lies inside any closed mesh or exact solid, from the surfaces that a ray from it crosses.

Each instance of each object is judged separately, so solids may overlap. Rather than a winding number for each solid, a
ray keeps one sum of their hashes, in which a solid that it both enters and leaves cancels. Open meshes are left to
`winding.py`.
"""

from typing import NamedTuple

from ..flags import GEOMETRY_FEATURES
from ..lang import INF, U32, Kernel, Vec3, device, real, select
from ..layout.queries import Closedness
from ..layout.solids import Bounds, ContainsJob, Question
from ..maths import is_finite
from ..rays import Hit, Ray
from ..sampling.sobol import hash_pair
from ..shading.surfaces import surface_at
from ..vectors import ONE, Point, dot, min_component
from .columns import NAN, load_hit, read_origin
from .crossings import BATCH, BEFORE_ALL, new_batch, next_hits
from .ignoring import ignore_nothing

VOTING_RAYS = 6


class _Vote(NamedTuple):
    """What one ray says of its origin."""

    is_inside: bool
    is_consistent: bool  # Whether winding and parity agree on the `WOUND` meshes.
    winding_number: int  # Of those meshes and the exact solids together.


@device
def is_within(bounds: Bounds, point: Point) -> bool:
    """False for a point that is not finite."""
    margins = min(min_component(point.high - bounds.lower), min_component(bounds.upper - point.high))
    return margins >= 0.0 and is_finite(dot(abs(point.high), ONE))


@device
def _vote_direction(index: int) -> Vec3:
    """Both ways along three axes that no model is likely to be aligned with."""
    first, second = Vec3(0.7431448, 0.5272027, 0.4120586), Vec3(-0.6318247, 0.7556304, 0.1726857)
    axis = select(index < 2, first, select(index < 4, second, Vec3(-0.2203271, -0.3886825, 0.8946403)))
    return select((index & 1) == 0, axis, -axis)


@device
def _solid_hash(hit: Hit) -> U32:
    return hash_pair(hash_pair(U32(hit.object), U32(hit.instance_id)), U32(hit.instance_id >> 32))


@device
def _cast_vote(job: ContainsJob, ray: Ray) -> _Vote:
    wound, wound_parity, parity, winding_number = U32(0), U32(0), U32(0), 0
    after, batch = BEFORE_ALL, new_batch()
    while True:
        held = next_hits(job.world, ignore_nothing(ray), after, batch)
        for i in range(held):
            after = load_hit(batch[i])
            closedness, solid = job.closedness[after.object], _solid_hash(after) | U32(1)
            if closedness == Closedness.CLOSED:
                parity ^= solid
            elif closedness == Closedness.WOUND:
                leaves = dot(surface_at(job.world, ray, after, False).normal, ray.direction) > 0.0
                wound = U32((wound + solid) if leaves else (wound - solid))
                wound_parity ^= solid
                winding_number += select(leaves, 1, -1)
        if held < BATCH:
            return _Vote(wound != 0 or parity != 0, (wound != 0) == (wound_parity != 0), winding_number)


@device
def _poll(job: ContainsJob, origin: Point) -> int:
    """The winding number if that is the question, and otherwise 1 inside and 0 outside.

    A ray that grazes a surface may take its side wrongly. So a winding number is one that two rays in a row give. For
    inside, one consistent ray is enough among meshes, and otherwise the majority of six decides.
    """
    inside_votes, winding_number = 0, 0
    for index in range(VOTING_RAYS):
        vote = _cast_vote(job, Ray(origin, _vote_direction(index), 0.0, INF))
        if job.question == Question.WINDING_NUMBER:
            if index + 1 == VOTING_RAYS or (index > 0 and vote.winding_number == winding_number):
                return vote.winding_number
            winding_number = vote.winding_number
            continue
        if index == 0 and vote.is_consistent and job.always_votes == 0:
            return int(vote.is_inside)
        inside_votes += int(vote.is_inside)
        if 2 * inside_votes > VOTING_RAYS or 2 * (index + 1 - inside_votes) >= VOTING_RAYS:
            break
    return int(2 * inside_votes > VOTING_RAYS)


@device
def _contains(job: ContainsJob, row: int) -> None:
    origin = read_origin(job.rays, row)
    answer = _poll(job, origin) if is_within(job.bounds, origin) else 0
    if job.question == Question.CONTAINS:
        job.inside[row] = answer != 0
    elif job.question == Question.WINDING_NUMBER:
        job.values[row] = real(answer) if is_finite(dot(abs(origin.high), ONE)) else NAN
    elif answer != 0:
        job.values[row] = 0.0 - job.values[row]


CONTAINS = Kernel("contains", _contains, ContainsJob, features=GEOMETRY_FEATURES)

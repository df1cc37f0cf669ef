"""Whether a point lies inside any solid, from the surfaces that a ray from it crosses.

Each instance of each object is judged separately, so solids may overlap. Rather than a winding number for each solid, a
ray keeps one sum of their hashes, in which a solid that it both enters and leaves cancels.
"""

from ..flags import GEOMETRY_FEATURES
from ..lang import INF, U32, Kernel, Vec3, device, select
from ..layout.queries import Closedness, ContainsJob
from ..rays import Hit, Ray
from ..sampling.sobol import hash_pair
from ..shading.surfaces import surface_at
from ..vectors import dot
from .columns import load_hit, read_origin
from .crossings import BATCH, BEFORE_ALL, new_batch, next_hits
from .ignoring import ignore_nothing

VOTING_RAYS = 6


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
def _cast_vote(job: ContainsJob, ray: Ray) -> tuple[bool, bool]:
    """Returns whether the ray starts inside a solid, and whether winding and parity agree on the `WOUND` meshes."""
    wound, wound_parity, parity, open_winding = U32(0), U32(0), U32(0), 0
    after, batch = BEFORE_ALL, new_batch()
    while True:
        held = next_hits(job.world, ignore_nothing(ray), after, batch)
        for i in range(held):
            after = load_hit(batch[i])
            closedness, solid = job.closedness[after.object], _solid_hash(after) | U32(1)
            if closedness == Closedness.CLOSED:
                parity ^= solid
            elif closedness != Closedness.NONE:
                leaves = dot(surface_at(job.world, ray, after, False).normal, ray.direction) > 0.0
                if closedness == Closedness.OPEN:
                    open_winding += select(leaves, 1, -1)
                else:
                    wound = U32((wound + solid) if leaves else (wound - solid))
                    wound_parity ^= solid
        if held < BATCH:
            return wound != 0 or parity != 0 or open_winding != 0, (wound != 0) == (wound_parity != 0)


@device
def _is_inside(job: ContainsJob, row: int) -> bool:
    """One ray is enough for closed meshes. Otherwise six rays vote, and a single open sheet cannot win a majority."""
    origin, inside_votes = read_origin(job.rays, row), 0
    for index in range(VOTING_RAYS):
        inside, is_consistent = _cast_vote(job, Ray(origin, _vote_direction(index), 0.0, INF))
        if index == 0 and is_consistent and job.always_votes == 0:
            return inside
        inside_votes += int(inside)
        if 2 * inside_votes > VOTING_RAYS or 2 * (index + 1 - inside_votes) >= VOTING_RAYS:
            break
    return 2 * inside_votes > VOTING_RAYS


@device
def _contains(job: ContainsJob, row: int) -> None:
    inside = _is_inside(job, row)
    if job.signs == 0:
        job.inside[row] = inside
    elif inside:
        job.distance[row] = 0.0 - job.distance[row]


CONTAINS = Kernel("contains", _contains, ContainsJob, features=GEOMETRY_FEATURES)

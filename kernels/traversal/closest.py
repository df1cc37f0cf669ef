"""The closest hit of a GPU's traversal. It is seldom read, so it lies in memory, and only its t takes a register."""

from ..flags import GROUPS
from ..lang import Long, Record, Vec3, device
from ..layout.geometry import Instance
from ..layout.world import World
from ..rays import MISS, Hit
from .instances import Level
from .search import NO_HIT_YET, OCCLUDED, Search, closer_hit, first_on_shape


class Closest(Record, align=16):
    """Until there is a hit, only `object` is set."""

    barycentrics: Vec3
    face: int
    instance_id: Long
    object: int
    t: float  # Only a search for any hit keeps it here.


@device
def _store(closest: Closest, search: Search, hit: Hit) -> float:
    closest.barycentrics, closest.face, closest.object = hit.barycentrics, hit.face, hit.object
    if GROUPS:
        closest.instance_id = hit.instance_id
    if search.any_hit:
        closest.t = hit.t
    return OCCLUDED if search.any_hit else hit.t


@device
def _load(place: tuple[Closest, float]) -> Hit:
    closest, t = place
    return Hit(t, closest.object, closest.instance_id if GROUPS else Long(0), closest.face, closest.barycentrics)


@device
def start_from(closest: Closest, search: Search, best: Hit) -> float:
    """Returns `t_max`."""
    closest.object = best.object
    return best.t if best.object == NO_HIT_YET else _store(closest, search, best)


@device
def offer_hit(world: World, search: Search, closest: Closest, t_max: float, hit: Hit) -> float:
    """Keep the hit if it is closer and the filter accepts it. Returns the new `t_max`."""
    place = closest, t_max
    is_closer, kept = closer_hit(world, hit, search.t_min, t_max, search.any_hit, search.finds_ties, _load, place)
    return _store(closest, search, kept) if is_closer and search.accept(world, search.context, hit) else t_max


@device
def offer_shape(world: World, search: Search, closest: Closest, t_max: float, level: Level, shape: Instance) -> float:
    """`offer_hit` for the first hit on an exact shape."""
    is_closer, kept = first_on_shape(world, search, level, shape, t_max, _load, (closest, t_max))
    return _store(closest, search, kept) if is_closer else t_max


@device
def result_of(closest: Closest, search: Search, t_max: float) -> Hit:
    """With no hit, only its `object` and its t have a meaning."""
    if not search.any_hit:
        return _load((closest, t_max))
    return _load((closest, closest.t)) if t_max == OCCLUDED else MISS._replace(t=t_max, object=NO_HIT_YET)

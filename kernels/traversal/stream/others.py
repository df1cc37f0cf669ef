"""The step of the rays that are at a placement, or that leave one, or whose stack is full."""

from ...lang import (
    WIDTH,
    across,
    device,
    first_lanes,
    lowest_bit,
    pack,
)
from ...layout.geometry import TREE
from ...rays import Hit
from ..batch import Batch, claim_shape, prepare_ray, search_alone
from ..search import FINISHED, NO_HIT_YET, leaf_row, ray_into
from .queues import DEPTH, ROW, Queues


@device
def _is_at_shape(place: int, batch: Batch, queues: Queues) -> bool:
    child = queues.others[place].child
    return FINISHED < child < 0 and batch.world.instances[leaf_row(child)].kind != TREE


@device
def _change_space(place: int, batch: Batch, queues: Queues) -> bool:
    """Enter a placed mesh, or at the `FINISHED` that was left on the stack for it, come back. False for all else."""
    entry, owner = queues.others[place], -1
    if entry.child >= 0 or entry.top - entry.row * ROW >= DEPTH - 8:
        return False
    ray, top = batch.rays[entry.row], entry.top
    origin, direction = ray.origin.high + ray.origin.low, ray.direction
    if entry.child != FINISHED:
        instance = batch.world.instances[leaf_row(entry.child)]
        if instance.object < 0:
            return False
        (origin, direction), owner = ray_into(instance, ray.origin, ray.direction), instance.object
        if top > entry.row * ROW:
            queues.stacks[top], queues.stacks[top + DEPTH], top = FINISHED, 0, top + 1
        queues.stacks[top], queues.stacks[top + DEPTH], top = instance.content, 0, top + 1
    batch.prepared[entry.row] = prepare_ray(origin, direction, ray.t_min, owner)
    queues.others[place] = entry._replace(top=top)
    return True


@device
def _goes_on(batch: Batch, queues: Queues, place: int, best: Hit) -> bool:
    queues.others[place] = queues.others[place]._replace(t_max=best.t)
    return not (batch.any_hit & (best.object != NO_HIT_YET))


@device
def _meet_shape(place: int, batch: Batch, queues: Queues) -> bool:
    entry = queues.others[place]
    return _goes_on(batch, queues, place, claim_shape(batch, entry.row, batch.world.instances[leaf_row(entry.child)]))


@device
def step_others(batch: Batch, queues: Queues, count: int, stepped: int) -> int:
    for first in range(0, count, WIDTH):
        shapes = across(first, first_lanes(count - first), _is_at_shape, batch, queues)
        changed = across(first, first_lanes(count - first) & ~shapes, _change_space, batch, queues)
        going = changed | across(first, shapes, _meet_shape, batch, queues)
        rest = first_lanes(count - first) & ~(shapes | changed)
        while rest != 0:
            place = first + lowest_bit(rest)
            entry = queues.others[place]
            if entry.top - entry.row * ROW >= DEPTH - 8:  # It starts again, alone, and that is the end of it.
                search_alone(batch, entry.row, batch.world.root)
            else:
                going |= (
                    int(_goes_on(batch, queues, place, search_alone(batch, entry.row, entry.child))) << place - first
                )
            rest &= rest - 1
        stepped = pack(queues.others, first, going, queues.stepped, stepped)
    return stepped

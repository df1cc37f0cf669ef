"""The step of the rays that reach an instance, that leave one, or whose stack is full."""

from ...flags import EXACT_SHAPES
from ...lang import (
    WIDTH,
    across,
    device,
    first_lanes,
    lowest_bit,
    pack,
)
from ...rays import Hit
from ..batch import Batch, prepare_ray, record_shape, search_alone
from ..instances import ray_into
from ..search import FINISHED, NO_HIT_YET, holds_tree, instance_at
from .queues import DEPTH, ROW, Queues, is_stack_full


@device
def _is_at_shape(place: int, batch: Batch, queues: Queues) -> bool:
    child = queues.others[place].child
    return FINISHED < child < 0 and not holds_tree(batch.world, child)


@device
def _change_space(place: int, batch: Batch, queues: Queues) -> bool:
    """Enter an instanced mesh, or return to the TLAS on popping the `FINISHED` that was pushed on entering.

    Returns False for a group or a full stack, which the single-ray traversal must handle.
    """
    entry, owner = queues.others[place], -1
    if entry.child >= 0 or is_stack_full(entry):
        return False
    ray, top = batch.rays[entry.row], entry.top
    origin, direction = ray.origin.high + ray.origin.low, ray.direction
    if entry.child != FINISHED:
        instance = instance_at(batch.world, entry.child)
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
def _test_shape(place: int, batch: Batch, queues: Queues) -> bool:
    entry = queues.others[place]
    return _goes_on(batch, queues, place, record_shape(batch, entry.row, instance_at(batch.world, entry.child)))


@device
def step_others(batch: Batch, queues: Queues, count: int, stepped: int) -> int:
    """Returns the new size of `queues.stepped`."""
    for first in range(0, count, WIDTH):
        shapes, going = 0, 0
        if EXACT_SHAPES:
            shapes = across(first, first_lanes(count - first), _is_at_shape, batch, queues)
            going = across(first, shapes, _test_shape, batch, queues)
        changed = across(first, first_lanes(count - first) & ~shapes, _change_space, batch, queues)
        going |= changed
        rest = first_lanes(count - first) & ~(shapes | changed)
        while rest != 0:
            place = first + lowest_bit(rest)
            entry = queues.others[place]
            if is_stack_full(entry):  # The stack is full: trace the whole ray again, alone.
                search_alone(batch, entry.row, batch.world.root)
            else:
                going |= (
                    int(_goes_on(batch, queues, place, search_alone(batch, entry.row, entry.child))) << place - first
                )
            rest &= rest - 1
        stepped = pack(queues.others, first, going, queues.stepped, stepped)
    return stepped

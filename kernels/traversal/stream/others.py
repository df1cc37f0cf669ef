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
from ..batch import Batch, change_tree, record_shape, search_alone
from ..search import FINISHED, NO_HIT_YET, holds_tree, instance_at
from .queues import DEPTH, ROW, Queues, is_stack_full


@device
def _is_at_shape(place: int, batch: Batch, queues: Queues) -> bool:
    child = queues.others[place].child
    return FINISHED < child < 0 and not holds_tree(batch.world, child)


@device
def _change_space(place: int, batch: Batch, queues: Queues) -> bool:
    """Enter an instance's tree, or leave one on popping the `FINISHED` that was pushed on entering.

    Returns False for a full stack.
    """
    entry = queues.others[place]
    if entry.child >= 0 or is_stack_full(entry):
        return False
    top = entry.top
    if entry.child != FINISHED:
        if top > entry.row * ROW:
            queues.stacks[top], queues.stacks[top + DEPTH], top = FINISHED, 0, top + 1
        queues.stacks[top], queues.stacks[top + DEPTH], top = instance_at(batch.world, entry.child).content, 0, top + 1
    change_tree(entry.row, batch, entry.child)
    queues.others[place] = entry._replace(top=top)
    return True


@device
def _test_shape(place: int, batch: Batch, queues: Queues) -> bool:
    """Returns whether the ray goes on."""
    entry = queues.others[place]
    best = record_shape(batch, entry.row, instance_at(batch.world, entry.child))
    queues.others.t_max[place] = best.t
    return not (batch.any_hit & (best.object != NO_HIT_YET))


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
        while rest != 0:  # Its stack is full, so the whole ray is traced again.
            search_alone(batch, queues.others[first + lowest_bit(rest)].row)
            rest &= rest - 1
        stepped = pack(queues.others, first, going, queues.stepped, stepped)
    return stepped

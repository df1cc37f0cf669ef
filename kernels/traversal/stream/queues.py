"""The queues and stacks of a ray stream."""

from typing import NamedTuple

from ...lang import (
    WIDTH,
    Buffer,
    Columns,
    columns,
    device,
    scratch,
)
from ..batch import BATCH

DEPTH = 48
ROW = 2 * DEPTH
"""The words of a ray's stack: `DEPTH` children, then their entry distances."""
RUN = 32
"""How many rays test their boxes before the first of them sorts its children."""
AHEAD = 8
"""Nodes and leaves are prefetched for the ray that is this many places later in the queue."""


class Entry(NamedTuple):
    """A ray that is to visit `child`. `top` is the first free word of its stack, and `t_max` its closest hit's t.

    `row` is the ray's row in the batch. In the queue `exact_tests`, its bits from 16 up say which triangles to test.
    """

    row: int
    child: int
    top: int
    t_max: float


@device
def is_stack_full(entry: Entry) -> bool:
    """Whether it lacks room for a node's eight children."""
    return entry.top - entry.row * ROW > DEPTH - 8


class Queues(NamedTuple):
    """Each ray is in one queue, which says what it does next."""

    nodes: Columns[Entry]  # Test eight boxes.
    leaves: Columns[Entry]  # Test four triangles quickly.
    exact_tests: Columns[Entry]  # Test exactly a triangle that passed the quick test.
    others: Columns[Entry]  # Enter or leave an instance, or deal with a full stack.
    stepped: Columns[Entry]  # Pop the next child.
    step_results: Columns[int]  # For each place in a queue, how many boxes or which triangles the ray hit.
    met: Buffer[float]  # Eight distances and eight children for each ray of a run, waiting to be sorted.
    stacks: Buffer[int]


new_queue, new_step_results = columns(Entry(0, 0, 0, 0.0), BATCH + WIDTH), columns(0, BATCH + WIDTH)
new_met, new_stacks = scratch(float, 16 * RUN), scratch(int, BATCH * ROW)

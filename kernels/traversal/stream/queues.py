"""What the rays of a stream wait in."""

from typing import NamedTuple

from ...lang import (
    WIDTH,
    Buffer,
    Columns,
    columns,
    scratch,
)
from ..batch import BATCH

DEPTH = 48
ROW = 2 * DEPTH
"""A ray's stack: `DEPTH` children, then as many entry distances. It is full within eight of the end."""
RUN = 32
"""How many rays meet their boxes before any sorts them."""
AHEAD = 8
"""A node or a leaf is fetched this many turns before its own."""


class Entry(NamedTuple):
    """A ray that is to visit `child`. Its stack is filled up to just below `top`, and `t_max` is its best hit's t."""

    row: int
    child: int
    top: int
    t_max: float


class Queues(NamedTuple):
    """Rays at nodes, at leaves of triangles, at leaves that they may hit, at anything else, and after their step."""

    nodes: Columns[Entry]
    leaves: Columns[Entry]
    likely: Columns[Entry]
    others: Columns[Entry]
    stepped: Columns[Entry]
    tallies: Columns[int]
    met: Buffer[float]  # For a run of rays, eight distances and eight children each.
    stacks: Buffer[int]


new_queue, new_tallies = columns(Entry(0, 0, 0, 0.0), BATCH + WIDTH), columns(0, BATCH + WIDTH)
new_met, new_stacks = scratch(float, 16 * RUN), scratch(int, BATCH * ROW)

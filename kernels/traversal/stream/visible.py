"""`coincident.trace_visible` for a batch of rays."""

from typing import Any

from ...lang import WIDTH, Columns, across, columns, device, first_lanes, lowest_bit, select
from ...layout.world import World
from ...rays import Hit, Ray, SourcePrimitive
from ..batch import BATCH
from ..coincident import NO_CONTACT, Contact, resolve_tie
from ..search import TIED, Accept, narrowed
from .rounds import trace_stream

new_contacts = columns(NO_CONTACT, BATCH)


@device
def _finish_hit(row: int, world: World, hits: Columns[Hit], contacts: Columns[Contact]) -> bool:
    """Narrows the t of a hit with no tie. Returns whether the hit is tied, and so is still to be finished."""
    is_tied, t = hits[row].face == TIED, hits[row].t
    hits.t[row], contacts[row] = select(is_tied, t, narrowed(world, t)), NO_CONTACT
    return is_tied


@device
def trace_visible_stream(
    world: World,
    rays: Columns[Ray],
    sources: Columns[SourcePrimitive],
    contexts: Columns[Any],
    hits: Columns[Hit],
    contacts: Columns[Contact],
    count: int,
    accept: Accept,
) -> None:
    """Ties are rare, so they are resolved one ray at a time."""
    trace_stream(world, rays, sources, contexts, hits, count, False, True, accept)
    for first in range(0, count, WIDTH):
        tied = across(first, first_lanes(count - first), _finish_hit, world, hits, contacts)
        while tied != 0:
            row, tied = first + lowest_bit(tied), tied & tied - 1
            hits[row], contacts[row] = resolve_tie(world, rays[row], hits[row].t, accept, contexts[row])

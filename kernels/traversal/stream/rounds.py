"""The rounds of a stream: in each, every ray joins the queue for its next child and takes one step."""

from typing import Any

from ...flags import GROUPS
from ...lang import (
    WIDTH,
    Columns,
    across,
    bits_of,
    count_bits,
    device,
    device_options,
    first_lanes,
    pack,
    select,
)
from ...layout.world import World
from ...rays import Hit, Ray, SourcePrimitive
from ..batch import Batch, Nesting, begin_ray, finish_ray, new_depths, new_groups, new_no_groups, new_prepared
from ..packets import coherent_lanes, trace_packet
from ..search import FINISHED, Accept, is_instance
from .leaves import step_exact_tests, step_leaves
from .nodes import step_nodes
from .others import step_others
from .queues import DEPTH, ROW, Entry, Queues, is_stack_full, new_met, new_queue, new_stacks, new_step_results

LEAST_PACKET = 6
STALE = FINISHED + 2
"""Replaces a popped child that lies beyond the closest hit. The ray skips a round, which costs less than a loop."""


@device
def _enter(row: int, batch: Batch, queues: Queues) -> bool:
    queues.stepped[row] = Entry(row, batch.world.root, row * ROW, batch.hits[row].t)
    return True


@device
def _pop(place: int, batch: Batch, queues: Queues) -> bool:
    """Give a ray its next child, or `STALE`. Returns False if its stack is empty.

    The sorting network uses the low three bits of each distance as a tag, so the comparison ignores them.
    """
    entry = queues.stepped[place]
    top, bottom, limit = entry.top - 1, entry.row * ROW, bits_of(entry.t_max) | 7
    child = queues.stacks[max(top, bottom)]
    if not batch.any_hit:
        child = select(queues.stacks[max(top, bottom) + DEPTH] > limit, STALE, child)
    queues.stepped.child[place], queues.stepped.top[place] = child, top
    return top >= bottom


@device
def _is_stale(place: int, queues: Queues) -> bool:
    return queues.stepped[place].child == STALE


@device
def _is_at_node(place: int, queues: Queues) -> bool:
    entry = queues.stepped[place]
    return (entry.child >= 0) & (not is_stack_full(entry))


@device
def _is_at_triangles(place: int, queues: Queues) -> bool:
    child = queues.stepped[place].child
    return (child < 0) & (not is_instance(child))


@device_options(inline=False)
def trace_stream(
    world: World,
    rays: Columns[Ray],
    sources: Columns[SourcePrimitive],
    contexts: Columns[Any],
    hits: Columns[Hit],
    count: int,
    any_hit: bool,
    finds_ties: bool,
    accept: Accept,
) -> None:
    """Fill `hits` as `trace_from` would for each of `count` rays, each with its own context for the filter.

    Coherent rays are traced as packets, and the others as a stream.
    """
    nesting = Nesting(new_depths(), new_groups() if GROUPS else new_no_groups())
    batch = Batch(world, rays, sources, contexts, hits, new_prepared(), nesting, any_hit, finds_ties, accept)
    queues = Queues(
        new_queue(), new_queue(), new_queue(), new_queue(), new_queue(), new_step_results(), new_met(), new_stacks()
    )
    # Packets are tried first. `patience` falls with each that did not pay, and at 0 the rest go to the stream.
    stepped, patience = 0, 2
    for first in range(0, count, WIDTH):
        left = across(first, first_lanes(count - first), begin_ray, batch)
        while patience > 0 and left != 0:
            together = coherent_lanes(batch, first, left)
            if count_bits(together) < LEAST_PACKET:
                break
            patience = min(patience + 1, 4) if trace_packet(batch, first, together) else patience - 2
            left &= ~together
        across(first, left, _enter, batch, queues)
        stepped = pack(queues.stepped, first, left, queues.stepped, stepped)

    is_first, exact_tests, others = True, 0, 0
    while stepped + exact_tests > 0:
        nodes, leaves, stale = 0, 0, 0
        for first in range(0, stepped, WIDTH):
            going = first_lanes(stepped - first)
            if not is_first:
                going = across(first, going, _pop, batch, queues)
            at_node, at_leaf = across(first, going, _is_at_node, queues), across(first, going, _is_at_triangles, queues)
            nodes = pack(queues.stepped, first, at_node, queues.nodes, nodes)
            leaves = pack(queues.stepped, first, at_leaf, queues.leaves, leaves)
            idle = 0 if any_hit else across(first, going, _is_stale, queues)
            if going != at_node | at_leaf | idle:
                others = pack(queues.stepped, first, going & ~(at_node | at_leaf | idle), queues.others, others)
            if not any_hit:
                stale = pack(queues.stepped, first, idle, queues.stepped, stale)
        step_nodes(batch, queues, nodes, stale)
        stepped, exact_tests = step_leaves(batch, queues, leaves, stale + nodes, exact_tests)
        (stepped, exact_tests), is_first = step_exact_tests(batch, queues, exact_tests, stepped), False
        if others >= min(stepped, 2 * WIDTH):  # These wait until there are enough to fill the lanes.
            stepped, others = step_others(batch, queues, others, stepped), 0
    for first in range(0, count, WIDTH):
        across(first, first_lanes(count - first), finish_ray, batch)

"""Many rays through the CPU's 8-wide tree at once, each taking one step in turn.

One ray's walk is a chain of loads and of branches that cannot be predicted. Here a step has no branch: children are
sorted onto the ray's stack by a network, and sixteen rays at a time then join the queue for whatever is on top. The
steps of different rays do not depend on each other, so the processor overlaps them and their waits for memory.
Rays that travel together go as packets instead. A placed group, or a full stack, is left to the code for single rays.
"""

from typing import Any, NamedTuple

from ..lang import (
    WIDTH,
    Buffer,
    Columns,
    Lanes,
    Vec3,
    across,
    bits_of,
    columns,
    count_bits,
    device,
    device_options,
    equal_bits,
    first_lanes,
    fma,
    load4,
    load8,
    lowest_bit,
    mask_bits,
    maximum_bits,
    minimum_bits,
    pack,
    pack_lanes,
    prefetch,
    recast,
    scratch,
    select,
    sort_both,
    store8,
)
from ..layout.geometry import TREE
from ..layout.world import World
from ..rays import Hit, Ray
from ..shapes.triangle import triangle_cross
from .flights import BATCH, Batch, Footing, claim, claim_shape, flight_of, land, new_flights, search_alone, take_off
from .packets import companions, trace_packet
from .search import FINISHED, NEAR_SLACK, UNCLAIMED, Accept, is_placement, leaf_row, ray_into
from .wide import corner_rows, quad_candidates

DEPTH = 48
ROW = 2 * DEPTH
"""A ray's stack: `DEPTH` children, then as many entry distances. It is full within eight of the end."""
RUN = 32
STALE = FINISHED + 2
LEAST_PACKET = 6
AHEAD = 8
"""A node or a leaf is fetched this many turns before its own."""


class Entry(NamedTuple):
    """A ray that is to visit `child`. Its stack is filled up to just below `top`, and `reach` is its best hit's t."""

    row: int
    child: int
    top: int
    reach: float


class Queues(NamedTuple):
    """Rays at nodes, at leaves of triangles, at leaves that they may hit, at anything else, and after their step."""

    nodes: Columns[Entry]
    leaves: Columns[Entry]
    likely: Columns[Entry]
    others: Columns[Entry]
    stepped: Columns[Entry]
    tallies: Columns[int]
    met: Buffer[float]
    stacks: Buffer[int]


_queue, _tallies = columns(Entry(0, 0, 0, 0.0), BATCH + WIDTH), columns(0, BATCH + WIDTH)
_met, _stacks = scratch(float, 16 * RUN), scratch(int, BATCH * ROW)


@device
def _enter(row: int, batch: Batch, queues: Queues) -> bool:
    queues.stepped[row] = Entry(row, batch.world.root, row * ROW, batch.hits[row].t)
    return True


@device
def _pop(place: int, batch: Batch, queues: Queues) -> bool:
    """Give a ray the next child that could hold a better hit. Sorting left distances' low three bits meaningless."""
    entry = queues.stepped[place]
    top, bottom, limit = entry.top - 1, entry.row * ROW, bits_of(entry.reach) | 7
    is_left = top >= bottom
    child = queues.stacks[max(top, bottom)]
    if not batch.any_hit:
        child = select(queues.stacks[max(top, bottom) + DEPTH] > limit, STALE, child)
    queues.stepped.child[place], queues.stepped.top[place] = child, top
    return is_left


@device
def _is_stale(place: int, queues: Queues) -> bool:
    return queues.stepped.child[place] == STALE


@device
def _is_at_node(place: int, queues: Queues) -> bool:
    entry = queues.stepped[place]
    return (entry.child >= 0) & (entry.top - entry.row * ROW <= DEPTH - 8)


@device
def _is_at_triangles(place: int, queues: Queues) -> bool:
    child = queues.stepped[place].child
    return (child < 0) & (not is_placement(child))


@device
def _meet_boxes(batch: Batch, queues: Queues, place: int, count: int) -> tuple[Any, Lanes, Lanes]:
    """A mask of the children that a ray meets, where it enters each, and the children. Tallies them."""
    entry = queues.nodes[place]
    prefetch(batch.world.wide_nodes, queues.nodes.child[place + AHEAD])
    flight, node = batch.flights[entry.row], batch.world.wide_nodes[entry.child]
    near_x = fma(load8(node.planes, flight.x), flight.scale.x, flight.near_shift.x)
    near_y = fma(load8(node.planes, flight.y), flight.scale.y, flight.near_shift.y)
    near_z = fma(load8(node.planes, flight.z), flight.scale.z, flight.near_shift.z)
    far_x = fma(load8(node.planes, flight.x ^ 8), flight.scale.x, flight.far_shift.x)
    far_y = fma(load8(node.planes, flight.y ^ 8), flight.scale.y, flight.far_shift.y)
    far_z = fma(load8(node.planes, flight.z ^ 8), flight.scale.z, flight.far_shift.z)
    near = maximum_bits(maximum_bits(near_x, near_y), maximum_bits(near_z, flight.t_min)) * NEAR_SLACK
    met = near <= minimum_bits(minimum_bits(far_x, far_y), minimum_bits(far_z, entry.reach))
    queues.tallies[place] = count_bits(mask_bits(met))
    return met, near, load8(recast(node.children, 0, float), 0)


@device
def _met_at(queues: Queues, place: int) -> tuple[Lanes, Lanes]:
    return load8(queues.met, 16 * place), load8(queues.met, 16 * place + 8)


@device
def _push(queues: Queues, place: int, met: tuple[Lanes, Lanes]) -> None:
    (distances, children), stack = met, recast(queues.stacks, queues.nodes.top[place], float)
    store8(stack, 0, children)
    store8(stack, DEPTH, distances)


@device
def _step_nodes(batch: Batch, queues: Queues, count: int, stepped: int) -> None:
    """Adds them to the first `stepped` of that queue."""
    if batch.any_hit:
        for place in range(count):
            met, _, children = _meet_boxes(batch, queues, place, count)
            store8(recast(queues.stacks, queues.nodes.top[place], float), 0, pack_lanes(met, children))
    else:
        for start in range(0, count, RUN):
            stop = min(count, start + RUN)
            for place in range(start, stop):
                met, near, children = _meet_boxes(batch, queues, place, count)
                store8(queues.met, 16 * (place - start), select(met, near, -1.0))
                store8(queues.met, 16 * (place - start) + 8, children)
            for place in range(start, stop, 2):
                other = min(place + 1, stop - 1)
                first, second = sort_both(_met_at(queues, place - start), _met_at(queues, other - start))
                _push(queues, place, first)
                _push(queues, other, second)
    for place in range(0, count, WIDTH):
        across(place, first_lanes(count - place), _grow, queues, stepped)


@device
def _grow(place: int, queues: Queues, stepped: int) -> bool:
    entry = queues.nodes[place]
    queues.stepped[stepped + place] = entry._replace(top=entry.top + queues.tallies[place])
    return True


@device
def _is_likely(place: int, queues: Queues) -> bool:
    """Puts the candidates' bits above those of the ray's row."""
    entry, candidates = queues.leaves[place], queues.tallies[place]
    queues.leaves[place] = entry._replace(row=entry.row + (candidates << 16))
    return candidates != 0


@device
def _confirm(place: int, batch: Batch, queues: Queues) -> bool:
    """Test the first of a ray's candidates, and strike it off. Gives whether the ray goes on."""
    entry = queues.likely[place]
    row, candidates = entry.row & 0xFFFF, entry.row >> 16
    shear, quad, lane = batch.flights.shear[row], batch.world.quads[leaf_row(entry.child)], lowest_bit(candidates)
    x, y, z = corner_rows(shear)
    xs, ys = recast(quad.corners, x + lane, float), recast(quad.corners, y + lane, float)
    zs = recast(quad.corners, z + lane, float)
    a, b, c = Vec3(xs[0], ys[0], zs[0]), Vec3(xs[12], ys[12], zs[12]), Vec3(xs[24], ys[24], zs[24])
    crossing = triangle_cross(shear, a, b, c)
    found = crossing.t <= entry.reach and claim(
        batch, row, entry.reach, crossing._replace(face=quad.faces[lane]), quad.objects[lane]
    )
    queues.likely.row[place] = row + ((candidates & candidates - 1) << 16)
    queues.likely.reach[place] = select(found, crossing.t, entry.reach)
    return not (batch.any_hit & found)


@device
def _has_candidates(place: int, queues: Queues) -> bool:
    return queues.likely.row[place] > 0xFFFF


@device
def _step_leaves(batch: Batch, queues: Queues, count: int, stepped: int, likely: int) -> tuple[int, int]:
    """Gives the new sizes of `stepped` and `likely`."""
    for place in range(count):
        entry = queues.leaves[place]
        prefetch(batch.world.quads, leaf_row(queues.leaves.child[place + AHEAD]))
        quad, footing = batch.world.quads[leaf_row(entry.child)], batch.footings[entry.row]
        same_face = equal_bits(load4(recast(quad.faces, 0, float), 0), footing.face)
        left = mask_bits(same_face & equal_bits(load4(recast(quad.objects, 0, float), 0), footing.object))
        queues.tallies[place] = quad_candidates(batch.flights.shear[entry.row], quad) & ~left
    for place in range(0, count, WIDTH):
        chosen = across(place, first_lanes(count - place), _is_likely, queues)
        likely = pack(queues.leaves, place, chosen, queues.likely, likely)
        stepped = pack(queues.leaves, place, first_lanes(count - place) & ~chosen, queues.stepped, stepped)
    return stepped, likely


@device
def _step_likely(batch: Batch, queues: Queues, count: int, stepped: int) -> tuple[int, int]:
    """Those that would not fill the lanes wait, while other rays have work. Gives the new sizes of the two queues."""
    due, left = select(count >= stepped, count, count & -WIDTH), 0
    for place in range(0, count, WIDTH):
        waiting = first_lanes(count - place)
        if place < due:
            going = across(place, waiting, _confirm, batch, queues)
            waiting = across(place, going, _has_candidates, queues)
            stepped = pack(queues.likely, place, going & ~waiting, queues.stepped, stepped)
        left = pack(queues.likely, place, waiting, queues.likely, left)
    return stepped, left


@device
def _is_at_shape(place: int, batch: Batch, queues: Queues) -> bool:
    child = queues.others[place].child
    return FINISHED < child < 0 and batch.world.placements[leaf_row(child)].kind != TREE


@device
def _change_space(place: int, batch: Batch, queues: Queues) -> bool:
    """Enter a placed mesh, or at the `FINISHED` that was left on the stack for it, come back. False for all else."""
    entry, owner = queues.others[place], -1
    if entry.child >= 0 or entry.top - entry.row * ROW >= DEPTH - 8:
        return False
    ray, top = batch.rays[entry.row], entry.top
    origin, direction = ray.origin.high + ray.origin.low, ray.direction
    if entry.child != FINISHED:
        placement = batch.world.placements[leaf_row(entry.child)]
        if placement.object < 0:
            return False
        (origin, direction), owner = ray_into(placement, ray.origin, ray.direction), placement.object
        if top > entry.row * ROW:
            queues.stacks[top], queues.stacks[top + DEPTH], top = FINISHED, 0, top + 1
        queues.stacks[top], queues.stacks[top + DEPTH], top = placement.content, 0, top + 1
    batch.flights[entry.row] = flight_of(origin, direction, ray.t_min, owner)
    queues.others[place] = entry._replace(top=top)
    return True


@device
def _goes_on(batch: Batch, queues: Queues, place: int, best: Hit) -> bool:
    queues.others[place] = queues.others[place]._replace(reach=best.t)
    return not (batch.any_hit & (best.object != UNCLAIMED))


@device
def _meet_shape(place: int, batch: Batch, queues: Queues) -> bool:
    entry = queues.others[place]
    return _goes_on(batch, queues, place, claim_shape(batch, entry.row, batch.world.placements[leaf_row(entry.child)]))


@device
def _step_others(batch: Batch, queues: Queues, count: int, stepped: int) -> int:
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


@device_options(inline=False)
def trace_stream(
    world: World,
    rays: Columns[Ray],
    footings: Columns[Footing],
    contexts: Columns[Any],
    hits: Columns[Hit],
    count: int,
    any_hit: bool,
    accept: Accept,
) -> None:
    """Fill `hits` as `trace` would for each of `count` rays, each with its own context for the accept hook."""
    batch = Batch(world, rays, footings, contexts, hits, new_flights(), any_hit, accept)
    queues = Queues(_queue(), _queue(), _queue(), _queue(), _queue(), _tallies(), _met(), _stacks())
    stepped, patience = 0, 2
    for first in range(0, count, WIDTH):
        left = across(first, first_lanes(count - first), take_off, batch)
        while patience > 0 and left != 0:
            together = companions(batch, first, left)
            if count_bits(together) < LEAST_PACKET:
                break
            patience = min(patience + 1, 4) if trace_packet(batch, first, together) else patience - 2
            left &= ~together
        across(first, left, _enter, batch, queues)
        stepped = pack(queues.stepped, first, left, queues.stepped, stepped)

    is_first, likely, others = True, 0, 0
    while stepped + likely > 0:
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
        _step_nodes(batch, queues, nodes, stale)
        stepped, likely = _step_leaves(batch, queues, leaves, stale + nodes, likely)
        (stepped, likely), is_first = _step_likely(batch, queues, likely, stepped), False
        if others >= min(stepped, 2 * WIDTH):  # These wait until there are enough to fill the lanes.
            stepped, others = _step_others(batch, queues, others, stepped), 0
    for first in range(0, count, WIDTH):
        across(first, first_lanes(count - first), land, batch)

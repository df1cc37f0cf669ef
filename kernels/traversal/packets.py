"""Sixteen rays that go much the same way, through the CPU's tree together: one box or triangle against all of them."""

from ..lang import (
    INF,
    Buffer,
    Record,
    Vec3,
    across,
    bits_of,
    count_bits,
    device,
    fma,
    lowest_bit,
    maximum_bits,
    recast,
    scratch,
    sort_lanes,
    store8,
)
from ..layout.geometry import MAX_TREE_DEPTH, TREE, Placement, TriangleQuad, WideNode
from ..shapes.triangle import triangle_cross
from ..vectors import max_component, min_component
from .flights import Batch, claim, claim_shape, search_alone
from .search import NEAR_SLACK, UNCLAIMED, is_placement, leaf_row
from .wide import corner_rows, planes_at

STEP_COST = 3
"""A packet's step costs about as much as this many steps of single rays."""


class Stop(Record):
    """8 * node + slot of a child that is still to be visited, and the rays that meet it."""

    slot: int
    crew: int


_stack, _order = scratch(Stop, 7 * MAX_TREE_DEPTH + 16), scratch(float, 8)


@device
def _is_like(row: int, batch: Batch, leader: int) -> bool:
    """Whether a ray heads as the leader does, and so sees boxes and triangles from the same side."""
    flight, first = batch.flights[row], batch.flights[leader]
    same = (
        (flight.x == first.x) & (flight.y == first.y) & (flight.z == first.z) & (flight.shear.axis == first.shear.axis)
    )
    apart = abs(flight.shear.x_per_z - first.shear.x_per_z) + abs(flight.shear.y_per_z - first.shear.y_per_z)
    return same & (apart < 0.25)


@device
def companions(batch: Batch, first: int, bits: int) -> int:
    """Those of a group of rays that can travel with its first."""
    return across(first, bits, _is_like, batch, first + lowest_bit(bits))


@device
def _meets_box(row: int, batch: Batch, near: Vec3, far: Vec3) -> bool:
    flight = batch.flights[row]
    enter = max(flight.t_min, max_component(fma(near, flight.scale, flight.near_shift))) * NEAR_SLACK
    return enter <= min(batch.hits[row].t, min_component(fma(far, flight.scale, flight.far_shift)))


@device
def _claims_triangle(row: int, batch: Batch, a: Vec3, b: Vec3, c: Vec3, quad: TriangleQuad, place: int) -> bool:
    crossing = triangle_cross(batch.flights[row].shear, a, b, c)
    return crossing.t < INF and claim(
        batch, row, batch.hits[row].t, crossing._replace(face=quad.faces[place]), quad.objects[place]
    )


@device
def _claims_shape(row: int, batch: Batch, shape: Placement) -> bool:
    return claim_shape(batch, row, shape).object != UNCLAIMED


@device
def _visit_leaf(batch: Batch, first: int, crew: int, child: int) -> int:
    """The rays that found a hit."""
    found = 0
    if is_placement(child) and batch.world.placements[leaf_row(child)].kind == TREE:
        while crew != 0:
            found |= int(search_alone(batch, first + lowest_bit(crew), child).object != UNCLAIMED) << lowest_bit(crew)
            crew &= crew - 1
        return found
    if is_placement(child):
        return across(first, crew, _claims_shape, batch, batch.world.placements[leaf_row(child)])
    quad, (x, y, z) = batch.world.quads[leaf_row(child)], corner_rows(batch.flights[first + lowest_bit(crew)].shear)
    for place in range(4):
        if quad.faces[place] < 0:
            break
        corners = recast(quad.corners, place, float)
        a, b = Vec3(corners[x], corners[y], corners[z]), Vec3(corners[x + 12], corners[y + 12], corners[z + 12])
        c = Vec3(corners[x + 24], corners[y + 24], corners[z + 24])
        found |= across(first, crew, _claims_triangle, batch, a, b, c, quad, place)
    return found


@device
def _crew_at(batch: Batch, first: int, crew: int, node: WideNode, slot: int) -> int:
    """Those of `crew` that meet one child's box."""
    planes, leader = recast(node.planes, slot, float), batch.flights[first + lowest_bit(crew)]
    near = Vec3(planes[leader.x], planes[leader.y], planes[leader.z])
    return across(
        first, crew, _meets_box, batch, near, Vec3(planes[leader.x ^ 8], planes[leader.y ^ 8], planes[leader.z ^ 8])
    )


@device
def _push_children(batch: Batch, first: int, crew: int, row: int, stack: Buffer[Stop], top: int) -> int:
    """Farthest first, as the crew's first ray sees them."""
    node, leader, order = batch.world.wide_nodes[row], batch.flights[first + lowest_bit(crew)], _order()
    near_x, near_y, near_z = planes_at(node, leader.x, leader.y, leader.z, leader.scale, leader.near_shift)
    near = maximum_bits(maximum_bits(near_x, near_y), near_z)
    keys, _ = sort_lanes(near, near)
    store8(order, 0, keys)
    for place in range(8):
        slot = bits_of(order[place]) & 7
        met = _crew_at(batch, first, crew, node, slot)
        stack[top].slot, stack[top].crew = 8 * row + slot, met
        top += int(met != 0)
    return top


@device
def trace_packet(batch: Batch, first: int, bits: int) -> bool:
    """Trace the rays `first + lane`, which are `companions`. Gives whether that was less work than one by one."""
    stack, top, child, crew, saved = _stack(), 0, batch.world.root, bits, 0
    while True:
        saved += count_bits(crew) - STEP_COST
        if child >= 0:
            top = _push_children(batch, first, crew, child, stack, top)
        else:
            found = _visit_leaf(batch, first, crew, child)
            bits &= ~found if batch.any_hit else bits
        crew = 0
        while crew == 0:
            if top == 0 or bits == 0:
                return saved > 0
            top -= 1
            node, slot, crew = batch.world.wide_nodes[stack[top].slot >> 3], stack[top].slot & 7, stack[top].crew & bits
            child = node.children[slot]
            if crew != 0 and not batch.any_hit:  # Hits found since it was pushed may lie in front of it.
                crew = _crew_at(batch, first, crew, node, slot)

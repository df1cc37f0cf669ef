"""Unions and intersections of primitives and of their complements, which is all that CSG needs.

The solid is a postfix program, run on a stack of sorted lists of crossings. The result does not depend on where along
the line the search starts, so entries and exits always pair up. A list that overflows sets a *horizon*, past which the
result is unknown. If no crossing lies before the horizon, the program runs again from there.

Two operands' crossings that coincide to within rounding are applied together. So flush faces leave no skin, abutting
parts have no wall between them, and where two faces overlap, that of the part listed first is the one seen.
"""

from enum import IntEnum
from typing import NamedTuple

from ..lang import INF, Buffer, Record, Table, Vec3, device, device_options, maximum, minimum, recast, scratch, select
from ..layout.geometry import Block
from ..maths import ROUNDING
from ..shading.instance_transforms import absolute
from ..vectors import UNIT_Y, Frame, dot, from_frame, max_component, min_component, normalize_or, to_frame
from .geometry import NO_CROSSING, Crossing, LocalGeometry
from .primitives import ShapeKind, crossing_at, primitive_geometry, primitive_spans
from .spans import HIDDEN, Line, line_of, line_point, line_t, reciprocal_of, s_before, span_end

MAX_PARTS = 4096
_SLOTS = MAX_PARTS.bit_length() + 1
"""The deeper operand is run first, so n parts need log2(n) + 1 lists. One more takes the result of a merge."""
_CAPACITY = 8


class Operation(IntEnum):
    """A `GUARD` is a bounding box test that can skip a subtree. A `PART` pushes a primitive's crossings."""

    GUARD = 0
    PART = 1
    UNION = 2
    INTERSECTION = 3


class Solid(Record, align=16):
    """The rows of its tables. `owners` has the part of each face. Crossings more than `reach` apart never coincide."""

    steps: int
    step_count: int
    parts: int
    owners: int
    reach: float


class Step(Record, align=16):
    """One instruction. A guard, which bounds a subtree, or a part has a box.

    Outside the box, `inside_beyond` says whether points are in the operand. A line that misses it jumps to `resume`.
    """

    lower: Vec3
    operation: int
    upper: Vec3
    resume: int
    inside_beyond: int
    part: int


class Part(Record, align=16):
    """solid = (x y z) own + offset. `tolerance` is how far rounding may move its surface, in the solid's space."""

    inverse_x: Vec3
    kind: int
    inverse_y: Vec3
    row: int
    inverse_z: Vec3
    first_face: int
    offset: Vec3
    is_complement: int
    x: Vec3
    material: int
    y: Vec3
    tolerance: float
    z: Vec3


class Event(Record):
    """A crossing at `s` along the line."""

    s: float
    face: int


class Head(Record):
    """A list's length, and whether the line is inside before its first crossing."""

    count: int
    inside: int


class Lists(NamedTuple):
    heads: Buffer[Head]
    events: Buffer[Event]


_heads, _events = scratch(Head, _SLOTS), scratch(Event, _SLOTS * _CAPACITY)


@device
def _part_of(blocks: Table[Block], solid: Solid, face: int) -> Part:
    return recast(blocks, solid.parts, Part)[recast(blocks, solid.owners, int)[face]]


@device
def _inverse(part: Part) -> Frame:
    return Frame(part.inverse_x, part.inverse_y, part.inverse_z)


@device_options(inline=False)
def csg_geometry(blocks: Table[Block], row: int, face: int, local_point: Vec3, with_uv: bool) -> LocalGeometry:
    part = _part_of(blocks, recast(blocks, row, Solid)[0], face)
    inverse, linear = _inverse(part), Frame(part.x, part.y, part.z)
    own = from_frame(inverse, local_point - part.offset)
    geometry = primitive_geometry(blocks, part.kind, part.row, face - part.first_face, own, with_uv)
    normal = normalize_or(to_frame(inverse, geometry.normal), UNIT_Y) * select(part.is_complement != 0, -1.0, 1.0)
    point = from_frame(linear, geometry.point) + part.offset
    error = from_frame(absolute(linear), geometry.error) + (
        part.tolerance + max_component(abs(point)) * (16.0 * ROUNDING)
    )
    dpdu, dpdv = from_frame(linear, geometry.dpdu), from_frame(linear, geometry.dpdv)
    return LocalGeometry(point, error, normal, normal, geometry.u, geometry.v, dpdu, dpdv, part.material)


@device
def _append(lists: Lists, slot: int, s: float, face: int) -> float:
    """Add a crossing to a list. Returns the horizon: `s` if the list was full, and otherwise infinity."""
    head = lists.heads[slot]
    if head.count == _CAPACITY:
        return s
    event = lists.events[slot * _CAPACITY + head.count]
    event.s, event.face = s, face
    head.count += 1
    return INF


@device_options(exact=True)
def _list_part(blocks: Table[Block], part: Part, line: Line, start: float, lists: Lists, slot: int) -> None:
    origin, direction = (
        from_frame(_inverse(part), line.origin - part.offset),
        from_frame(_inverse(part), line.direction),
    )
    own = line_of(origin, direction, part.kind != ShapeKind.PLANE)
    spans, head = primitive_spans(blocks, part.kind, part.row, own), lists.heads[slot]
    head.count, head.inside = 0, part.is_complement
    for index in range(4):
        s, face = span_end(spans, index)
        s = (s + own.lead) * own.scale
        if s <= start:
            head.inside ^= 1
        elif face != HIDDEN:
            _append(lists, slot, s, part.first_face + face)


@device
def _coincide(blocks: Table[Block], row: int, line: Line, a: Event, b: Event) -> bool:
    solid, gap = recast(blocks, row, Solid)[0], abs(a.s - b.s)
    drift = max(abs(a.s), abs(b.s)) * (8.0 * ROUNDING)
    if not gap <= solid.reach + drift:
        return False
    normal = csg_geometry(blocks, row, a.face, line_point(line, a.s), False).normal
    tolerance = _part_of(blocks, solid, a.face).tolerance + _part_of(blocks, solid, b.face).tolerance
    return gap * abs(dot(normal, line.direction)) <= tolerance + drift


@device
def _combine(is_union: bool, a: int, b: int) -> int:
    return select(is_union, a | b, a & b)


@device
def _merge(blocks: Table[Block], row: int, line: Line, is_union: bool, lists: Lists, slot: int) -> float:
    """Combine the list at `slot` with the next one, into `slot`. Returns the horizon."""
    left, right, merged = lists.heads[slot], lists.heads[slot + 1], lists.heads[slot + 2]
    in_left, in_right = left.inside, right.inside
    merged.count, left.inside = 0, _combine(is_union, in_left, in_right)
    i, j, last, horizon = 0, 0, -INF, INF
    while i < left.count or j < right.count:
        a, b = lists.events[slot * _CAPACITY + i], lists.events[(slot + 1) * _CAPACITY + j]
        takes_a, takes_b = i < left.count, j < right.count
        if takes_a and takes_b and not _coincide(blocks, row, line, a, b):
            takes_a = a.s <= b.s
            takes_b = not takes_a
        was_inside = _combine(is_union, in_left, in_right)
        if takes_a:
            i, in_left = i + 1, in_left ^ 1
        if takes_b:
            j, in_right = j + 1, in_right ^ 1
        if _combine(is_union, in_left, in_right) != was_inside:
            is_a = takes_a and (not takes_b or a.face < b.face)
            last = max(last, a.s if is_a else b.s)
            horizon = min(horizon, _append(lists, slot + 2, last, a.face if is_a else b.face))
    left.count = 0
    for index in range(merged.count):
        event = lists.events[(slot + 2) * _CAPACITY + index]
        _append(lists, slot, event.s, event.face)
    return horizon


@device
def _meets(step: Step, line: Line, reciprocal: Vec3, start: float, end: float) -> bool:
    a, b = (step.lower - line.origin) * reciprocal, (step.upper - line.origin) * reciprocal
    return max(start, max_component(minimum(a, b))) <= min(end, min_component(maximum(a, b)))


@device
def _run(blocks: Table[Block], row: int, line: Line, start: float, lists: Lists) -> float:
    """Run the program, leaving the solid's crossings past `start` in the first list. Returns the horizon."""
    solid = recast(blocks, row, Solid)[0]
    steps, parts = recast(blocks, solid.steps, Step), recast(blocks, solid.parts, Part)
    reciprocal = reciprocal_of(line.direction)
    index, top, horizon = 0, 0, INF
    while index < solid.step_count:
        step = steps[index]
        index += 1
        if step.operation >= Operation.UNION:
            top -= 1
            horizon = min(horizon, _merge(blocks, row, line, step.operation == Operation.UNION, lists, top - 1))
        elif not _meets(step, line, reciprocal, start, horizon):
            head = lists.heads[top]
            head.count, head.inside = 0, step.inside_beyond
            index, top = step.resume, top + 1
        elif step.operation == Operation.PART:
            _list_part(blocks, parts[step.part], line, start, lists, top)
            top += 1
    return horizon


@device
def csg_cross(blocks: Table[Block], row: int, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    line, lists = line_of(origin, direction, True), Lists(_heads(), _events())
    # Runs overlap by a margin, because near either end of a run a crossing may lack the one that it coincides with.
    start, margin = s_before(line, after), 2.0 * recast(blocks, row, Solid)[0].reach
    while True:
        end, t = _run(blocks, row, line, start - margin, lists) - margin, -INF
        for index in range(lists.heads[0].count):
            event = lists.events[index]
            t = line_t(line, event.s, t)
            if t > after and start < event.s <= end:
                return crossing_at(t, event.face, line_point(line, event.s))
        if not end < INF or (end <= start and margin == 0.0):
            return NO_CROSSING
        start, margin = max(start, end), select(end > start, margin, 0.0)

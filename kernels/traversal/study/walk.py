"""What the accelerators' walks share. Each call of a walk returns the next run of shapes that the ray may hit.

A walk keeps its state in a `Cursor` and on the stack, since an instanced tree may be searched between two calls. It
returns `EMPTY_RUN` when nothing is left before `t_max`, which shrinks as hits are found.
"""

from typing import Annotated, NamedTuple

from ...lang import Buffer, Long, Record, Table, Vec3, device, dtype_of, maximum, minimum, recast
from ...layout.geometry import Block
from ...layout.structures import MARGIN, Structure
from ...vectors import max_component, min_component, reciprocal

MAILBOXES = 8
UNSTARTED = -1


class ThickRay(NamedTuple):
    """A ray in one structure's space. `scale` is 1 / direction, and `radius` is as `layout.structures` describes."""

    origin: Vec3
    direction: Vec3
    scale: Vec3
    radius: float


class Span(Record, align=16):
    """A node that the ray is inside from `near` to `far`."""

    node: int
    near: float
    far: float
    octant: int  # In an octree, the next child to try.


class Cursor(Record, align=16):
    """How far the search of one structure has come. Its entries on the stack are those from `floor` to `top`."""

    structure: int
    at: int  # The next place in the structure's runs.
    floor: int
    top: int
    trail: Long
    node: int  # `UNSTARTED` before the walk's first call. The rest is the walk's own.
    earliest: float
    # Mailboxing: the children tested lately, so that they are skipped if later cells list them again.
    mailboxes: Annotated[Table[int], MAILBOXES]


Spans = Buffer[Span]
_HEADER_BLOCKS = dtype_of(Structure).itemsize // dtype_of(Block).itemsize


@device
def thick_ray(origin: Vec3, direction: Vec3) -> ThickRay:
    return ThickRay(origin, direction, reciprocal(direction), max_component(abs(origin)) * MARGIN)


@device
def header_of(blocks: Table[Block]) -> Structure:
    return recast(blocks, 0, Structure)[0]


@device
def nodes_of(blocks: Table[Block]) -> Table[Block]:
    """The memory after the header, to be recast as nodes."""
    return recast(blocks, _HEADER_BLOCKS, Block)


@device
def clip(ray: ThickRay, lower: Vec3, upper: Vec3, margin: float, t_min: float, t_max: float) -> tuple[float, float]:
    """The part of a range in which the thick ray touches a box. There is none if it starts after it ends."""
    radius = ray.radius + margin
    at_lower, at_upper = (lower - ray.origin - radius) * ray.scale, (upper - ray.origin + radius) * ray.scale
    near, far = max_component(minimum(at_lower, at_upper)), min_component(maximum(at_lower, at_upper))
    return max(t_min, near), min(t_max, far)


@device
def clip_to_root(blocks: Table[Block], ray: ThickRay, t_min: float, t_max: float) -> tuple[float, float]:
    header = header_of(blocks)
    return clip(ray, header.lower, header.upper, header.margin, t_min, t_max)


@device
def push(cursor: Cursor, stack: Spans, node: int, near: float, far: float) -> None:
    span = stack[cursor.top]
    span.node, span.near, span.far, span.octant = node, near, far, 0
    cursor.top += 1


@device
def push_root(blocks: Table[Block], ray: ThickRay, cursor: Cursor, stack: Spans, t_min: float, t_max: float) -> None:
    """Push the root, if this is the walk's first call."""
    if cursor.node == UNSTARTED:
        near, far = clip_to_root(blocks, ray, t_min, t_max)
        push(cursor, stack, 0, near, far)
        cursor.node = 0

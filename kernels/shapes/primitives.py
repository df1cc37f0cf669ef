"""The shapes that a line enters twice at most, by kind. They are traced alone, or as the parts of a CSG solid."""

from enum import IntEnum

from ..lang import INF, Table, Vec3, device, device_options, recast
from ..layout.geometry import Block
from ..vectors import ONE, max_component
from .box import box_geometry, cube_span
from .cone import Cone, cone_geometry, cone_spans
from .flat import disc_geometry, disc_spans, plane_geometry, plane_spans
from .geometry import NO_CROSSING, Crossing, LocalGeometry
from .polyhedron import polyhedron_geometry, polyhedron_spans
from .quadric import Quadric, quadric_geometry, quadric_spans
from .spans import HIDDEN, NOWHERE, Line, Span, Spans, line_of, line_point, line_t, span_end
from .sphere import sphere_cross, sphere_geometry
from .torus import Torus, torus_geometry, torus_spans

HORIZON = 1e15
"""How far from its own origin an unbounded shape is traced."""


class ShapeKind(IntEnum):
    SPHERE = 1
    PLANE = 2
    DISC = 3
    BOX = 4
    CONE = 5
    POLYHEDRON = 6
    QUADRIC = 7
    TORUS = 8
    CSG = 9
    ISO_SURFACE = 10
    CLOUD = 11


@device
def _sphere_spans(line: Line) -> Spans:
    near = sphere_cross(line.origin, line.direction, -INF).t
    far = sphere_cross(line.origin, line.direction, near).t
    return Spans(Span(near, far, 0, 0) if far < INF else NOWHERE, NOWHERE)


@device_options(inline=False)
def primitive_spans(blocks: Table[Block], kind: int, row: int, line: Line) -> Spans:
    if kind == ShapeKind.PLANE:
        return plane_spans(line)
    if kind == ShapeKind.DISC:
        return disc_spans(blocks[row], line)
    if kind == ShapeKind.BOX:
        return Spans(cube_span(line), NOWHERE)
    if kind == ShapeKind.CONE:
        return cone_spans(recast(blocks, row, Cone)[0], line)
    if kind == ShapeKind.POLYHEDRON:
        return polyhedron_spans(blocks, row, line)
    if kind == ShapeKind.QUADRIC:
        return quadric_spans(recast(blocks, row, Quadric)[0], line)
    if kind == ShapeKind.TORUS:
        return torus_spans(recast(blocks, row, Torus)[0], line)
    return _sphere_spans(line)


@device_options(inline=False)
def primitive_geometry(
    blocks: Table[Block], kind: int, row: int, face: int, local_point: Vec3, with_uv: bool
) -> LocalGeometry:
    if kind == ShapeKind.PLANE:
        return plane_geometry(local_point)
    if kind == ShapeKind.DISC:
        return disc_geometry(local_point)
    if kind == ShapeKind.BOX:
        return box_geometry(face, local_point, -ONE, ONE)
    if kind == ShapeKind.CONE:
        return cone_geometry(recast(blocks, row, Cone)[0], face, local_point, with_uv)
    if kind == ShapeKind.POLYHEDRON:
        return polyhedron_geometry(blocks, row, face, local_point)
    if kind == ShapeKind.QUADRIC:
        return quadric_geometry(recast(blocks, row, Quadric)[0], face, local_point)
    if kind == ShapeKind.TORUS:
        return torus_geometry(recast(blocks, row, Torus)[0], local_point, with_uv)
    return sphere_geometry(local_point, with_uv)


@device
def crossing_at(t: float, face: int, local_point: Vec3) -> Crossing:
    """The crossing, or `NO_CROSSING` if it lies beyond `HORIZON`."""
    return Crossing(t, face, local_point) if max_component(abs(local_point)) < HORIZON else NO_CROSSING


@device
def first_crossing(spans: Spans, line: Line, after: float) -> Crossing:
    t = -INF
    for index in range(4):
        s, face = span_end(spans, index)
        if face != HIDDEN:
            t = line_t(line, s, t)
            if t > after:
                return crossing_at(t, face, line_point(line, s))
    return NO_CROSSING


@device
def primitive_cross(blocks: Table[Block], kind: int, row: int, origin: Vec3, direction: Vec3, after: float) -> Crossing:
    line = line_of(origin, direction, kind != ShapeKind.PLANE)
    return first_crossing(primitive_spans(blocks, kind, row, line), line, after)

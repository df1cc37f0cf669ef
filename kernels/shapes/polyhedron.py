"""A convex polyhedron in the cube from -1 to 1.

Its record is the number of its planes, then a block for each: inside, dot(xyz, point) + w <= 0, with xyz a unit vector.
"""

from ..lang import Table, Vec3, device, device_options, recast
from ..layout.geometry import Block
from ..maths import ROUNDING
from ..vectors import ONE, dot
from .box import projected_geometry
from .geometry import LocalGeometry
from .spans import EVERYWHERE, NO_SPANS, NOWHERE, Line, Spans, below, overlap


@device_options(exact=True)
def polyhedron_spans(blocks: Table[Block], row: int, line: Line) -> Spans:
    span = EVERYWHERE
    for face in range(recast(blocks, row, int)[0]):
        plane = blocks[row + 1 + face]
        span = overlap(span, below(dot(plane.xyz, line.origin) + plane.w, dot(plane.xyz, line.direction), face))
        if not span.near < span.far:
            return NO_SPANS
    return Spans(span, NOWHERE)


@device
def polyhedron_geometry(blocks: Table[Block], row: int, face: int, local_point: Vec3) -> LocalGeometry:
    plane = blocks[row + 1 + face]
    point = local_point - plane.xyz * (dot(plane.xyz, local_point) + plane.w)
    return projected_geometry(point, ONE * (10.0 * ROUNDING), plane.xyz, -ONE, ONE)

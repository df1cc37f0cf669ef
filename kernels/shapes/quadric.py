"""Where a polynomial of degree two is negative, inside a box. Face 0 is the quadric, and 1 to 6 are the box's."""

from ..lang import Record, Vec3, device, device_options, fma, select, sqrt
from ..maths import ROUNDING
from ..shading.instance_transforms import absolute
from ..vectors import ONE, UNIT_Y, Frame, dot, from_frame, length, normalize_or
from .box import box_geometry, box_span, projected_geometry
from .geometry import LocalGeometry
from .spans import NO_SPANS, Line, Spans, line_point, negative_parts, overlap, shifted, without_faces


class Quadric(Record, align=16):
    """p . (x y z) p + 2 linear . p + constant. The matrix is symmetric, and no coefficient is larger than 1."""

    x: Vec3
    constant: float
    y: Vec3
    capped: int
    z: Vec3
    linear: Vec3
    lower: Vec3
    upper: Vec3


@device_options(exact=True)
def _evaluate(quadric: Quadric, point: Vec3) -> tuple[float, Vec3, float]:
    """The value, half the gradient, and the sum of the sizes of the terms, which the value's rounding grows with."""
    matrix = Frame(quadric.x, quadric.y, quadric.z)
    slope = from_frame(matrix, point) + quadric.linear
    size = dot(abs(point), from_frame(absolute(matrix), abs(point)) + abs(quadric.linear) * 2.0) + abs(quadric.constant)
    return dot(point, slope + quadric.linear) + quadric.constant, slope, size


@device_options(exact=True)
def quadric_spans(quadric: Quadric, line: Line) -> Spans:
    box = box_span(line.origin, line.direction, quadric.lower, quadric.upper, 1)
    if not box.near < box.far:
        return NO_SPANS
    a = dot(line.direction, from_frame(Frame(quadric.x, quadric.y, quadric.z), line.direction))
    c, slope, size = _evaluate(quadric, line.origin)
    # A surface that is small in its box is solved about the parabola's vertex, where less cancels.
    shift = -dot(slope, line.direction) / a
    vertex_c, vertex_slope, vertex_size = _evaluate(quadric, line_point(line, shift))
    if vertex_size < 0.25 * size:
        c, slope = vertex_c, vertex_slope
    else:
        shift = 0.0
    b = dot(slope, line.direction)
    parts = negative_parts(a, b, c, fma(b, b, -(a * c)) - fma(a, c, -(a * c)))
    box = select(quadric.capped != 0, box, without_faces(box))
    return Spans(overlap(shifted(parts.first, shift), box), overlap(shifted(parts.second, shift), box))


@device
def quadric_geometry(quadric: Quadric, face: int, local_point: Vec3) -> LocalGeometry:
    if face != 0:
        return box_geometry(face - 1, local_point, quadric.lower, quadric.upper)
    value, slope, size = _evaluate(quadric, local_point)
    # Where the gradient vanishes, as at a cone's apex, a root is known only to the square root of the rounding.
    steepness = max(1e-18, 2.0 * length(slope), sqrt(abs(value) + size * ROUNDING))
    point = local_point - normalize_or(slope, UNIT_Y) * (value / steepness)
    value, slope, size = _evaluate(quadric, point)
    error = (abs(value) + size * (10.0 * ROUNDING)) / steepness
    normal = normalize_or(slope, UNIT_Y)
    return projected_geometry(point, ONE * error + abs(point) * (4.0 * ROUNDING), normal, quadric.lower, quadric.upper)

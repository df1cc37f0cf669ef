"""The generalised winding number: the signed solid angle of a surface, over 4 pi.

After Barill, Dickson, Schmidt, Levin and Jacobson, "Fast Winding Numbers for Soups and Clouds" (2018). Near triangles
are summed exactly, and a far node by a Taylor series of second order. Departure: trees may be instanced. A stretch
changes solid angles, so the series is taken in the tree's own space, with lengths measured as they are in the world.
"""

from typing import NamedTuple

from ..lang import Kernel, Record, Table, Vec3, device, scratch
from ..layout.geometry import MAX_NESTING, Triangle
from ..layout.solids import END, Question, WindingInstance, WindingJob, WindingNode, WindingTree
from ..maths import PI, atan2, is_finite
from ..vectors import (
    ONE,
    UNIT_X,
    UNIT_Y,
    UNIT_Z,
    ZERO,
    Frame,
    Point,
    accurate_cross,
    between,
    dot,
    from_frame,
    length,
    max_component,
    to_frame,
)
from .columns import NAN, read_origin
from .contains import is_within

FAR = 2.5
"""A node is far beyond this many of its radii. It is the paper's beta."""
THRESHOLD = 0.501
"""Beside a flat sheet the winding number nears 1/2. The margin keeps errors from putting such points inside."""
ROUGH_FAR, ROUGH_DOUBT, REFINEMENTS = 1.25, 0.3, 3
"""To tell inside from outside, the first sum is a rough one. Its doubt is over three times the worst error seen."""


class _View(NamedTuple):
    """The point in a tree's space, and the matrix from there to the world's directions, with its determinant."""

    point: Point
    linear: Frame
    determinant: float


class _Suspended(Record, align=16):
    """The `_View` of a tree that an instance was entered from, and the node at which to go on."""

    high: Vec3
    next: int
    low: Vec3
    determinant: float
    x: Vec3
    y: Vec3
    z: Vec3


_suspended = scratch(_Suspended, MAX_NESTING + 1)


@device
def _triangle_angle(view: _View, triangle: Triangle) -> float:
    """The solid angle, by the formula of Van Oosterom and Strackee. It is 0 in the triangle's own plane."""
    high, low = view.point.high, view.point.low
    a, b, c = triangle.a - high - low, triangle.b - high - low, triangle.c - high - low
    shrink = 1.0 / max(1e-30, max_component(abs(a) + abs(b) + abs(c)))
    normal = accurate_cross((triangle.b - triangle.a) * shrink, (triangle.c - triangle.a) * shrink)
    volume = dot(a * shrink, normal) * view.determinant
    a, b = from_frame(view.linear, a * shrink), from_frame(view.linear, b * shrink)
    c = from_frame(view.linear, c * shrink)
    to_a, to_b, to_c = length(a), length(b), length(c)
    across = to_a * to_b * to_c + dot(a, b) * to_c + dot(b, c) * to_a + dot(c, a) * to_b
    return 0.0 if volume == 0.0 else 2.0 * atan2(volume, across)


@device
def _leaf_angle(view: _View, triangles: Table[Triangle], row: int) -> float:
    total = 0.0
    while True:
        total += _triangle_angle(view, triangles[row])
        if triangles[row].last != 0:
            return total
        row += 1


@device
def _far_angle(view: _View, node: WindingNode, toward: Vec3, size: float) -> float:
    """The series of det(A) (r . n) / |A r|^3 about the node's centre, integrated over its surface.

    `toward` is r at the centre, and `size` the node's radius, each over |A r|.
    """
    x, y, z = view.linear.x, view.linear.y, view.linear.z
    m = to_frame(view.linear, from_frame(view.linear, toward))
    first = node.x.x + node.y.y + node.z.z - 3.0 * dot(toward, from_frame(Frame(node.x, node.y, node.z), m))
    squares = to_frame(Frame(node.xx, node.yy, node.zz), toward)
    products = to_frame(Frame(node.xy, node.xz, node.yz), toward) * 2.0
    traces = Vec3(
        node.xx.x + node.xy.y + node.xz.z, node.xy.x + node.yy.y + node.yz.z, node.xz.x + node.yz.y + node.zz.z
    )
    second = (
        dot(squares, m * m * 7.5 - Vec3(dot(x, x), dot(y, y), dot(z, z)) * 1.5)
        + dot(products, Vec3(m.x * m.y, m.x * m.z, m.y * m.z) * 7.5 - Vec3(dot(x, y), dot(x, z), dot(y, z)) * 1.5)
        - 3.0 * dot(traces, m)
    )
    return view.determinant * size * size * (dot(toward, node.area) + size * (first + size * second))


@device
def _enter(view: _View, instance: WindingInstance) -> _View:
    inverse, outer = Frame(instance.inverse_x, instance.inverse_y, instance.inverse_z), view.linear
    point = from_frame(inverse, between(Point(instance.high, instance.low), view.point))
    linear = Frame(from_frame(outer, instance.x), from_frame(outer, instance.y), from_frame(outer, instance.z))
    return _View(Point(point, ZERO), linear, view.determinant * instance.determinant)


@device
def _suspend(level: _Suspended, view: _View, row: int) -> None:
    level.high, level.low, level.determinant, level.next = view.point.high, view.point.low, view.determinant, row
    level.x, level.y, level.z = view.linear.x, view.linear.y, view.linear.z


@device
def _resume(level: _Suspended) -> tuple[_View, int]:
    return _View(Point(level.high, level.low), Frame(level.x, level.y, level.z), level.determinant), level.next


@device
def _winding_number(tree: WindingTree, point: Point, far: float) -> float:
    view, levels = _View(point, Frame(UNIT_X, UNIT_Y, UNIT_Z), 1.0), _suspended()
    row, depth, total = tree.root, 0, 0.0
    while row != END or depth > 0:
        if row == END:
            depth -= 1
            view, row = _resume(levels[depth])
            continue
        node = tree.nodes[row]
        offset, row = node.center - view.point.high - view.point.low, node.next
        distance = length(from_frame(view.linear, offset))
        if distance > far * node.radius:
            total += _far_angle(view, node, offset * (1.0 / distance), node.radius / distance)
        elif node.child >= 0:
            row = node.child
        elif (~node.child & 1) == 0:
            total += _leaf_angle(view, tree.triangles, ~node.child >> 1)
        else:
            instance = tree.instances[~node.child >> 1]
            _suspend(levels[depth], view, row)
            view, row, depth = _enter(view, instance), instance.root, depth + 1
    return total * (0.25 / PI)


@device
def _is_enclosed(job: WindingJob, point: Point) -> bool:
    """A sum that is too near the threshold is taken again. Twice the `far` leaves under an eighth of the error."""
    if not is_within(job.bounds, point):
        return False
    far, doubt, excess = ROUGH_FAR, ROUGH_DOUBT, 0.0
    for _ in range(1 + REFINEMENTS):
        excess = abs(_winding_number(job.tree, point, far)) - THRESHOLD
        if abs(excess) > doubt:
            break
        far, doubt = far * 2.0, doubt * 0.125
    return excess > 0.0


@device
def _winding(job: WindingJob, row: int) -> None:
    point = read_origin(job.rays, row)
    if job.question == Question.WINDING_NUMBER:
        is_real = is_finite(dot(abs(point.high), ONE))
        number = _winding_number(job.tree, point, FAR) if is_real else NAN
        job.values[row] = job.values[row] + number if job.follows != 0 else number
        return
    is_sign, was_inside = job.question == Question.SIGN, False
    if job.follows != 0:
        was_inside = job.values[row] < 0.0 if is_sign else job.inside[row]
    if not was_inside:
        inside = _is_enclosed(job, point)
        if not is_sign:
            job.inside[row] = inside
        elif inside:
            job.values[row] = 0.0 - job.values[row]


WINDING = Kernel("winding", _winding, WindingJob, features=frozenset())

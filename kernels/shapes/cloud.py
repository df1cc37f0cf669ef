"""A cloud: many balls, or many segments of curves, under a binary BVH of their own. All lie in `World.shapes`.

An element's `face` is the row of its point, or of its segment's first point. A crossing's local point is along the
normal. On a segment, its length is 1 + u, so it still names the same place after the points have moved. On a ball, u
and v are as on a sphere. On a segment, u runs along it and v around it.
"""

from ..lang import (
    INF,
    Record,
    Table,
    Vec3,
    device,
    device_options,
    fma,
    maximum,
    minimum,
    prefetch,
    recast,
    scratch,
    select,
)
from ..layout.geometry import Block
from ..maths import INV_PI, ROUNDING, TAU, atan2, clamp
from ..vectors import (
    ONE,
    UNIT_Z,
    ZERO,
    cross,
    dot,
    frame_around,
    length,
    max_component,
    min_component,
    normalize_or,
    reciprocal,
)
from .geometry import NO_CROSSING, Crossing, LocalGeometry
from .round_cone import ball_span, round_cone, round_cone_span, touching_height
from .sphere import sphere_geometry

MAX_CLOUD_DEPTH = 40
_SLACK = 1.0 + 16.0 * ROUNDING
"""Scales the t at which a ray leaves a box, so that rounding never makes it miss the box."""


class Cloud(Record, align=16):
    """Each field but the last is the row where a table starts. `points` have their radius in `w`.

    `order` lists the faces, leaf by leaf. `colors` has RGBA for each point, or is -1.
    """

    nodes: int
    order: int
    points: int
    colors: int
    has_segments: int


class CloudNode(Record, align=16):
    """A leaf has `count` rows of `order` from `first`. With a `count` of 0, its children are `first` and the next.

    The root is row 0 and row 1 is unused, so that two children share a cache line.
    """

    lower: Vec3
    first: int
    upper: Vec3
    count: int


class _Waiting(Record):
    node: int
    t: float


_new_stack = scratch(_Waiting, MAX_CLOUD_DEPTH + 1)


@device_options(exact=True)
def _entry(node: CloudNode, origin: Vec3, scale: Vec3, after: float, t_max: float) -> float:
    """The t at which a ray enters a node's box, or INF if it does not within the range."""
    one, two = (node.lower - origin) * scale, (node.upper - origin) * scale
    near, far = max(after, max_component(minimum(one, two))), min(t_max, min_component(maximum(one, two)))
    return select(near <= far * _SLACK, near, INF)


@device_options(exact=True)
def _element_cross(
    cloud: Cloud, points: Table[Block], face: int, origin: Vec3, direction: Vec3, after: float
) -> Crossing:
    """It is solved about the ray's point nearest to the element's own, which keeps small and far elements precise."""
    first, offset = points[face], origin - points[face].xyz
    start = -dot(offset, direction) / dot(direction, direction)
    offset = fma(direction, start, offset)
    if cloud.has_segments != 0:
        cone = round_cone(points[face + 1].xyz - first.xyz, first.w, points[face + 1].w)
        near, far = round_cone_span(cone, offset, direction)
    else:
        near, far = ball_span(offset, direction, first.w)
    if not near < far:
        return NO_CROSSING
    if start + near > after:
        return Crossing(start + near, face, fma(direction, near, offset))
    t = max(start + far, (start + near) * (1.0 + 2.0 * ROUNDING))  # Two crossings at one t would be found as one.
    return Crossing(t, face, fma(direction, far, offset)) if t > after else NO_CROSSING


@device_options(exact=True)
def _with_local_point(cloud: Cloud, blocks: Table[Block], crossing: Crossing) -> Crossing:
    """`_element_cross` gives the offset from the element's own point."""
    if cloud.has_segments == 0 or crossing.face < 0:
        return crossing
    first, second = blocks[cloud.points + crossing.face], blocks[cloud.points + crossing.face + 1]
    cone = round_cone(second.xyz - first.xyz, first.w, second.w)
    height = touching_height(cone, crossing.barycentrics)
    normal = normalize_or(crossing.barycentrics - cone.axis * height, cone.axis)
    return crossing._replace(barycentrics=normal * (1.0 + height / cone.length))


@device_options(by_lane=True)
def cloud_cross(blocks: Table[Block], row: int, origin: Vec3, direction: Vec3, after: float, t_max: float) -> Crossing:
    """The first crossing past `after`, if that is within `t_max`. Of two at the same t, it is the lower face's."""
    cloud, stack, scale = recast(blocks, row, Cloud)[0], _new_stack(), reciprocal(direction)
    nodes, order = recast(blocks, cloud.nodes, CloudNode), recast(blocks, cloud.order, int)
    best, node, top = NO_CROSSING, 0, 0
    while True:
        first, count = nodes[node].first, nodes[node].count
        if count == 0:
            prefetch(nodes, nodes[first].first)
            prefetch(nodes, nodes[first + 1].first)
            left = _entry(nodes[first], origin, scale, after, t_max)
            right = _entry(nodes[first + 1], origin, scale, after, t_max)
            stack[top].node, stack[top].t = first + int(left <= right), max(left, right)
            node, top = first + int(right < left), top + int(max(left, right) < INF)
            if min(left, right) < INF:
                continue
        for place in range(first, first + count):
            crossing = _element_cross(
                cloud, recast(blocks, cloud.points, Block), order[place], origin, direction, after
            )
            if crossing.t <= t_max and (crossing.t < best.t or crossing.face < best.face) and crossing.face >= 0:
                best, t_max = crossing, crossing.t
        while top > 0 and stack[top - 1].t > t_max * _SLACK:
            top -= 1
        if top == 0:
            return _with_local_point(cloud, blocks, best)
        node, top = stack[top - 1].node, top - 1


@device_options(by_lane=True)
def cloud_geometry(blocks: Table[Block], row: int, face: int, local_point: Vec3, with_uv: bool) -> LocalGeometry:
    cloud = recast(blocks, row, Cloud)[0]
    first = blocks[cloud.points + face]
    if cloud.has_segments == 0:
        ball = sphere_geometry(normalize_or(local_point, UNIT_Z), with_uv)
        error = ball.error * first.w + abs(first.xyz) * (4.0 * ROUNDING)
        point = first.xyz + ball.point * first.w
        return ball._replace(point=point, error=error, dpdu=ball.dpdu * first.w, dpdv=ball.dpdv * first.w)
    second = blocks[cloud.points + face + 1]
    cone = round_cone(second.xyz - first.xyz, first.w, second.w)
    height, normal = clamp(length(local_point) - 1.0, 0.0, 1.0) * cone.length, normalize_or(local_point, cone.axis)
    radius = cone.radius + cone.slope * height
    error = ONE * ((cone.length + max(first.w, second.w)) * (24.0 * ROUNDING)) + abs(first.xyz) * (4.0 * ROUNDING)
    point, v, around = first.xyz + (cone.axis * height + normal * radius), 0.0, ZERO
    if with_uv:
        frame = frame_around(cone.axis)
        v, around = 0.5 + atan2(dot(normal, frame.y), dot(normal, frame.x)) * (0.5 * INV_PI), cross(cone.axis, normal)
    along = cone.axis * cone.length
    return LocalGeometry(point, error, normal, normal, height / cone.length, v, along, around * (TAU * radius), -1)


@device
def cloud_color(blocks: Table[Block], row: int, face: int, u: float) -> tuple[Vec3, float]:
    """The colour and the alpha at a crossing, or white."""
    cloud = recast(blocks, row, Cloud)[0]
    if cloud.colors < 0:
        return ONE, 1.0
    first, second = blocks[cloud.colors + face], blocks[cloud.colors + face + cloud.has_segments]
    return first.xyz + (second.xyz - first.xyz) * u, first.w + (second.w - first.w) * u

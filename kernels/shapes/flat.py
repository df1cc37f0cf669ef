"""The plane y = 0, which faces +y, and the unit disc in it. Seen from the front, u runs along +x and v along -z."""

from ..lang import INF, Vec3, device, device_options
from ..layout.geometry import Block
from ..vectors import UNIT_X, UNIT_Y, UNIT_Z, ZERO, dot
from .geometry import LocalGeometry
from .spans import HIDDEN, NO_SPANS, NOWHERE, Line, Span, Spans, below, line_point


@device
def plane_spans(line: Line) -> Spans:
    return Spans(below(line.origin.y, line.direction.y, 0), NOWHERE)


@device
def plane_geometry(local_point: Vec3) -> LocalGeometry:
    return LocalGeometry(
        Vec3(local_point.x, 0.0, local_point.z),
        ZERO,
        UNIT_Y,
        UNIT_Y,
        local_point.x,
        -local_point.z,
        UNIT_X,
        -UNIT_Z,
        -1,
    )


@device_options(exact=True)
def disc_spans(disc: Block, line: Line) -> Spans:
    """`disc.w` is the radius of the hole. A disc has no inside, so its span never ends."""
    s = -line.origin.y / line.direction.y
    point = line_point(line, s) * Vec3(1.0, 0.0, 1.0)
    if not disc.w * disc.w <= dot(point, point) <= 1.0:
        return NO_SPANS
    return Spans(Span(s, INF, 0, HIDDEN), NOWHERE)


@device
def disc_geometry(local_point: Vec3) -> LocalGeometry:
    u, v = 0.5 + 0.5 * local_point.x, 0.5 - 0.5 * local_point.z
    return plane_geometry(local_point)._replace(u=u, v=v, dpdu=UNIT_X * 2.0, dpdv=UNIT_Z * -2.0)

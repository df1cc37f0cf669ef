"""A torus about y, whose two radii sum to 1. u runs around y; v runs around the tube, with 0.5 on the outer equator.

The quartic's coefficients cancel too badly in 32 bits to give its roots. They serve only to find its turning points,
between which there is one root at most. Signs and roots then come from the distance to the tube, which is accurate.
"""

from ..lang import Record, Vec3, device, device_options, select, sqrt
from ..maths import INV_PI, ROUNDING, TAU, atan2, clamp, safe_sqrt, sign
from ..vectors import ONE, UNIT_Y, UNIT_Z, dot, length, normalize_or
from .cone import turn_about_y
from .geometry import LocalGeometry
from .spans import NO_SPANS, NOWHERE, Line, Span, Spans, line_point, slab

_PADDING = 1.001
"""How much wider than the torus its bounds are, so that their ends are certainly outside it."""


class Torus(Record, align=16):
    major: float
    minor: float


@device_options(exact=True)
def _distance(torus: Torus, line: Line, s: float) -> tuple[float, float]:
    """The signed distance from the surface, and its derivative in s."""
    p, d = line_point(line, s), line.direction
    ring = sqrt(p.x * p.x + p.z * p.z)
    out = ring - torus.major
    core = sqrt(out * out + p.y * p.y)
    return core - torus.minor, (out * (p.x * d.x + p.z * d.z) / ring + p.y * d.y) / core


@device_options(exact=True)
def _turning_points(p: float, q: float) -> Vec3:
    """The roots of x^3 + p x + q in order, for |q| <= 1. A lone one is given three times."""
    # From beyond the largest root, Newton's method falls to it without overshooting.
    x = safe_sqrt(-p) + sqrt(sqrt(abs(q)))
    for _ in range(24):
        step = (x * (x * x + p) - abs(q)) / (3.0 * x * x + p)
        if not step > 1e-7:
            break
        x -= step
    x *= -sign(q)
    spread = -p - 0.75 * x * x
    if not spread > 0.0:
        return Vec3(x, x, x)
    low, high = -0.5 * x - sqrt(spread), -0.5 * x + sqrt(spread)
    return Vec3(min(x, low), clamp(x, low, high), max(x, high))


@device_options(exact=True)
def _root(torus: Torus, line: Line, outside: float, inside: float) -> float:
    """Newton's method, with a bisection whenever it would leave the bracket."""
    s = outside
    for _ in range(40):
        distance, rate = _distance(torus, line, s)
        outside, inside = select(distance < 0.0, outside, s), select(distance < 0.0, s, inside)
        guess = s - distance / rate
        is_between = min(outside, inside) < guess < max(outside, inside)
        if abs(distance) <= ROUNDING or guess == s or abs(outside - inside) <= 2.0 * ROUNDING * abs(s):
            return select(is_between, guess, s)
        s = select(is_between, guess, 0.5 * (outside + inside))
    return s


@device_options(exact=True)
def torus_spans(torus: Torus, line: Line) -> Spans:
    speed = length(line.direction)
    middle = -dot(line.origin, line.direction) / (speed * speed)
    o, d = line_point(line, middle), line.direction / speed
    half, height = safe_sqrt(_PADDING - dot(o, o)) / speed, torus.minor * _PADDING + 16.0 * ROUNDING
    layer = slab(line.origin.y, line.direction.y, -height, height, 0)
    start, end = max(middle - half, layer.near), min(middle + half, layer.far)
    if not start < end:
        return NO_SPANS
    major2 = torus.major * torus.major
    p = dot(o, o) - torus.minor * torus.minor + major2 * (2.0 * d.y * d.y - 1.0)
    turns = _turning_points(p, 2.0 * major2 * o.y * d.y) / speed + middle
    spans, s, entry, was_inside = NO_SPANS, start, start, False
    for index in range(4):
        stop = clamp(select(index < 2, select(index == 0, turns.x, turns.y), select(index == 2, turns.z, end)), s, end)
        distance, _ = _distance(torus, line, stop)
        is_inside = index < 3 and distance < 0.0
        if is_inside != was_inside:
            root = _root(torus, line, select(is_inside, s, stop), select(is_inside, stop, s))
            if is_inside:
                entry = root
            elif spans.first.near < spans.first.far:
                spans = Spans(spans.first, Span(entry, root, 0, 0))
            else:
                spans = Spans(Span(entry, root, 0, 0), NOWHERE)
        s, was_inside = stop, is_inside
    return spans


@device
def torus_geometry(torus: Torus, local_point: Vec3, with_uv: bool) -> LocalGeometry:
    outward = normalize_or(Vec3(local_point.x, 0.0, local_point.z), UNIT_Z)
    normal = normalize_or(local_point - outward * torus.major, outward)
    point, cosine = outward * torus.major + normal * torus.minor, dot(normal, outward)
    u, v = 0.0, 0.0
    if with_uv:
        u, v = turn_about_y(outward), 0.5 + atan2(normal.y, cosine) * (0.5 * INV_PI)
    dpdu = Vec3(point.z, 0.0, -point.x) * TAU
    dpdv = (UNIT_Y * cosine - outward * normal.y) * (TAU * torus.minor)
    return LocalGeometry(point, ONE * (14.0 * ROUNDING), normal, normal, u, v, dpdu, dpdv, -1)

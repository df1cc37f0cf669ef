"""The parts of a whole line that lie inside a primitive.

A primitive returns intervals rather than roots, so that entries and exits come in pairs despite rounding.
"""

from typing import NamedTuple

from ..lang import INF, Vec3, bits_of, device, device_options, float_from_bits, fma, maximum, select, sqrt
from ..maths import ROUNDING, sign
from ..vectors import dot, max_component

HIDDEN = -1
"""The face at an end of a span where there is no surface: at infinity, or at the mouth of an open shape."""
FAR_AWAY = 4.0
"""A bounded primitive lies within half of this of its own origin, on each axis."""


class Span(NamedTuple):
    """It is empty unless near < far."""

    near: float
    far: float
    near_face: int
    far_face: int


class Spans(NamedTuple):
    """In order along the line. Either may be empty."""

    first: Span
    second: Span


class Line(NamedTuple):
    """A ray restated for a shape near the origin: `origin + s * direction` is the ray at t = (s + lead) * scale."""

    origin: Vec3
    direction: Vec3
    lead: float
    scale: float


EVERYWHERE = Span(-INF, INF, HIDDEN, HIDDEN)
NOWHERE = Span(INF, -INF, HIDDEN, HIDDEN)
NO_SPANS = Spans(NOWHERE, NOWHERE)


@device_options(exact=True)
def line_of(origin: Vec3, direction: Vec3, is_bounded: bool) -> Line:
    """Restate a ray so that the shape's equation has small coefficients, however far away the ray began.

    The direction is scaled by a power of two, to a largest component from 1 to 2. For a bounded shape, a far origin is
    moved along the ray to its closest point to the shape's centre.
    """
    exponent = min(253, max(1, (bits_of(max_component(abs(direction))) >> 23) & 255))
    scale = float_from_bits((254 - exponent) << 23)
    step = direction * scale
    lead = select(is_bounded and max_component(abs(origin)) > FAR_AWAY, -dot(origin, step) / dot(step, step), 0.0)
    return Line(fma(step, lead, origin), step, lead, scale)


@device_options(exact=True)
def line_point(line: Line, s: float) -> Vec3:
    return fma(line.direction, s, line.origin)


@device_options(exact=True)
def line_t(line: Line, s: float, previous: float) -> float:
    """The ray's t at `s`, forced past `previous`. Otherwise two crossings that round to one t would count as one."""
    return max((s + line.lead) * line.scale, previous + max(1e-37, abs(previous) * (2.0 * ROUNDING)))


@device_options(exact=True)
def s_before(line: Line, t: float) -> float:
    """A lower bound on the s of any crossing past `t`, allowing for rounding and for the nudges of `line_t`."""
    return (t / line.scale - line.lead) - (abs(t) / line.scale + abs(line.lead)) * (64.0 * ROUNDING) - 1e-30


@device
def positive_parts(v: Vec3) -> Vec3:
    """1 where a component is positive, else 0."""
    return Vec3(select(v.x > 0.0, 1.0, 0.0), select(v.y > 0.0, 1.0, 0.0), select(v.z > 0.0, 1.0, 0.0))


@device_options(exact=True)
def reciprocal_of(direction: Vec3) -> Vec3:
    """1 / direction for a `Line`, with zeros taken as tiny."""
    return (1.0 - 2.0 * positive_parts(-direction)) / maximum(abs(direction), 1e-18)


@device
def span_end(spans: Spans, index: int) -> tuple[float, int]:
    """End 0 to 3, and its face. The ends of an empty span are at infinity."""
    span = select(index < 2, spans.first, spans.second)
    if not span.near < span.far:
        return INF, HIDDEN
    return select((index & 1) == 0, span.near, span.far), select((index & 1) == 0, span.near_face, span.far_face)


@device
def overlap(a: Span, b: Span) -> Span:
    """Where an end is shared, it has the face of `a`."""
    near_face, far_face = (
        select(b.near > a.near, b.near_face, a.near_face),
        select(b.far < a.far, b.far_face, a.far_face),
    )
    return Span(max(a.near, b.near), min(a.far, b.far), near_face, far_face)


@device_options(exact=True)
def below(height: float, rate: float, face: int) -> Span:
    """Where height + s * rate <= 0."""
    if rate == 0.0:
        return select(height <= 0.0, EVERYWHERE, NOWHERE)
    s = -height / rate
    return select(rate > 0.0, Span(-INF, s, HIDDEN, face), Span(s, INF, face, HIDDEN))


@device_options(exact=True)
def slab(start: float, rate: float, lower: float, upper: float, face: int) -> Span:
    """Where start + s * rate lies from `lower`, which is `face`, to `upper`, which is the next face."""
    return overlap(below(lower - start, -rate, face), below(start - upper, rate, face + 1))


@device_options(exact=True)
def shifted(span: Span, shift: float) -> Span:
    return span._replace(near=span.near + shift, far=span.far + shift)


@device
def without_faces(span: Span) -> Span:
    return Span(span.near, span.far, HIDDEN, HIDDEN)


@device_options(exact=True)
def negative_parts(a: float, b: float, c: float, discriminant: float) -> Spans:
    """Where a s^2 + 2 b s + c < 0, with 0 for the face. `discriminant` is b^2 - a c, as well as the caller knows it."""
    if a == 0.0:
        return Spans(below(c, 2.0 * b, 0), NOWHERE)
    if not discriminant > 0.0:
        return Spans(select(a < 0.0, EVERYWHERE, NOWHERE), NOWHERE)
    q = -(b + sign(b) * sqrt(discriminant))
    low, high = min(c / q, q / a), max(c / q, q / a)
    if a > 0.0:
        return Spans(Span(low, high, 0, 0), NOWHERE)
    return Spans(Span(-INF, low, HIDDEN, 0), Span(high, INF, 0, HIDDEN))

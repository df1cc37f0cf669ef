"""The light tree: picking one of many lights in proportion to a bound on its contribution to a point.

After Conty Estevez and Kulla, "Importance Sampling of Many Lights with Adaptive Tree Splitting". Departures: nodes have
four children, weighed together in SIMD lanes; bounds are spheres; and one light is picked, with no splitting.
"""

from typing import NamedTuple

from ..lang import Lanes, Table, Vec3, device, lane, load4, maximum, minimum, select, sqrt
from ..layout.shading import LightNode
from ..sampling.warps import rescale_sample
from ..vectors import Point, dot


class LightContext(NamedTuple):
    """A point to be lit. `normal` is zero if light from behind counts too."""

    point: Point
    normal: Vec3


@device
def _sine(cosine: Lanes) -> Lanes:
    return sqrt(maximum(1.0 - cosine * cosine, 0.0))


@device
def _cos_sub_clamped(cosine: Lanes, cos_by: Lanes, sin_by: Lanes) -> Lanes:
    """cos(max(0, a - b)), from the cosine of a, and the cosine and sine of b."""
    return select(cosine >= cos_by, 1.0, cosine * cos_by + _sine(cosine) * sin_by)


@device
def _importances(node: LightNode, light_context: LightContext) -> Lanes:
    """The importance of each child: its power over the squared distance, times bounds on the cosines at both ends."""
    point, normal = light_context.point.high + light_context.point.low, light_context.normal
    x, y, z = load4(node.centers, 0) - point.x, load4(node.centers, 4) - point.y, load4(node.centers, 8) - point.z
    distance2, radius = x * x + y * y + z * z + 1e-30, load4(node.radii, 0)
    closeness = 1.0 / sqrt(distance2)
    sin_bound = minimum(radius * closeness, 1.0)
    cos_bound = select(sin_bound >= 1.0, -2.0, _sine(sin_bound))
    facing = (load4(node.axes, 0) * x + load4(node.axes, 4) * y + load4(node.axes, 8) * z) * -closeness
    facing = _cos_sub_clamped(
        _cos_sub_clamped(facing, load4(node.cos_spreads, 0), load4(node.sin_spreads, 0)), cos_bound, sin_bound
    )
    height = (x * normal.x + y * normal.y + z * normal.z) * closeness + (1.0 - dot(normal, normal))
    cosines = maximum(facing, 0.0) * maximum(_cos_sub_clamped(height, cos_bound, sin_bound), 0.0)
    return load4(node.powers, 0) * cosines / maximum(distance2, radius * radius)


@device
def _running_sums(weights: Lanes) -> tuple[float, float, float, float]:
    two = lane(weights, 0) + lane(weights, 1)
    three = two + lane(weights, 2)
    return lane(weights, 0), two, three, three + lane(weights, 3)


@device
def tree_pick(nodes: Table[LightNode], light_context: LightContext, u: float) -> tuple[int, float, float]:
    """Returns a light's row, its probability (0 if no light reaches the point), and `u` rescaled to be used again."""
    child, chance = 0, 1.0
    while child >= 0:
        weights = _importances(nodes[child], light_context)
        one, two, three, total = _running_sums(weights)
        u *= total
        place = int(u >= one) + int(u >= two) + int(u >= three)
        start = select(place < 2, select(place == 0, 0.0, one), select(place == 2, two, three))
        weight = lane(weights, place)
        if not weight > 0.0:
            return 0, 0.0, u
        child, chance, u = nodes[child].children[place], chance * (weight / total), rescale_sample(u, start, weight)
    return ~child, chance, u


@device
def tree_pick_chance(nodes: Table[LightNode], light_context: LightContext, slot: int) -> float:
    """The probability that `tree_pick` returns the light in `slot`."""
    chance = 1.0
    while slot >= 0:
        weights = _importances(nodes[slot >> 2], light_context)
        _, _, _, total = _running_sums(weights)
        chance *= lane(weights, slot & 3) / max(1e-37, total)
        slot = nodes[slot >> 2].slot
    return chance

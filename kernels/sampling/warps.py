"""Maps from the unit square, each with its density where that is not constant."""

from ..lang import Table, Vec3, device, select, sqrt
from ..maths import BELOW_ONE, INV_PI, TAU, safe_sqrt, sign, sincos_turns


@device
def square_to_disc(u: float, v: float) -> tuple[float, float]:
    """Shirley and Chiu's concentric map, which keeps strata compact."""
    x, y = 2.0 * u - 1.0, 2.0 * v - 1.0
    steep = abs(x) < abs(y)
    radius, other = select(steep, y, x), select(steep, x, y)
    sine, cosine = sincos_turns(0.125 * other / select(radius == 0.0, 1.0, radius))
    return radius * select(steep, sine, cosine), radius * select(steep, cosine, sine)


@device
def square_to_cosine_hemisphere(u: float, v: float) -> Vec3:
    x, y = square_to_disc(u, v)
    return Vec3(x, y, sqrt(max(1e-10, 1.0 - x * x - y * y)))


@device
def square_to_cosine_hemisphere_pdf(direction: Vec3) -> float:
    return max(0.0, direction.z) * INV_PI


@device
def square_to_cone(u: float, v: float, depth: float) -> Vec3:
    """Uniform within a cone about z. `depth` is 1 - cos of its half angle: 2 for the whole sphere."""
    drop = u * depth
    ring = safe_sqrt(drop * (2.0 - drop))
    sine, cosine = sincos_turns(v)
    return Vec3(ring * cosine, ring * sine, 1.0 - drop)


@device
def square_to_cone_pdf(depth: float) -> float:
    return 1.0 / (TAU * depth)


@device
def square_to_triangle(u: float, v: float) -> tuple[float, float]:
    """The weights of the second and third corners, by Heitz's low-distortion map."""
    half = 0.5 * min(u, v)
    return select(v > u, half, u - half), select(v > u, v - half, half)


@device
def interval_to_tent(u: float) -> float:
    """On [-1, 1], with density 1 - |x|."""
    return sign(u - 0.5) * (1.0 - safe_sqrt(1.0 - abs(2.0 * u - 1.0)))


@device
def find_cell(sums: Table[float], first: int, count: int, u: float) -> int:
    """Binary search in a CDF: the last of `count` rows from `first` whose value is at most `u`."""
    while count > 1:
        half = count >> 1
        first, count = select(sums[first + half] <= u, first + half, first), count - half
    return first


@device
def rescale_sample(u: float, start: float, width: float) -> float:
    """Rescale a random number that fell in [start, start + width) to [0, 1), so that it can be used again."""
    return min(BELOW_ONE, max(0.0, (u - start) / width))

"""Elementary functions in 32-bit arithmetic, which agree across targets. A GPU's own would bring in 64-bit code."""

import math

from .lang import INF, bits_of, device, float_from_bits, floor, real, select, sqrt

PI = math.pi
TAU = 2.0 * math.pi
INV_PI = 1.0 / math.pi
SQRT_PI = math.sqrt(math.pi)
LN_2 = math.log(2.0)
ROUNDING = 2.0**-24
"""The unit roundoff: the largest relative error of one 32-bit operation."""
BELOW_ONE = 1.0 - 2.0**-24


@device
def square(x: float) -> float:
    return x * x


@device
def clamp(x: float, low: float, high: float) -> float:
    """Returns `low` for NaN."""
    return min(high, max(low, x))


@device
def safe_sqrt(x: float) -> float:
    return sqrt(max(0.0, x))


@device
def sign(x: float) -> float:
    """-1 or 1, never 0."""
    return select(x < 0.0, -1.0, 1.0)


@device
def is_finite(x: float) -> bool:
    return abs(x) < INF


@device
def sincos_turns(turns: float) -> tuple[float, float]:
    """The sine and cosine of a finite number of full turns, by Taylor series about the nearest quarter turn."""
    quarters = floor(turns * 4.0 + 0.5)
    x = (turns - quarters * 0.25) * TAU
    s = x * x
    sine = x + x * s * (-1.0 / 6.0 + s * (1.0 / 120.0 + s * (-1.0 / 5040.0 + s * (1.0 / 362880.0))))
    cosine = 1.0 + s * (-0.5 + s * (1.0 / 24.0 + s * (-1.0 / 720.0 + s * (1.0 / 40320.0))))
    quadrant = int(quarters)
    odd = (quadrant & 1) != 0
    flip = select((quadrant & 2) != 0, -1.0, 1.0)
    return flip * select(odd, cosine, sine), flip * select(odd, -sine, cosine)


@device
def atan2(y: float, x: float) -> float:
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y))
    past_eighth = small > 0.41421356 * large
    z = select(past_eighth, small - large, small) / max(1e-37, select(past_eighth, small + large, large))
    s = z * z
    tail = 1.0 / 9.0 + s * (-1.0 / 11.0 + s * (1.0 / 13.0 + s * (-1.0 / 15.0)))
    angle = z + z * s * (-1.0 / 3.0 + s * (0.2 + s * (-1.0 / 7.0 + s * tail))) + select(past_eighth, 0.25 * PI, 0.0)
    angle = select(abs(y) > abs(x), 0.5 * PI - angle, angle)
    return sign(y) * select(x < 0.0, PI - angle, angle)


@device
def acos(x: float) -> float:
    return atan2(safe_sqrt((1.0 - x) * (1.0 + x)), x)


@device
def exp2(x: float) -> float:
    """0 below 2^-126; at most 2^127."""
    x = clamp(x, -127.0, 127.0)
    whole = floor(x + 0.5)
    f = (x - whole) * LN_2
    tail = 1.0 / 24.0 + f * (1.0 / 120.0 + f * (1.0 / 720.0 + f * (1.0 / 5040.0)))
    return (1.0 + f * (1.0 + f * (0.5 + f * (1.0 / 6.0 + f * tail)))) * float_from_bits((int(whole) + 127) << 23)


@device
def exp(x: float) -> float:
    return exp2(x * 1.4426950408889634)


@device
def log(x: float) -> float:
    """For x > 0; at most -87 below 2^-126."""
    exponent = (bits_of(x) - 0x3F3504F3) >> 23  # Leaves a mantissa between sqrt(1/2) and sqrt(2).
    mantissa = float_from_bits(bits_of(x) - (exponent << 23))
    z = (mantissa - 1.0) / (mantissa + 1.0)
    s = z * z
    return real(exponent) * LN_2 + 2.0 * z * (1.0 + s * (1.0 / 3.0 + s * (0.2 + s * (1.0 / 7.0 + s * (1.0 / 9.0)))))


@device
def power(x: float, exponent: float) -> float:
    """0 where x is not positive."""
    return exp(exponent * log(x)) if x > 0.0 else 0.0


@device
def erfc_scaled(x: float) -> float:
    """erfc(x) exp(x^2) for x >= 0, by formula 7.1.26 of Abramowitz and Stegun: erfc is right to 1.5e-7."""
    t = 1.0 / (1.0 + 0.3275911 * x)
    return t * (0.254829592 + t * (-0.284496736 + t * (1.421413741 + t * (-1.453152027 + t * 1.061405429))))


@device
def erf_inverse(x: float) -> float:
    """With the single-precision coefficients of Giles, "Approximating the erfinv function"."""
    w = -log(max(1e-12, (1.0 - x) * (1.0 + x)))
    if w < 5.0:
        w -= 2.5
        tail = 2.1858087e-4 + w * (-4.39150654e-6 + w * (-3.5233877e-6 + w * (3.43273939e-7 + w * 2.81022636e-8)))
        return x * (1.50140941 + w * (0.246640727 + w * (-4.17768164e-3 + w * (-1.25372503e-3 + w * tail))))
    w = sqrt(w) - 3.0
    tail = 5.73950773e-3 + w * (-3.67342844e-3 + w * (1.34934322e-3 + w * (1.00950558e-4 + w * -2.00214257e-4)))
    return x * (2.83297682 + w * (1.00167406 + w * (9.43887047e-3 + w * (-7.6224613e-3 + w * tail))))

"""How much light an interface reflects, and where the rest goes."""

from ..lang import Vec3, device, maximum, sqrt
from ..maths import square
from ..vectors import dot


@device
def refracted_cosine2(cosine: float, eta: float) -> float:
    """The squared cosine of the refracted ray's angle. It is not positive at total internal reflection."""
    return 1.0 - (1.0 - cosine * cosine) / (eta * eta)


@device
def refract(outgoing: Vec3, normal: Vec3, eta: float) -> tuple[bool, Vec3]:
    """Snell's law, with eta the far side's index over the near side's. False at total internal reflection."""
    cosine = dot(outgoing, normal)
    far2 = refracted_cosine2(cosine, eta)
    if far2 <= 0.0:
        return False, outgoing
    return True, normal * (cosine / eta - sqrt(far2)) - outgoing / eta


@device
def fresnel_dielectric(cosine: float, eta: float) -> float:
    far2 = refracted_cosine2(cosine, eta)
    if far2 <= 0.0:
        return 1.0
    far = sqrt(far2)
    return 0.5 * (
        square((cosine - eta * far) / (cosine + eta * far)) + square((eta * cosine - far) / (eta * cosine + far))
    )


@device
def fresnel_conductor(cosine: float, eta: Vec3, k: Vec3) -> Vec3:
    """For the complex index eta + i k, in each channel."""
    cos2 = cosine * cosine
    sin2 = 1.0 - cos2
    real_part = eta * eta - k * k - sin2
    modulus = sqrt(real_part * real_part + 4.0 * eta * eta * k * k) + 1e-12
    cross_term = 2.0 * cosine * sqrt(maximum(0.5 * (modulus + real_part), 0.0))
    across = (modulus + cos2 - cross_term) / (modulus + cos2 + cross_term)
    base = modulus * cos2 + sin2 * sin2
    return 0.5 * across * (1.0 + (base - cross_term * sin2) / (base + cross_term * sin2))


@device
def schlick_weight(cosine: float) -> float:
    rest = max(0.0, 1.0 - cosine)
    return square(square(rest)) * rest

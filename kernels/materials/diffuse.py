"""Lambert's reflector."""

from ..lang import Vec3, device
from ..sampling.warps import square_to_cosine_hemisphere, square_to_cosine_hemisphere_pdf
from .bsdf import Bsdf, BsdfSample, BsdfValue, sample_if


@device
def diffuse_sample(u: float, v: float) -> BsdfSample:
    return sample_if(True, square_to_cosine_hemisphere(u, v))


@device
def diffuse_evaluate(bsdf: Bsdf, incoming: Vec3) -> BsdfValue:
    pdf = square_to_cosine_hemisphere_pdf(incoming)
    return BsdfValue(bsdf.color * pdf, pdf)

"""Lambert's reflector."""

from ..lang import Vec3, device
from ..sampling.warps import square_to_cosine_hemisphere, square_to_cosine_hemisphere_pdf
from .bsdf import Bsdf, Response, Scatter, scatter_if


@device
def diffuse_sample(u: float, v: float) -> Scatter:
    return scatter_if(True, square_to_cosine_hemisphere(u, v))


@device
def diffuse_evaluate(bsdf: Bsdf, incoming: Vec3) -> Response:
    pdf = square_to_cosine_hemisphere_pdf(incoming)
    return Response(bsdf.color * pdf, pdf)

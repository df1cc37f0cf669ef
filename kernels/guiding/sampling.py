"""Guided sampling: a path's next direction comes from either its BSDF or the fitted lobes.

The weight divides by the pdf of the two combined (one-sample MIS), so a poor fit adds noise but no bias.
"""

from ..lang import Vec3, device, recast, select
from ..layout.guiding import Guidance
from ..layout.render import RenderJob
from ..layout.shading import MaterialKind
from ..materials.bsdf import Bsdf, BsdfSample
from ..materials.dispatch import bsdf_evaluate, bsdf_sample
from ..maths import clamp
from ..sampling.warps import rescale_sample
from ..shading.shading_point import Shading
from ..vectors import ONE, ZERO, average, from_frame, to_frame
from .lobes import mixture_pdf, mixture_sample
from .voxels import voxel_of


@device
def guidable_share(bsdf: Bsdf) -> float:
    """Roughly what fraction of a material's reflection is diffuse or very rough. Only that part gains from guiding."""
    kind, broad = bsdf.material.kind, clamp(2.5 * min(bsdf.roughness_u, bsdf.roughness_v) - 1.0, 0.0, 1.0)
    if kind == MaterialKind.DIFFUSE:
        return 1.0
    if kind == MaterialKind.CONDUCTOR:
        return broad
    if kind == MaterialKind.DIELECTRIC or kind == MaterialKind.THIN_GLASS:
        return 0.0
    matte = average(bsdf.color) / (average(bsdf.color) + 0.1)
    if kind != MaterialKind.PRINCIPLED:
        return matte
    return (1.0 - bsdf.transmission) * (bsdf.metallic * broad + (1.0 - bsdf.metallic) * matte)


@device
def sample_guided_direction(
    job: RenderJob, point: Vec3, shading: Shading, bounce: int, eta_scale: float, numbers: Vec3
) -> tuple[BsdfSample, float, float]:
    """The `DirectionSampler` for path guiding. It returns the same as `stages.sample_bsdf_direction`."""
    guidance, (u, v, pick) = recast(job.options, 0, Guidance)[0], (numbers.x, numbers.y, numbers.z)
    row = guidance.voxels[voxel_of(guidance.region, point, from_frame(shading.frame, shading.plane))]
    # A path's last ray can only gather emission. The lobes hold little direct light, unless it comes from the sky.
    is_idle = 0 < bounce == job.max_bounces - 1 and job.world.has_background == 0
    cell, use = guidance.cells[row], select(is_idle, 0.0, guidable_share(shading.bsdf))
    # Guide a path less once guiding has raised its weight. Otherwise one that keeps going against the lobes would gain
    # weight exponentially.
    use *= min(1.0, 6.0 * eta_scale)
    share = use * cell.share
    if u < share:
        direction = mixture_sample(cell, guidance.lobes, row, point, u / use, v)
        sampled = BsdfSample(to_frame(shading.frame, direction), ONE, False)
    else:
        sampled = bsdf_sample(job.world, shading.bsdf, shading.outgoing, rescale_sample(u, share, 1.0 - share), v, pick)
    if sampled.is_delta:
        return sampled._replace(weight=sampled.weight / (1.0 - share)), 0.0, 1.0 - share
    evaluated = bsdf_evaluate(job.world, shading.bsdf, shading.outgoing, sampled.incoming)
    if not evaluated.pdf > 0.0:
        return sampled._replace(weight=ZERO), 0.0, 1.0
    pdf = (1.0 - share) * evaluated.pdf
    if share > 0.0:
        pdf += use * mixture_pdf(cell, guidance.lobes, row, point, from_frame(shading.frame, sampled.incoming))
    return sampled._replace(weight=evaluated.value / pdf), evaluated.pdf, pdf / evaluated.pdf

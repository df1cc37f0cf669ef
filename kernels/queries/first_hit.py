"""A ray's first hit, or whether it has any."""

from ..flags import GEOMETRY_FEATURES
from ..lang import Kernel, device
from ..layout.queries import DescribeJob, IgnoringJob, IntersectJob, OccludedJob
from ..traversal.trace import accept_all, trace
from .columns import load_hit, read_ray, store_hit, write_hit
from .ignoring import accept_others, read_ignored_face
from .streamed import ignoring_stream, intersect_stream, occluded_stream


@device
def _intersect(job: IntersectJob, row: int) -> None:
    ray, _ = read_ray(job.rays, row)
    store_hit(job.found[row], trace(job.world, ray, False, accept_all, 0))


@device
def _occluded(job: OccludedJob, row: int) -> None:
    ray, _ = read_ray(job.rays, row)
    job.occluded[row] = trace(job.world, ray, True, accept_all, 0).object >= 0


@device
def _ignoring(job: IgnoringJob, row: int) -> None:
    """Either query with a face to ignore. It is a separate kernel, so that the two above do not pay for the filter."""
    ray, _ = read_ray(job.rays, row)
    hit = trace(job.world, ray, job.any_hit != 0, accept_others, read_ignored_face(job.rays, job.ignored, row, ray))
    if job.any_hit != 0:
        job.occluded[row] = hit.object >= 0
    else:
        store_hit(job.found[row], hit)


@device
def _describe(job: DescribeJob, row: int) -> None:
    """Turn a raw hit into the output arrays that the caller asked for."""
    ray, scale = read_ray(job.rays, int(job.ray_id[row] - job.first_ray) if job.has_ray_id != 0 else row)
    write_hit(job.world, job.rays, job.hits, row, ray, load_hit(job.found[row]), scale)


INTERSECT = Kernel(
    "intersect", _intersect, IntersectJob, registers=64, batched=intersect_stream, features=GEOMETRY_FEATURES
)
OCCLUDED = Kernel("occluded", _occluded, OccludedJob, registers=64, batched=occluded_stream, features=GEOMETRY_FEATURES)
IGNORING = Kernel("ignoring", _ignoring, IgnoringJob, batched=ignoring_stream, features=GEOMETRY_FEATURES)
DESCRIBE = Kernel("describe", _describe, DescribeJob, features=GEOMETRY_FEATURES)

"""What a ray costs: the nodes visited and the shapes tested. They are counted only with the flag `ALL_ACCELERATORS`."""

from ..camera import camera_ray
from ..flags import DISTORTION, GEOMETRY_FEATURES
from ..lang import Buffer, Kernel, Record, device, real, recast
from ..layout.render import View
from ..layout.world import World
from ..traversal.trace import accept_all, trace_counting


class CostJob(Record, align=16):
    """`costs` gets two counts for each pixel, row by row."""

    world: World
    view: View
    costs: Buffer[int]


@device
def _count(job: CostJob, pixel: int) -> None:
    ray = camera_ray(job.view, real(pixel % job.view.width) + 0.5, real(pixel // job.view.width) + 0.5, 0.5, 0.5)
    trace_counting(job.world, ray, False, accept_all, 0, recast(job.costs, 2 * pixel, int))


COST = Kernel("cost", _count, CostJob, features=GEOMETRY_FEATURES | {DISTORTION})

"""The megakernel driver of the classical integrators: one thread walks all the ray trees of one pixel."""

from ...camera import unravel
from ...film import add_first_hit, add_sample, count, job_pixel
from ...lang import Buffer, Long, Vec3, device, scratch
from ...layout.render import Count, RenderJob
from ...rays import NO_SOURCE
from ...traversal.coincident import trace_visible
from ...traversal.filters import accept_visible
from ...vectors import ZERO
from ..sensors import meets_surface
from .stages import (
    STACK_SIZE,
    Node,
    ShadedHit,
    Stack,
    StackEntry,
    Stages,
    carries_light,
    is_cast,
    load_node,
    node_filter_context,
    root_node,
    shade_hit,
    shade_miss,
)

_new_ray_counts, _new_stack = scratch(Long, Count.DROPPED), scratch(StackEntry, STACK_SIZE)


@device
def _add_light(job: RenderJob, stages: Stages, at: ShadedHit, radiance: Vec3, ray_counts: Buffer[Long]) -> Vec3:
    for number in range(stages.turn_count(job)):
        turn = stages.turn(job, at, number)
        for which in range(turn.samples):
            shadow = stages.shadow(job, at, turn, which)
            if carries_light(shadow):
                ray_counts[Count.SHADOW] += int(is_cast(shadow))
                radiance += shadow.radiance * stages.transmittance(job.world, shadow)
    return radiance


@device
def _tree_radiance(job: RenderJob, stages: Stages, pixel: int, node: Node, ray_counts: Buffer[Long]) -> Vec3:
    total, stack = ZERO, Stack(_new_stack(), 0, 0)
    while True:
        ray_counts[node.kind] += 1
        hit, contact = trace_visible(job.world, node.ray, NO_SOURCE, accept_visible, node_filter_context(node))
        top = stack.top
        if not meets_surface(job, node.ray, hit, node.depth == 0):
            total += node.weight * shade_miss(job, stages, node)
        else:
            ray_counts[Count.CAMERA_HITS] += int(node.depth == 0)
            shaded = shade_hit(job, stages, node, hit, contact, stack, add_first_hit, pixel)
            radiance, top = shaded.radiance, shaded.top
            if shaded.takes_light:
                radiance = _add_light(job, stages, shaded.at, radiance, ray_counts)
            total += shaded.weight * radiance
        if top == 0:
            return total
        stack = Stack(stack.entries, top - 1, stack.traced + 1)
        node = load_node(stack.entries[top - 1], node.sampler)


@device
def render_pixel(job: RenderJob, index: int, stages: Stages) -> None:
    pixel, ray_counts = job_pixel(job, index), _new_ray_counts()
    if pixel < 0:
        return
    for kind in range(Count.DROPPED):
        ray_counts[kind] = Long(0)
    x, y = unravel(pixel, job.view.width)
    for sample in range(job.first_sample, job.stop_sample):
        add_sample(
            job, index, pixel, _tree_radiance(job, stages, pixel, root_node(job, pixel, x, y, sample), ray_counts)
        )
    for kind in range(Count.DROPPED):
        count(job, index, kind, ray_counts[kind])

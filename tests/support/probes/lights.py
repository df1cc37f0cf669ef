"""A scene's lights, from the point `a` with normal `b`."""

from gpurt.kernels.lang import INF, Kernel, device
from gpurt.kernels.layout.shading import LightKind
from gpurt.kernels.lights.dispatch import sample_any_light, surface_light_pdf
from gpurt.kernels.lights.distant import distant_pdf
from gpurt.kernels.lights.environment import environment_evaluate
from gpurt.kernels.lights.tree import LightContext
from gpurt.kernels.rays import NO_SOURCE, Ray
from gpurt.kernels.shading.surfaces import surface_at
from gpurt.kernels.traversal.trace import accept_all, trace_closest
from gpurt.kernels.vectors import ZERO, Point

from . import ProbeJob

SAMPLE, EVALUATE = 0, 1


@device
def _probe(job, index):
    question, answer, world = job.questions[index], job.answers[index], job.world
    light_context = LightContext(Point(ZERO, job.a), job.b)
    if job.mode == SAMPLE:
        light_sample = sample_any_light(
            world, light_context, question.numbers.x, question.numbers.y, question.numbers.z
        )
        answer.direction, answer.value = light_sample.direction, light_sample.radiance
        answer.pdf, answer.flag = light_sample.pdf, int(light_sample.is_delta)
        return
    ray = Ray(light_context.point, question.direction, 0.0, INF)
    hit = trace_closest(world, ray, NO_SOURCE, accept_all, 0)
    if hit.object >= 0:
        answer.pdf = surface_light_pdf(world, light_context, hit, surface_at(world, ray, hit, False).point)
    for row in range(world.distant_count):
        light = world.lights[row]
        _, pdf = (
            environment_evaluate(world.environment, job.b, ray.direction)
            if light.kind == LightKind.ENVIRONMENT
            else (ZERO, 0.0)
        )
        answer.pdf += light.chance * (pdf + distant_pdf(light, ray.direction))


LIGHT = Kernel("probe-light", _probe, ProbeJob)

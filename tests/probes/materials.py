"""A material on the plane z = 0, seen from `a`, with shading normal `b`."""

from gpurt.kernels.lang import Kernel, device
from gpurt.kernels.shading import shading_at, shading_evaluate, shading_sample
from gpurt.kernels.surfaces import Site, Surface
from gpurt.kernels.vectors import UNIT_X, UNIT_Y, UNIT_Z, ZERO, Point, from_frame, to_frame

from . import ProbeJob

SAMPLE, EVALUATE = 0, 1


@device
def _probe(job, index):
    question, answer = job.questions[index], job.answers[index]
    surface = Surface(Point(ZERO, ZERO), 0.0, UNIT_Z, 1.0, job.b, UNIT_X, UNIT_Y, Site(0, 0, 0.3, 0.3), job.row)
    shading, pick = shading_at(job.world, surface, job.a, question.numbers.z)
    incoming = to_frame(shading.frame, question.direction)
    if job.mode == SAMPLE:
        scatter = shading_sample(job.world, shading, question.numbers.x, question.numbers.y, pick)
        incoming, answer.value, answer.flag = scatter.incoming, scatter.weight, int(scatter.is_delta)
    answer.direction = from_frame(shading.frame, incoming)
    if answer.flag == 0:
        response = shading_evaluate(job.world, shading, incoming)
        answer.value, answer.pdf = response.value, response.pdf


MATERIAL = Kernel("probe-material", _probe, ProbeJob)

"""A material on the plane z = 0, seen from `a`, with shading normal `b`."""

from gpurt.kernels.lang import Kernel, device
from gpurt.kernels.shading import folded, is_astray, shading_at, shading_evaluate, shading_sample
from gpurt.kernels.surfaces import Site, Surface
from gpurt.kernels.vectors import UNIT_X, UNIT_Y, UNIT_Z, ZERO, Point, from_frame, to_frame

from . import ProbeJob

SAMPLE, EVALUATE = 0, 1
DELTA, FOLDED = 1, 2


@device
def _probe(job, index):
    question, answer = job.questions[index], job.answers[index]
    surface = Surface(Point(ZERO, ZERO), 0.0, UNIT_Z, 1.0, job.b, UNIT_X, UNIT_Y, Site(0, 0, 0.3, 0.3), job.row)
    shading, pick = shading_at(job.world, surface, job.a, question.numbers.z)
    if job.mode == SAMPLE:
        scatter, pdf = shading_sample(job.world, shading, question.numbers.x, question.numbers.y, pick)
        answer.direction, answer.pdf = from_frame(shading.frame, folded(shading, scatter.incoming)), pdf
        answer.value = scatter.weight * (1.0 if scatter.is_delta else pdf)
        answer.flag = DELTA if scatter.is_delta else FOLDED * int(is_astray(shading, scatter.incoming))
    else:
        response = shading_evaluate(job.world, shading, to_frame(shading.frame, question.direction))
        answer.value, answer.pdf = response.value, response.pdf


MATERIAL = Kernel("probe-material", _probe, ProbeJob)

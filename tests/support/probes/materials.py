"""A material on the plane z = 0, seen from `a`, with shading normal `b`."""

from gpurt.kernels.lang import Kernel, device
from gpurt.kernels.shading.shading_point import (
    is_wrong_side,
    shading_at,
    shading_evaluate,
    shading_sample,
    to_true_side,
)
from gpurt.kernels.shading.surfaces import Surface, SurfaceCoords
from gpurt.kernels.vectors import UNIT_X, UNIT_Y, UNIT_Z, ZERO, Point, from_frame, to_frame

from . import ProbeJob

SAMPLE, EVALUATE = 0, 1
DELTA, FOLDED = 1, 2


@device
def _probe(job, index):
    question, answer = job.questions[index], job.answers[index]
    surface = Surface(
        Point(ZERO, ZERO), 0.0, UNIT_Z, 1.0, job.b, UNIT_X, UNIT_Y, SurfaceCoords(0, 0, 0.3, 0.3), job.row, 1.0
    )
    shading, pick = shading_at(job.world, surface, job.a, question.numbers.z)
    if job.mode == SAMPLE:
        sampled, pdf = shading_sample(job.world, shading, question.numbers.x, question.numbers.y, pick)
        answer.direction, answer.pdf = from_frame(shading.frame, to_true_side(shading, sampled.incoming)), pdf
        answer.value = sampled.weight * (1.0 if sampled.is_delta else pdf)
        answer.flag = DELTA if sampled.is_delta else FOLDED * int(is_wrong_side(shading, sampled.incoming))
    else:
        evaluated = shading_evaluate(job.world, shading, to_frame(shading.frame, question.direction))
        answer.value, answer.pdf = evaluated.value, evaluated.pdf


MATERIAL = Kernel("probe-material", _probe, ProbeJob)

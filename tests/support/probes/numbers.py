"""The elementary functions, the sampler, and the dialect's own arithmetic."""

from gpurt.kernels import maths
from gpurt.kernels.lang import (
    U32,
    Kernel,
    Long,
    Vec3,
    device,
    device_options,
    highest_bit,
    lowest_bit,
    permute_bytes,
    quotient,
    real,
    reverse_bits,
)
from gpurt.kernels.sampling.sobol import sample_pair, sampler_of

from . import ProbeJob

TRIGONOMETRY, EXPONENTIALS, SOBOL, INTEGERS, UNFUSED, QUOTIENT = range(6)


@device_options(exact=True)
def _difference_of_products(v):
    return v.x * v.y - v.y * v.x


@device
def _probe(job, index):
    given, answer, whole = job.questions[index].numbers, job.answers[index], job.questions[index].index
    if job.mode == TRIGONOMETRY:
        sine, cosine = maths.sincos_turns(given.x)
        answer.value, answer.pdf = Vec3(sine, cosine, maths.atan2(given.x, given.y)), maths.acos(given.z)
    elif job.mode == EXPONENTIALS:
        answer.value = Vec3(maths.exp(given.x), maths.log(given.y), maths.erf_inverse(given.z))
    elif job.mode == SOBOL:
        u, v = sample_pair(sampler_of(U32(7), job.row, index), whole)
        answer.value = Vec3(u, v, 0.0)
    elif job.mode == INTEGERS:
        answer.flag = int((reverse_bits(U32(whole) * U32(0x9E3779B9)) >> 7) ^ U32((Long(whole) * whole) >> 40))
        answer.value = Vec3(real(lowest_bit(whole)), real(highest_bit(whole)), real(whole // 1000 % 7))
    elif job.mode == QUOTIENT:
        answer.pdf = quotient(given.x, given.y)
        answer.flag = int(permute_bytes(U32(0x44332211), U32(0x08776655), whole) >> 1)
    else:
        answer.pdf = _difference_of_products(given)


NUMBERS = Kernel("probe-numbers", _probe, ProbeJob)

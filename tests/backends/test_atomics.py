"""`atomic_add`, for each type of number, from single threads and from SIMD lanes."""

import numpy as np
import pytest
from conftest import open_named
from numba.core.errors import TypingError

from gpurt.backends import CpuBackend
from gpurt.backends.base import new_table
from gpurt.backends.processor import processor
from gpurt.kernels.lang import (
    U32,
    WIDTH,
    Buffer,
    Double,
    Kernel,
    Long,
    Record,
    Vec3,
    across,
    atomic_add,
    device,
    first_lanes,
)

COUNT, BINS = 1000, 7


class Job(Record):
    floats: Buffer[float]
    doubles: Buffer[Double]
    ints: Buffer[int]
    words: Buffer[U32]
    longs: Buffer[Long]
    vectors: Buffer[Vec3]


@device
def add_lane(index, job):
    if index % 3 != 0:  # Some lanes are masked off, and several active ones share a bin.
        atomic_add(job.floats, index % BINS, 1.5)
        atomic_add(job.doubles, index % BINS, Double(index) * 0.25)
        atomic_add(job.ints, index % BINS, -index)
        atomic_add(job.words, index % BINS, U32(index))
        atomic_add(job.longs, 0, Long(index) << 32)
    return True


@device
def add_one(job, index):
    add_lane(index, job)


@device
def add_batched(job, start, stop):
    for first in range(start, stop, WIDTH):
        across(first, first_lanes(stop - first), add_lane, job)


ADD = Kernel("add", add_one, Job, batched=add_batched)


def cpu_with(batches, avx2):
    if avx2 and not processor().has("avx2"):
        pytest.skip("this processor has no AVX2")
    backend = CpuBackend(4)
    backend.batches, backend.avx2 = batches, avx2
    return backend


@pytest.mark.parametrize("name", ["cuda", "numpy", "numpy-wide", "single", "avx512", "avx2"])
def test_sums_are_exact_in_any_order(name):
    backend = open_named(name) if name[0] in "cn" else cpu_with(name != "single", name == "avx2")
    kinds, job = {"floats": float, "doubles": Double, "ints": int, "words": U32, "longs": Long}, new_table(Job, 1)
    memories = {field: backend.zeros(kind, BINS) for field, kind in kinds.items()}
    for field, memory in memories.items():
        job[field] = memory.address
    backend.launch(ADD, "mesh", job, COUNT)
    indices = np.flatnonzero(np.arange(COUNT) % 3)
    counts, sums = np.bincount(indices % BINS), np.bincount(indices % BINS, indices)
    longs = [int(indices.sum()) << 32] + [0] * (BINS - 1)
    expected = {"floats": 1.5 * counts, "doubles": 0.25 * sums, "ints": -sums, "words": sums, "longs": longs}
    for field, memory in memories.items():
        np.testing.assert_array_equal(backend.download(memory), expected[field], field)


@device
def add_vector(job, index):
    atomic_add(job.vectors, 0, 1.0)


@device
def add_fraction(job, index):
    atomic_add(job.ints, 0, 1.5)


@pytest.mark.parametrize(("function", "message"), [(add_vector, "atomic_add takes"), (add_fraction, "float")])
def test_what_cannot_be_added_is_refused(function, message):
    with pytest.raises(TypingError, match=message):
        CpuBackend().prepare(Kernel("refused", function, Job), "mesh")

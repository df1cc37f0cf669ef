"""The dialect means the same uncompiled, on the CPU and as PTX, and refuses what would not."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.errors import TypingError
from probes import ProbeJob, ask
from probes.numbers import EXPONENTIALS, INTEGERS, NUMBERS, QUOTIENT, SOBOL, TRIGONOMETRY, UNFUSED
from scipy import special

from gpurt.backends.base import new_table
from gpurt.backends.uncompiled import NumpyBackend
from gpurt.kernels.lang import Double, Kernel, device, scratch
from gpurt.kernels.lang.compiler.lowering import Program


def numbers(backend, mode, count, row=0, **columns):
    return ask(backend, NUMBERS, count, job={"mode": mode, "row": row}, **columns)


def test_trigonometry(any_backend):
    given = np.random.default_rng(0).uniform((-3, -3, -1), (3, 3, 1), (500, 3)).astype("f4")
    given[:4] = (0, 1, 1), (0, -1, -1), (0.25, 0, 0), (-0.5, 0, 0.999999)
    (x, y, z), answers = given.astype(float).T, numbers(any_backend, TRIGONOMETRY, 500, numbers=given)
    np.testing.assert_allclose(
        answers["value"].T, [np.sin(2 * np.pi * x), np.cos(2 * np.pi * x), np.arctan2(x, y)], atol=5e-7
    )
    np.testing.assert_allclose(answers["pdf"], np.arccos(z), atol=5e-7)


def test_exponentials(any_backend):
    given = np.random.default_rng(0).uniform((-20, -30, -0.9999), (20, 30, 0.9999), (500, 3))
    given[:, 1] = 10 ** given[:, 1]
    (x, y, z), answers = given.astype("f4").astype(float).T, numbers(any_backend, EXPONENTIALS, 500, numbers=given)
    np.testing.assert_allclose(answers["value"].T, [np.exp(x), np.log(y), special.erfinv(z)], rtol=3e-6)


def test_integers_wrap_at_their_own_widths(any_backend):
    given = [int(value) for value in np.random.default_rng(0).integers(1, 2**31, 100)]
    answers = numbers(any_backend, INTEGERS, 100, index=given)
    assert answers["flag"].tolist() == [
        int(f"{n * 0x9E3779B9 % 2**32:032b}"[::-1], 2) >> 7 ^ n * n >> 40 for n in given
    ]
    assert answers["value"].tolist() == [[(n & -n).bit_length() - 1, n.bit_length() - 1, n // 1000 % 7] for n in given]


def test_exact_functions_do_not_fuse(rounding_backend):
    assert not numbers(rounding_backend, UNFUSED, 100, numbers=np.random.default_rng(0).random((100, 3)))["pdf"].any()


def test_a_quotient_is_rounded_correctly(rounding_backend):
    rng = np.random.default_rng(0)
    given = (rng.normal(size=(20_000, 3)) * 10.0 ** rng.integers(-12, 12, (20_000, 3))).astype("f4")
    answers = numbers(rounding_backend, QUOTIENT, len(given), numbers=given)
    assert np.array_equal(answers["pdf"], given[:, 0] / given[:, 1])


def test_bytes_are_permuted(any_backend):
    answers = numbers(any_backend, QUOTIENT, 3, numbers=np.ones((3, 3)), index=[0x3210, 0x7654, 0x0561])
    assert answers["flag"].tolist() == [0x44332211 >> 1, 0x08776655 >> 1, 0x11667722 >> 1]


WITHOUT_FMA = """
from gpurt.backends import CpuBackend, native, processor
old = processor.processor()._replace(name="x86-64", features="+sse2,-fma")
processor.processor = native.processor = lambda: old
from probes import ask
from probes.numbers import NUMBERS, TRIGONOMETRY
print(*ask(CpuBackend(), NUMBERS, 1, job={"mode": TRIGONOMETRY}, numbers=[(0.625, 1, 0)])["value"][0, :2])
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it compiles for the first x86-64 processors")
def test_a_kernel_that_calls_the_c_library_loads(tmp_path):
    """Without SSE 4.1, floor is such a call. In a process of its own, as the harm is an abort."""
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1] / "support")}
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_FMA], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose([*map(float, done.stdout.split())], -(0.5**0.5), atol=1e-6)


@pytest.mark.parametrize("dimension", [0, 1, 17])
def test_sobol_points_fill_every_elementary_interval(any_backend, dimension):
    points = numbers(any_backend, SOBOL, 128, row=5, index=dimension)["value"][:, :2]
    for run in (points[:64], points[64:]):
        for bits in range(7):
            assert len(np.unique(np.floor(run * (2**bits, 2 ** (6 - bits))), axis=0)) == 64


def test_dimensions_and_pixels_are_uncorrelated(backend):
    sets = [
        numbers(backend, SOBOL, 4096, row=pixel, index=dimension)["value"][:, :2]
        for pixel in range(3)
        for dimension in range(4)
    ]
    correlations = np.corrcoef(np.hstack(sets).T) - np.eye(24)
    assert np.abs(correlations).max() < 4.5 / np.sqrt(4096)


@device
def changes_type(job, index):
    total = 0
    for _ in range(index):
        total += 1.5


@device
def narrows_silently(job, index):
    job.answers[index].pdf = Double(1.0)


@device
def writes_a_table(job, index):
    job.questions[index].index = 1


@device
def recurses(job, index):
    recurses(job, index)


@device
def calls_numpy(job, index):
    np.sin(1.0)


_numbers = scratch(int, 4)


@device
def _new_numbers():
    return _numbers(), 4


@device
def outlives_its_memory(job, index):
    _new_numbers()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (changes_type, "Cannot unify"),
        (narrows_silently, "does not fit"),
        (writes_a_table, "read-only"),
        (outlives_its_memory, "ends when it returns"),
        (recurses, "cannot recurse"),
        (calls_numpy, "neither a primitive"),
    ],
)
def test_the_compiler_names_the_mistake_and_its_line(function, message):
    with pytest.raises(TypingError, match=message) as caught:
        Program(Kernel("wrong", function, ProbeJob), cuda=False)
    assert "test_dialect.py" in str(caught.value)


@pytest.mark.parametrize("row", [-1, 2])
def test_uncompiled_kernels_check_every_index(row):
    backend, job = NumpyBackend(), new_table(ProbeJob, 1)
    answers = backend.upload(np.zeros(2 * 32, np.uint8))
    job["answers"] = answers.address
    with pytest.raises(IndexError, match="of a table of 2 Answer"):
        backend.launch(Kernel("stray", lambda job, _: job.answers[row], ProbeJob), "mesh", job, 1)

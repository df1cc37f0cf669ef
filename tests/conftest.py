"""Fixtures that repeat a test on each backend."""

import functools
import os

import needs
import pytest
from gpu import stand_in
from hypothesis import HealthCheck, settings

from gpurt.backends import CpuBackend
from gpurt.backends.cuda import CudaBackend
from gpurt.backends.cuda_setup import CudaUnavailable
from gpurt.backends.uncompiled import NumpyBackend

# The compiled backends share general kernels between tests, as compiling one for each scene would take hours. The numpy
# backend always runs with a scene's own features, and backends/test_features.py compiles them.
os.environ.setdefault("GPURT_FEATURES", "all")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@functools.cache
def open_named(name):
    """`cuda` is the GPU where there is one, and otherwise the same backend on the PTX runner."""
    if name == "cpu":
        return CpuBackend()
    if name.startswith("numpy"):
        return NumpyBackend(wide_nodes=name == "numpy-wide")
    if name == "cuda":
        try:
            return CudaBackend()
        except CudaUnavailable:
            pass
    needs.ptx_runner()
    backend = stand_in.runner_backend()
    backend.cupy.machine.sloppy = name == "cuda-sloppy"
    return backend


@pytest.fixture(params=["cpu", "cuda"])
def backend(request):
    """The compiled backends."""
    return open_named(request.param)


@pytest.fixture(params=["cpu", "cuda", "numpy"])
def any_backend(request):
    """For tests small enough to run uncompiled."""
    return open_named(request.param)


@pytest.fixture(params=["cpu", "cuda", "cuda-sloppy"])
def rounding_backend(request):
    """For tests that rounding could break: the runner also fuses and approximates all that a GPU may."""
    return open_named(request.param)


@pytest.fixture
def cuda():
    return open_named("cuda")


@pytest.fixture
def corpus():
    return needs.corpus_folder()

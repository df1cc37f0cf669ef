"""Where kernels run: memory, compilation and launches."""

from __future__ import annotations

import functools
import warnings

from ..errors import BackendWarning, GpurtError
from .base import Backend, Memory
from .cpu import CpuBackend
from .uncompiled import NumpyBackend

BACKENDS = ("auto", "cuda", "cpu", "numpy")

__all__ = ["BACKENDS", "Backend", "CpuBackend", "Memory", "open_backend"]


@functools.cache
def _warn_once(message: str) -> None:
    warnings.warn(message, BackendWarning, stacklevel=4)


def open_backend(name: str = "auto", device: int | None = None, threads: int | None = None) -> Backend:
    """`cuda` never falls back. `auto` takes CUDA where it works, and else the CPU, with a `fallback_reason`.

    If that leaves a GPU unused, it also warns.
    """
    if not isinstance(name, str) or name not in BACKENDS:
        raise GpurtError(f"there is no backend {name!r}; choose from {', '.join(BACKENDS)}")
    if name in ("cpu", "numpy"):
        if device is not None:
            raise GpurtError(f"device chooses a GPU, and the backend is {name!r}")
        return CpuBackend(threads) if name == "cpu" else NumpyBackend()
    from .cuda import CudaBackend
    from .cuda_setup import CudaUnavailable

    try:
        return CudaBackend(device)
    except CudaUnavailable as error:
        if name == "cuda" or device is not None:
            raise
        backend = CpuBackend(threads)
        backend.fallback_reason, backend.leaves_gpu_unused = error.reason, error.has_gpu
        if error.has_gpu:
            _warn_once(f"using the CPU, as {error.reason}; {error.remedy}")
        return backend

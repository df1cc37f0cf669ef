"""Where kernels run: memory, compilation and launches."""

from __future__ import annotations

from ..errors import GpurtError
from .base import Backend, Memory
from .cpu import CpuBackend
from .uncompiled import NumpyBackend

BACKENDS = ("auto", "cuda", "cpu", "numpy")

__all__ = ["BACKENDS", "Backend", "CpuBackend", "Memory", "open_backend"]


def open_backend(name: str = "auto", device: int | None = None, threads: int | None = None) -> Backend:
    """`auto` takes CUDA where it works, else the CPU with the reason in `fallback_reason`. `cuda` never falls back."""
    if not isinstance(name, str) or name not in BACKENDS:
        raise GpurtError(f"there is no backend {name!r}; choose from {', '.join(BACKENDS)}")
    if name in ("cpu", "numpy"):
        if device is not None:
            raise GpurtError(f"device chooses a GPU, and the backend is {name!r}")
        return CpuBackend(threads) if name == "cpu" else NumpyBackend()
    from .cuda import CudaBackend, CudaUnavailable

    try:
        return CudaBackend(device)
    except CudaUnavailable as error:
        if name == "cuda" or device is not None:
            raise
        backend = CpuBackend(threads)
        backend.fallback_reason = error.reason
        return backend

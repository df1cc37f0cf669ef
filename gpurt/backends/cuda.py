"""The `cuda` backend: CuPy allocates, copies and launches, and every kernel is our own cubin.

CuPy's arithmetic, `full` and `astype` compile through NVRTC at run time, so none of them is used.
"""

from __future__ import annotations

import functools
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import GpurtError
from ..kernels.lang import Kernel, dtype_of
from ..kernels.lang.memory import cache
from ..kernels.probe import PROBE
from .base import Array, Backend, Memory, Progress, new_table
from .cubin import BLOCK_SIZE, INSTALL_HINT, OLDEST_ARCHITECTURE, cubin_of, first_line, symbol_of

LAUNCH_SECONDS = 0.05
"""What a launch aims to take. A display's watchdog allows 2 s, and one part of an image may cost far more."""
FIRST_LAUNCH, SMALLEST_LAUNCH, LARGEST_LAUNCH = 1 << 14, 1 << 12, 1 << 20


class CudaUnavailable(GpurtError):
    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"cannot use CUDA: {reason}" + (f"; {remedy}" if remedy else ""))
        self.reason, self.remedy = reason, remedy


def import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        reason = "CuPy is not installed" if absent else f"CuPy does not load ({first_line(error)})"
        raise CudaUnavailable(reason, INSTALL_HINT) from error
    return cupy


def count_devices(cupy: Any) -> int:
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:  # A missing runtime library is not a CUDARuntimeError.
        text = first_line(error)
        if "cudaErrorInsufficientDriver" in text:
            remedy = "install or update it, take the cuda12 extra for a driver before 580, or in Docker pass --gpus all"
            raise CudaUnavailable("there is no NVIDIA driver, or it is too old", remedy) from error
        if "cudaErrorNoDevice" not in text:
            raise CudaUnavailable(f"the CUDA runtime fails ({text})", "see whether nvidia-smi works") from error
        count = 0
    if count == 0:
        raise CudaUnavailable("no GPU is visible", "see what nvidia-smi lists, and check CUDA_VISIBLE_DEVICES")
    return count


@functools.cache
def _cubin_folder() -> tempfile.TemporaryDirectory[str]:
    """CuPy takes a cubin only by path, and may read it late, so the files last as long as the process."""
    return tempfile.TemporaryDirectory(prefix="gpurt-", ignore_cleanup_errors=True)


_loading = threading.Lock()


@cache
def _load(cupy: Any, device: int, architecture: int, kernel: Kernel, variant: str) -> Any:
    """Called with the device current."""
    code = cubin_of(kernel, variant, architecture).code
    path = Path(tempfile.mkdtemp(dir=_cubin_folder().name), f"{kernel.name}-{variant}.cubin")
    path.write_bytes(code)
    return cupy.RawModule(path=str(path)).get_function(symbol_of(kernel))


class CudaBackend(Backend):
    """All work goes to CuPy's current stream of the calling thread."""

    name = "cuda"
    wide_nodes = False
    samples_per_launch = 16

    def __init__(self, device: int | None = None) -> None:
        if device is not None and (isinstance(device, bool) or not isinstance(device, int) or device < 0):
            raise GpurtError(f"device must be a whole number from 0 up, not {device!r}")
        self.cupy = import_cupy()
        count = count_devices(self.cupy)
        if device is not None and device >= count:
            raise GpurtError(f"there is no GPU {device}: this machine has {count}, numbered from 0")
        self._launch_sizes: dict[Kernel, int] = {}
        try:
            self.device = int(self.cupy.cuda.runtime.getDevice()) if device is None else device
            properties = self.cupy.cuda.runtime.getDeviceProperties(self.device)
            self.device_name = properties["name"].decode()
            self.architecture: int = 10 * properties["major"] + properties["minor"]
            self._probe()
        except CudaUnavailable:
            raise
        except (GpurtError, RuntimeError, OSError) as error:
            raise CudaUnavailable(first_line(error), "run gpurt doctor") from error

    def _probe(self) -> None:
        if self.architecture < OLDEST_ARCHITECTURE:
            reason = (
                f"the {self.device_name} is sm_{self.architecture}, and gpurt needs sm_{OLDEST_ARCHITECTURE} or later"
            )
            raise CudaUnavailable(reason, "use the cpu backend")
        squares, job = self.empty(int, 4), new_table(PROBE.job, 1)
        job["squares"] = squares.address
        self.launch(PROBE, "mesh", job, 4)
        if self.download(squares).tolist() != [0, 1, 4, 9]:
            raise CudaUnavailable(f"a trial kernel gave wrong results on the {self.device_name}", "update the driver")

    @property
    def description(self) -> str:
        return f"cuda ({self.device_name}, sm_{self.architecture})"

    @contextmanager
    def current(self, doing: str) -> Iterator[None]:
        """Make our device the current one, and turn CUDA's errors into ours."""
        cuda = self.cupy.cuda
        try:
            with cuda.Device(self.device):
                yield
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            raise GpurtError(f"CUDA failed while {doing}: {first_line(error)}") from error

    def _allocate(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Memory:
        size = int(np.prod(shape)) * dtype.itemsize
        with self.current("allocating memory"):
            try:
                array = self.cupy.empty(size, np.uint8)
            except self.cupy.cuda.memory.OutOfMemoryError as error:
                free, total = (amount / 2**20 for amount in self.cupy.cuda.runtime.memGetInfo())
                raise GpurtError(
                    f"out of GPU memory: {size / 2**20:,.1f} MiB more is needed, and the {self.device_name} has "
                    f"{free:,.1f} MiB free of {total:,.1f}; use a smaller image or scene, or the cpu backend"
                ) from error
        return Memory(int(array.data.ptr), shape, dtype, array)

    def empty(self, kind: Any, count: int) -> Memory:
        return self._allocate((count,), dtype_of(kind))

    def receive(self, destination: Array) -> Memory:
        return self._allocate(destination.shape, destination.dtype)

    def zeros(self, kind: Any, count: int) -> Memory:
        memory = self.empty(kind, count)
        if count:
            with self.current("clearing memory"):
                memory.owner.data.memset_async(0, memory.owner.nbytes)
        return memory

    def upload(self, array: Array) -> Memory:
        memory = self._allocate(array.shape, array.dtype)
        self.overwrite(memory, 0, array)
        return memory

    def overwrite(self, memory: Memory, first: int, rows: Array) -> None:
        if rows.size:
            raw, start = np.ascontiguousarray(rows).reshape(-1).view(np.uint8), first * rows[:1].nbytes
            with self.current("copying to the GPU"):
                memory.owner[start : start + len(raw)].set(raw)
                self.cupy.cuda.get_current_stream().synchronize()  # Another thread's stream may read it next.

    def download(self, memory: Memory) -> Array:
        with self.current("copying from the GPU"):
            raw = memory.owner.get()
        return np.ndarray(memory.shape, memory.dtype, raw)

    def _function(self, kernel: Kernel, variant: str) -> Any:
        with _loading, self.current(f"loading the {kernel.name} kernel"):
            return _load(self.cupy, self.device, self.architecture, kernel, variant)

    def prepare(self, kernel: Kernel, variant: str) -> None:
        self._function(kernel, variant)

    def launch(self, kernel: Kernel, variant: str, job: Array, count: int, progress: Progress | None = None) -> None:
        function, start = self._function(kernel, variant), 0
        size = self._launch_sizes.get(kernel, FIRST_LAUNCH)
        while start < count:
            threads, began = min(size, count - start), time.perf_counter()
            with self.current(f"running the {kernel.name} kernel"):
                # A NumPy array of one record is passed by value. Python's own integers would go as 64 bits.
                function((-(-threads // BLOCK_SIZE),), (BLOCK_SIZE,), (job, np.int32(start), np.int32(start + threads)))
                self.cupy.cuda.get_current_stream().synchronize()
            fitting = int(threads * LAUNCH_SECONDS / max(time.perf_counter() - began, 1e-6))
            if threads == size or fitting < threads:
                size = max(SMALLEST_LAUNCH, min(fitting, 4 * size, LARGEST_LAUNCH)) // BLOCK_SIZE * BLOCK_SIZE
                self._launch_sizes[kernel] = size
            start += threads
            if progress:
                progress(threads)

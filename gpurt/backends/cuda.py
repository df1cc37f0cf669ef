"""The `cuda` backend: CuPy allocates, copies and launches, and the driver compiles our PTX.

CuPy's arithmetic, `full` and `astype` compile through NVRTC at run time, so none of them is used.
"""

from __future__ import annotations

import copy
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import GpurtError, first_line
from ..kernels.flags import Features, Variant, features_of, general_variant
from ..kernels.lang import Flag, Kernel, dtype_of
from ..kernels.lang.memory import cache
from ..kernels.probe import PROBE
from .base import Array, Backend, Memory, Progress, new_table
from .cubin import BLOCK_SIZE, OLDEST_ARCHITECTURE, cached_cubin, gpu_layout, ptx_of, symbol_of
from .cuda_setup import REPORT_IT, CudaUnavailable, count_devices, import_cupy
from .pacing import Pacer

log = logging.getLogger("gpurt")
_loading = threading.Lock()
_REMEDIES = {
    "out of": "free some of its memory; nvidia-smi lists the processes that hold it",
    "Unavailable": "end the process that has the GPU to itself; nvidia-smi lists it",
    "JIT_COMPIL": "the driver's PTX compiler is missing or switched off, so run gpurt compile --arch sm_{}",
}
"""By a part of the error with which the trial kernel failed."""


@cache
def _load(cupy: Any, device: int, architecture: int, kernel: Kernel, variant: Features, layout: Flag) -> Any:
    """A cubin from `gpurt compile` if there is one, and otherwise the PTX. It is called with the device current.

    A cubin of exactly these features is preferred to one of a general variant.
    """
    module = cupy.cuda.Module()
    choices = (variant, general_variant(variant))
    if cubin := next(filter(None, (cached_cubin(kernel, choice, architecture, layout) for choice in choices)), None):
        try:
            module.load(cubin)
            return module.get_function(symbol_of(kernel))
        except cupy.cuda.driver.CUDADriverError as error:  # A CUDA 12 driver refuses a cubin of CUDA 13.
            log.info("the driver refuses a cached cubin (%s), so it compiles the PTX instead", first_line(error))
            module = cupy.cuda.Module()
    module.load(ptx_of(kernel, variant, layout).encode())
    return module.get_function(symbol_of(kernel))


class CudaBackend(Backend):
    """All work goes to CuPy's current stream of the calling thread."""

    name = "cuda"
    samples_per_sweep = 16
    rays_per_second = 2e8
    unguided_samples = 256  # A guess, as the lobes are fitted on the host.

    def __init__(self, device: int | None = None) -> None:
        if device is not None and (isinstance(device, bool) or not isinstance(device, int) or device < 0):
            raise GpurtError(f"device must be a whole number from 0 up, not {device!r}")
        self.node_layout = gpu_layout()
        self.cupy = import_cupy()
        count = count_devices(self.cupy)
        if device is not None and device >= count:
            raise GpurtError(f"there is no GPU {device}: this machine has {count}, numbered from 0")
        self.architecture = 0
        try:
            self.device = int(self.cupy.cuda.runtime.getDevice()) if device is None else device
            properties = self.cupy.cuda.runtime.getDeviceProperties(self.device)
            self.device_name = properties["name"].decode()
            self.architecture = 10 * properties["major"] + properties["minor"]
            self.resident_threads: int = properties["multiProcessorCount"] * properties["maxThreadsPerMultiProcessor"]
            self._pacers: dict[Kernel, Pacer] = defaultdict(lambda: Pacer(self.resident_threads))
            self._probe()
        except CudaUnavailable:
            raise
        except Exception as error:  # Whatever a CuPy or a driver that we have not met may raise.
            reason = first_line(error)
            remedy = next((remedy for part, remedy in _REMEDIES.items() if part in reason), REPORT_IT)
            raise CudaUnavailable(reason, remedy.format(self.architecture)) from error

    def _probe(self) -> None:
        if self.architecture < OLDEST_ARCHITECTURE:
            reason = (
                f"the {self.device_name} is sm_{self.architecture}, and gpurt needs sm_{OLDEST_ARCHITECTURE} or later"
            )
            raise CudaUnavailable(reason, "choose another device, or the cpu backend")
        squares, job = self.empty(int, 4), new_table(PROBE.job, 1)
        job["squares"] = squares.address
        self.launch(PROBE, "mesh", job, 4)
        if self.download(squares).tolist() != [0, 1, 4, 9]:
            raise CudaUnavailable(f"a trial kernel gave wrong results on the {self.device_name}", REPORT_IT)

    def with_layout(self, node_layout: Flag) -> CudaBackend:
        """A backend on the same GPU, whose kernels traverse this layout."""
        twin, threads = copy.copy(self), self.resident_threads
        twin.node_layout, twin._pacers = node_layout, defaultdict(lambda: Pacer(threads))
        return twin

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

    def copy_into(self, memory: Memory, rows: Memory) -> None:
        if size := rows.owner.nbytes:
            with self.current("copying on the GPU"):
                memory.owner.data.copy_from_device_async(rows.owner.data, size)
                self.cupy.cuda.get_current_stream().synchronize()

    def download(self, memory: Memory) -> Array:
        with self.current("copying from the GPU"):
            raw = memory.owner.get()
        return np.ndarray(memory.shape, memory.dtype, raw)

    def _function(self, kernel: Kernel, variant: Variant) -> Any:
        with _loading, self.current(f"loading the {kernel.name} kernel"):
            features = features_of(kernel, variant)
            return _load(self.cupy, self.device, self.architecture, kernel, features, self.node_layout)

    def prepare(self, kernel: Kernel, variant: Variant) -> None:
        self._function(kernel, variant)

    def _run(self, kernel: Kernel, variant: Variant, job: Array, start: int, threads: int) -> float:
        """One launch, waited for. Returns the seconds that it took."""
        function, began = self._function(kernel, variant), time.perf_counter()
        with self.current(f"running the {kernel.name} kernel"):
            # A NumPy array of one record is passed by value. Python's own integers would go as 64 bits.
            function((-(-threads // BLOCK_SIZE),), (BLOCK_SIZE,), (job, np.int32(start), np.int32(start + threads)))
            self.cupy.cuda.get_current_stream().synchronize()
        return time.perf_counter() - began

    def launch(
        self, kernel: Kernel, variant: Variant, job: Array, count: int, progress: Progress | None = None
    ) -> None:
        pacer, start = self._pacers[kernel], 0
        while start < count:
            threads = pacer.threads(count - start, 1)
            pacer.took(threads, 1, self._run(kernel, variant, job, start, threads))
            start += threads
            if progress:
                progress(threads)

    def add_samples(
        self, kernel: Kernel, variant: Variant, job: Array, count: int, samples: range, done: Progress
    ) -> None:
        """Each call starts with small launches, since other settings or another view may cost far more a sample."""
        pacer = Pacer(self.resident_threads)
        for sweep in samples[:: self.samples_per_sweep]:
            start, stop = 0, min(samples.stop, sweep + self.samples_per_sweep)
            while start < count:
                threads, first = pacer.threads(count - start, stop - sweep), sweep
                while first < stop:
                    taken = pacer.samples(threads, stop - first)
                    job["first_sample"], job["stop_sample"] = first, first + taken
                    pacer.took(threads, taken, self._run(kernel, variant, job, start, threads))
                    first += taken
                    done(threads * taken)
                start += threads

"""The `cpu` backend: machine code on a pool of threads."""

from __future__ import annotations

import functools
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from ..errors import GpurtError
from ..kernels.flags import BVH8, Variant
from ..kernels.lang import Kernel
from .base import Array, HostBackend, Memory, Progress, aligned, new_table
from .native import native
from .processor import simd

_CHUNK_SECONDS = 0.01


def available_threads() -> int:
    """`GPURT_THREADS`, or the cores that this process may use."""
    chosen = os.environ.get("GPURT_THREADS")
    if chosen is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not chosen.isdecimal() or int(chosen) < 1:
        raise GpurtError(f"GPURT_THREADS must be a whole number from 1 up, not {chosen!r}")
    return int(chosen)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One a process, since a fork inherits no threads. They start as they are needed."""
    return ThreadPoolExecutor(1024, thread_name_prefix="gpurt")


class _Chunks:
    """Hands out runs of indices that take about `_CHUNK_SECONDS`, and shorter ones toward the end."""

    def __init__(self, count: int, threads: int) -> None:
        self.count, self.threads = count, threads
        self.next = self.done = 0
        self.lock = threading.Lock()

    def work(self, run: Callable[[int, int], None], between: Callable[[], None] | None = None) -> None:
        size, finished = 1, 0
        while True:
            with self.lock:
                self.done += finished
                start = self.next
                finished = min(size, -(-(self.count - start) // (2 * self.threads)))
                self.next += finished
            if between:
                between()
            if not finished:
                return
            began = time.perf_counter()
            run(start, start + finished)
            rate = finished / max(time.perf_counter() - began, 1e-7)
            size = max(1, min(8 * size, int(rate * _CHUNK_SECONDS)))

    def cancel(self) -> None:
        with self.lock:
            self.next = self.count


class CpuBackend(HostBackend):
    name = "cpu"
    node_layout = BVH8

    def __init__(self, threads: int | None = None) -> None:
        if threads is not None and (isinstance(threads, bool) or not isinstance(threads, int) or threads < 1):
            raise GpurtError(f"threads must be a whole number from 1 up, not {threads!r}")
        self.threads = min(1024, threads or available_threads())
        self.rays_per_second = 5e6 * self.threads
        self.batches, self.avx2 = simd() is not None, simd() == "avx2"

    @property
    def description(self) -> str:
        return f"cpu ({self.threads} thread{'s' * (self.threads > 1)})"

    def upload(self, array: Array) -> Memory:
        array = aligned(array)
        return Memory(array.ctypes.data, array.shape, array.dtype, array)

    def prepare(self, kernel: Kernel, variant: Variant) -> None:
        native(kernel, self.flags(kernel, variant))

    def launch(
        self, kernel: Kernel, variant: Variant, job: Array, count: int, progress: Progress | None = None
    ) -> None:
        job = aligned(job)
        self._spread(functools.partial(native(kernel, self.flags(kernel, variant)), job.ctypes.data), count, progress)

    def run(self, kernel: Kernel, count: int, /, parallel: bool = True, **fields: Any) -> None:
        """Launch a kernel of the host's own, such as a builder's, on a job of these numbers and arrays."""
        job = _job_of(kernel, fields)
        function = functools.partial(native(kernel), job.ctypes.data)
        if parallel:
            self._spread(function, count, None)
        elif count:
            function(0, count)

    def run_reporting(self, kernel: Kernel, count: int, progress: Progress | None, /, **fields: Any) -> None:
        job = _job_of(kernel, fields)
        self._spread(functools.partial(native(kernel), job.ctypes.data), count, progress)

    def _spread(self, run: Callable[[int, int], None], count: int, progress: Progress | None) -> None:
        """The calling thread works too, and reports between its chunks."""
        chunks, reported = _Chunks(count, self.threads), 0

        def report() -> None:
            nonlocal reported
            if progress and (fresh := chunks.done - reported):
                reported += fresh
                progress(fresh)

        others = []
        try:
            for _ in range(min(self.threads, count) - 1):
                others.append(_pool(os.getpid()).submit(chunks.work, run))
            chunks.work(run, report)
        finally:
            chunks.cancel()
            _outlast(others)
        report()


def _job_of(kernel: Kernel, fields: dict[str, Any]) -> Array:
    job = new_table(kernel.job, 1)
    for name, value in fields.items():
        is_table = isinstance(value, np.ndarray) and job.dtype[name] == np.uint64
        if is_table and not value.flags.c_contiguous:
            raise ValueError(f"{name} is not contiguous")
        job[name] = value.ctypes.data if is_table else value
    return job


def _outlast(futures: list[Any]) -> None:
    """Wait even through Ctrl-C, since the threads hold addresses of arrays that unwinding would free."""
    interrupt = None
    while not all(future.done() for future in futures):
        try:
            wait(futures)
        except KeyboardInterrupt as error:
            interrupt = error
    if interrupt:
        raise interrupt

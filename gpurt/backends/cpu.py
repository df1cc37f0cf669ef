"""The `cpu` backend: machine code on a pool of threads."""

from __future__ import annotations

import functools
import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from ..errors import GpurtError
from ..kernels.flags import BVH8, Variant
from ..kernels.lang import Flag, Kernel, dtype_of
from .base import Array, HostBackend, Launch, Memory, Progress, address_of, aligned, is_aligned, new_table
from .native import Native, native
from .processor import simd

_CHUNK_SECONDS, _LEAST_CHUNK_SECONDS = 0.01, 0.0002
"""Threads contend for the interpreter between chunks, so much shorter ones would cost more than they even out."""
_ALONE_SECONDS = 0.0005
"""Work that takes less than this is done sooner without waking other threads."""
_MOST_ALONE = 4096
"""The most indices that are run in one go on a guess of their cost. It bounds how long a wrong guess delays Ctrl-C."""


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
        size, least, finished = 1, 1, 0
        while True:
            with self.lock:
                self.done += finished
                start = self.next
                finished = min(size, self.count - start, max(least, -(-(self.count - start) // (2 * self.threads))))
                self.next += finished
            if between:
                between()
            if not finished:
                return
            began = time.perf_counter()
            run(start, start + finished)
            rate = finished / max(time.perf_counter() - began, 1e-7)
            size = max(1, min(8 * size, int(rate * _CHUNK_SECONDS)))
            least = int(rate * _LEAST_CHUNK_SECONDS)

    def cancel(self) -> None:
        with self.lock:
            self.next = self.count


class _TimedKernel:
    """A kernel's code, and what an index cost when a thread last ran it alone.

    Threads share it without a lock. The cost only decides how work is divided, so any thread's figure will do.
    """

    def __init__(self, function: Native) -> None:
        self.function, self._seconds_each = function, math.inf

    def run_while_quick(self, job: int, count: int) -> int:
        """Runs the first indices on this thread, and all of them if that is quickest. Returns how many it ran."""
        if not 0 < count <= _MOST_ALONE:
            return 0
        done, seconds_each = 0, self._seconds_each
        if count * seconds_each > _ALONE_SECONDS:  # The figure may be out of date, so a short run checks it.
            done = max(1, int(_ALONE_SECONDS / 4 / seconds_each))
            self._run(job, 0, done)
            if done == count or (count - done) * self._seconds_each > _ALONE_SECONDS:
                return done
        self._run(job, done, count)
        return count

    def _run(self, job: int, start: int, stop: int) -> None:
        began = time.perf_counter()
        self.function(job, start, stop)
        self._seconds_each = (time.perf_counter() - began) / (stop - start)


class CpuBackend(HostBackend):
    name = "cpu"
    node_layout = BVH8
    unguided_samples = 8

    def __init__(self, threads: int | None = None) -> None:
        if threads is not None and (isinstance(threads, bool) or not isinstance(threads, int) or threads < 1):
            raise GpurtError(f"threads must be a whole number from 1 up, not {threads!r}")
        self.threads = min(1024, threads or available_threads())
        self.rays_per_second = 5e6 * self.threads
        self.batches, self.avx2 = simd() is not None, simd() == "avx2"
        self._timed: dict[tuple[Kernel, frozenset[Flag]], _TimedKernel] = {}

    @property
    def description(self) -> str:
        return f"cpu ({self.threads} thread{'s' * (self.threads > 1)})"

    def upload(self, array: Array) -> Memory:
        address = address_of(array)
        if not is_aligned(array, address):
            array = aligned(array)
            address = address_of(array)
        return Memory(address, array.shape, array.dtype, array)

    def empty(self, kind: Any, count: int) -> Memory:
        dtype = dtype_of(kind)
        raw = np.empty(count * dtype.itemsize + 64, np.uint8)
        address = address_of(raw)
        skipped = -address % 64
        return Memory(address + skipped, (count,), dtype, np.ndarray(count, dtype, raw, skipped))

    def prepare(self, kernel: Kernel, variant: Variant) -> None:
        native(kernel, self.flags(kernel, variant))

    def launch(
        self, kernel: Kernel, variant: Variant, job: Array, count: int, progress: Progress | None = None
    ) -> None:
        job = aligned(job)
        self._spread(functools.partial(native(kernel, self.flags(kernel, variant)), job.ctypes.data), count, progress)

    def bind(self, kernel: Kernel, variant: Variant, job: bytes) -> Launch:
        key = kernel, self.flags(kernel, variant)
        if (timed := self._timed.get(key)) is None:
            timed = self._timed[key] = _TimedKernel(native(*key))
        memory = self.empty(bool, len(job))
        memory.owner.data.cast("B")[:] = job
        return functools.partial(self._launch_timed, timed, memory)

    def _launch_timed(self, timed: _TimedKernel, job: Memory, count: int) -> None:
        done = timed.run_while_quick(job.address, count)
        if done < count:
            self._spread(lambda start, stop: timed.function(job.address, done + start, done + stop), count - done, None)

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

"""What every backend offers."""

from __future__ import annotations

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.flags import ALL_ACCELERATORS, Variant, features_of
from ..kernels.lang import AVX2, BATCHES, Flag, Kernel, dtype_of

Array = NDArray[Any]
Progress = Callable[[int], None]
"""Told how many more indices are done. It may raise, to stop the launch."""
Launch = Callable[[int], None]
"""Runs a kernel on its job for this many indices, and waits."""


def address_of(array: Array) -> int:
    """`array.ctypes.data`. For most arrays of numbers, the buffer protocol gives it in a quarter of the time."""
    if array.dtype.names is None:
        buffer: Any = array
        try:
            return ctypes.addressof(ctypes.c_char.from_buffer(buffer))
        except (TypeError, ValueError):  # It is read-only, strided or empty.
            pass
    return array.ctypes.data


def new_table(kind: Any, count: int) -> Array:
    """`count` zeroed rows of a record or a number, on a cache line."""
    dtype = dtype_of(kind)
    raw = np.zeros(count * dtype.itemsize + 64, np.uint8)
    return np.ndarray(count, dtype, raw, -address_of(raw) % 64)


def is_aligned(array: Array, address: int) -> bool:
    """Whether `array`, which is at this address, is contiguous and as aligned as kernels assume its rows are."""
    size = array.itemsize
    return array.flags.c_contiguous and (address % (size & -size) == 0 or address % 64 == 0)


def aligned(array: Array) -> Array:
    """`array` if it `is_aligned`, else a copy that is."""
    if is_aligned(array, address_of(array)):
        return array
    raw = np.empty(array.nbytes + 64, np.uint8)
    copy: Array = np.ndarray(array.shape, array.dtype, raw, -address_of(raw) % 64)
    copy[...] = array
    return copy


@dataclass(frozen=True, eq=False)
class Memory:
    """An array where kernels can reach it. `address` is good for as long as this object lives."""

    address: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    owner: Any


def _times(progress: Progress, factor: int, indices: int) -> None:
    progress(indices * factor)


class Backend(ABC):
    name: str
    node_layout: Flag
    """The layout of the BVH that its kernels traverse."""
    batches = False
    """Whether it runs kernels in their `batched` form."""
    avx2 = False
    """Whether those are compiled for AVX2."""
    samples_per_sweep = 256
    """The most samples that a pixel is given before the other pixels get theirs."""
    rays_per_second = float("inf")
    """A rough guess, by which to weigh the time of a build against that of tracing. Infinite if no build repays."""
    unguided_samples = float("inf")
    """The samples that a pixel takes before automatic guiding may start: about four times what learning costs."""
    fallback_reason: str | None = None
    """Why `auto` did not take CUDA."""
    leaves_gpu_unused = False
    """Whether it then warned that the machine has a GPU."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The backend and its hardware, for people."""

    @abstractmethod
    def upload(self, array: Array) -> Memory:
        """The caller leaves `array` unchanged from here on: a backend on the host does not copy it."""

    @abstractmethod
    def empty(self, kind: Any, count: int) -> Memory:
        """Rows that a kernel will write before any reads them."""

    def zeros(self, kind: Any, count: int) -> Memory:
        return self.upload(new_table(kind, count))

    @abstractmethod
    def download(self, memory: Memory) -> Array:
        """The contents, once all launches are done. On the host this is the memory itself."""

    @abstractmethod
    def receive(self, destination: Array) -> Memory:
        """Somewhere for a kernel to write what `collect` then puts in the contiguous array `destination`."""

    def collect(self, memory: Memory, destination: Array) -> None:
        contents = self.download(memory)
        if not np.may_share_memory(contents, destination):
            destination[...] = contents

    def overwrite(self, memory: Memory, first: int, rows: Array) -> None:
        """Replace the rows from `first` on."""
        self.collect(self.upload(rows), self.download(memory)[first : first + len(rows)])

    def copy_into(self, memory: Memory, rows: Memory) -> None:
        """Replace the first rows by these, which are on the backend already."""
        self.overwrite(memory, 0, self.download(rows))

    @abstractmethod
    def prepare(self, kernel: Kernel, variant: Variant) -> None:
        """Compile or load a kernel, so that its first launch takes no longer than the rest."""

    @abstractmethod
    def launch(
        self, kernel: Kernel, variant: Variant, job: Array, count: int, progress: Progress | None = None
    ) -> None:
        """Run indices 0 to `count` with `job`, a one-row table, and wait. Ctrl-C stops it between indices."""

    def bind(self, kernel: Kernel, variant: Variant, job: bytes) -> Launch:
        """`launch` with a packed job, to call once or often. It is for queries, which may have very few indices."""
        table = new_table(kernel.job, 1)
        table.view(np.uint8)[:] = np.frombuffer(job, np.uint8)
        return partial(self.launch, kernel, variant, table)

    def launch_with(self, kernel: Kernel, count: int, /, **fields: Any) -> None:
        """`launch` a kernel that has no features, on a job of these numbers, records and memories."""
        job = new_table(kernel.job, 1)
        for name, value in fields.items():
            job[name] = value.address if isinstance(value, Memory) else value
        self.launch(kernel, "mesh", job, count)

    def add_samples(
        self, kernel: Kernel, variant: Variant, job: Array, count: int, samples: range, done: Progress
    ) -> None:
        """Launch a render kernel for a range of samples. `done` is told how many more pixel samples were taken."""
        for first in samples[:: self.samples_per_sweep]:
            stop = min(samples.stop, first + self.samples_per_sweep)
            job["first_sample"], job["stop_sample"] = first, stop
            self.launch(kernel, variant, job, count, partial(_times, done, stop - first))

    def flags(self, kernel: Kernel, variant: Variant) -> frozenset[Flag]:
        """The flags to compile a kernel with. Only the default accelerator is traversed in batches."""
        features = features_of(kernel, variant)
        if not self.batches or ALL_ACCELERATORS in features:
            return features | {self.node_layout}
        return features | {self.node_layout, BATCHES, *[AVX2] * self.avx2}


class HostBackend(Backend):
    """A backend whose memory is NumPy's."""

    def empty(self, kind: Any, count: int) -> Memory:
        dtype = dtype_of(kind)
        raw = np.empty(count * dtype.itemsize + 64, np.uint8)
        return self.upload(np.ndarray(count, dtype, raw, -address_of(raw) % 64))

    def receive(self, destination: Array) -> Memory:
        return self.upload(destination)

    def collect(self, memory: Memory, destination: Array) -> None:
        if memory.owner is not destination:
            super().collect(memory, destination)

    def download(self, memory: Memory) -> Array:
        array: Array = memory.owner
        return array

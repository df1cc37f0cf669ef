"""The `numpy` backend: kernels as plain Python, with every access bounds-checked. For pdb, coverage and tiny images."""

from __future__ import annotations

import numpy as np

from ..kernels.flags import BVH8, Variant
from ..kernels.lang import BATCHES, Kernel, checked_record, register_array, running_with
from .base import Array, HostBackend, Memory, Progress, aligned
from .cubin import gpu_layout


class NumpyBackend(HostBackend):
    name = "numpy"

    def __init__(self, wide_nodes: bool = False) -> None:
        """With `wide_nodes` it runs the CPU's code, with BVH8 and batches, rather than the GPU's."""
        self.node_layout, self.batches = BVH8 if wide_nodes else gpu_layout(), wide_nodes

    @property
    def description(self) -> str:
        return "numpy (uncompiled)"

    def upload(self, array: Array) -> Memory:
        array = aligned(array)
        return Memory(register_array(array), array.shape, array.dtype, array)

    def prepare(self, kernel: Kernel, variant: Variant) -> None:
        """There is nothing to compile."""

    def launch(
        self, kernel: Kernel, variant: Variant, job: Array, count: int, progress: Progress | None = None
    ) -> None:
        record = checked_record(kernel.job, job)
        flags = self.flags(kernel, variant)
        batched = kernel.batched if BATCHES in flags else None
        step = 100 if batched else 1
        for start in range(0, count, step):
            stop = min(count, start + step)
            with running_with(flags), np.errstate(all="ignore"):
                batched(record, start, stop) if batched else kernel.function(record, start)
            if progress:
                progress(stop - start)

"""The `numpy` backend: kernels as plain Python, with every access bounds-checked. For pdb, coverage and tiny images."""

from __future__ import annotations

import numpy as np

from ..kernels.lang import Kernel, checked_record, register_array, running_with
from .base import Array, HostBackend, Memory, Progress, aligned


class NumpyBackend(HostBackend):
    name = "numpy"

    def __init__(self, wide_nodes: bool = False) -> None:
        self.wide_nodes = wide_nodes

    @property
    def description(self) -> str:
        return "numpy (uncompiled)"

    def upload(self, array: Array) -> Memory:
        array = aligned(array)
        return Memory(register_array(array), array.shape, array.dtype, array)

    def prepare(self, kernel: Kernel, variant: str) -> None:
        """There is nothing to compile."""

    def launch(self, kernel: Kernel, variant: str, job: Array, count: int, progress: Progress | None = None) -> None:
        record = checked_record(kernel.job, job)
        for index in range(count):
            with running_with(self.flags(variant)), np.errstate(all="ignore"):
                kernel.function(record, index)
            if progress:
                progress(1)

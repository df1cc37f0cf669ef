"""The CPU that kernels are compiled for."""

from __future__ import annotations

import functools
import os
from typing import NamedTuple

from ..errors import GpurtError


class Processor(NamedTuple):
    """As LLVM names them. `features` is like "+avx2,-sse4a"."""

    triple: str
    name: str
    features: str

    def has(self, *features: str) -> bool:
        return {f"+{feature}" for feature in features} <= set(self.features.split(","))

    @property
    def lacks_fma(self) -> bool:
        """As do x86 processors from before 2013, and the default ones of some virtual machines."""
        return "-fma" in self.features.split(",")

    def held_to_avx2(self) -> Processor:
        """Later instructions go too, so that the code is what a Skylake gets."""
        return Processor(self.triple, "skylake", "+avx2,+fma") if self.has("avx512f") else self


@functools.cache
def processor() -> Processor:
    """This one, held to AVX2 if `GPURT_SIMD` says so."""
    from llvmlite import binding

    limit = os.environ.get("GPURT_SIMD")
    if limit and limit != "avx2":
        raise GpurtError(f"GPURT_SIMD must be avx2 or not set, not {limit!r}")
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the processor's name then implies them.
        features = ""
    found = Processor(binding.get_process_triple(), binding.get_host_cpu_name(), features)
    return found.held_to_avx2() if limit else found


def simd() -> str | None:
    """The instructions that batches use: avx512 or avx2. With neither, rays go one at a time."""
    if processor().has("avx512f", "avx512vl", "avx512dq", "avx512bw"):
        return "avx512"
    return "avx2" if processor().has("avx2", "fma") else None

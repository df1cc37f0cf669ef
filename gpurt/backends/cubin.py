"""Kernels as PTX, and as cubins: machine code for one GPU architecture. None of this needs a GPU or a driver."""

from __future__ import annotations

import logging
import os
import re
import threading
from typing import NamedTuple

from ..errors import GpurtError
from ..kernels.flags import BVH2, CWBVH, Variant, features_of
from ..kernels.lang import Flag, Kernel
from .cache import cached, entry_name, stored
from .linker import link, linker_for

BLOCK_SIZE = 64
OLDEST_ARCHITECTURE = 60
GPU_LAYOUTS = {layout.name: layout for layout in (CWBVH, BVH2)}

log = logging.getLogger("gpurt")
_lock = threading.RLock()


class Cubin(NamedTuple):
    """Machine code, and what the assembler reports of it. The last three are in bytes."""

    code: bytes
    registers: int
    stack: int
    spill_stores: int
    spill_loads: int


def symbol_of(kernel: Kernel) -> str:
    return "gpurt_" + kernel.name.replace("-", "_")


def gpu_layout() -> Flag:
    """The node layout that `GPURT_GPU_LAYOUT` names, or else the CWBVH."""
    name = os.environ.get("GPURT_GPU_LAYOUT") or CWBVH.name
    if name not in GPU_LAYOUTS:
        raise GpurtError(f"GPURT_GPU_LAYOUT must be {' or '.join(GPU_LAYOUTS)}, not {name!r}")
    return GPU_LAYOUTS[name]


def _flags(kernel: Kernel, variant: Variant, layout: Flag | None) -> frozenset[Flag]:
    # A flag is false outside a kernel, so `or` would always take the default.
    return features_of(kernel, variant) | {gpu_layout() if layout is None else layout}


def _entry(kernel: Kernel, variant: Variant, layout: Flag | None, product: str) -> str:
    return entry_name(kernel, _flags(kernel, variant, layout), [product, str(BLOCK_SIZE)]) + ".device"


def ptx_of(kernel: Kernel, variant: Variant, layout: Flag | None = None) -> str:
    def build() -> bytes:
        from ..kernels.lang.compiler.ptx import compile_ptx

        log.info("compiling kernels for CUDA, which takes a few seconds each; later runs reuse them")
        return compile_ptx(kernel, _flags(kernel, variant, layout), symbol_of(kernel), BLOCK_SIZE).encode()

    with _lock:
        return cached(_entry(kernel, variant, layout, "ptx"), build).decode()


def _parsed(entry: bytes) -> Cubin:
    """An entry is the linker's name and report, a zero byte, and the code."""
    report, _, code = entry.partition(b"\0")
    figures = []
    for label in ("registers", "bytes stack frame", "bytes spill stores", "bytes spill loads"):
        found = re.findall(rf"(\d+) {label}", report.decode())
        figures.append(max(map(int, found), default=-1))
    return Cubin(code, *figures)


def cubin_of(kernel: Kernel, variant: Variant, architecture: int, layout: Flag | None = None) -> Cubin:
    """Link a kernel for an architecture, such as 86 for sm_86, and keep it in the cache."""
    heading = f"{linker_for(architecture).name}\n".encode()

    def build() -> bytes:
        report, code = link(ptx_of(kernel, variant, layout), architecture)
        return heading + report.encode() + b"\0" + code

    with _lock:
        name = _entry(kernel, variant, layout, f"sm_{architecture}")
        return _parsed(cached(name, build, is_current=lambda entry: entry.startswith(heading)))


def cached_cubin(kernel: Kernel, variant: Variant, architecture: int, layout: Flag | None = None) -> bytes | None:
    """The code that `cubin_of` left in the cache, whichever linker made it. No linker is loaded."""
    entry = stored(_entry(kernel, variant, layout, f"sm_{architecture}"))
    return entry and _parsed(entry).code

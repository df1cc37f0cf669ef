"""Kernels as PTX, and as machine code for one GPU architecture. None of this needs a GPU or a driver."""

from __future__ import annotations

import functools
import logging
import re
import threading
from typing import NamedTuple

from ..errors import GpurtError
from ..kernels.flags import VARIANTS
from ..kernels.lang import Kernel
from .cache import cached, entry_name

BLOCK_SIZE = 64
OLDEST_ARCHITECTURE = 75
INSTALL_HINT = "install gpurt's cuda12 or cuda13 extra, to match the CUDA version that nvidia-smi shows"

log = logging.getLogger("gpurt")
_lock = threading.RLock()


class Cubin(NamedTuple):
    """Machine code, and what ptxas reports of it. The last three are in bytes."""

    code: bytes
    registers: int
    stack: int
    spill_stores: int
    spill_loads: int


def symbol_of(kernel: Kernel) -> str:
    return "gpurt_" + kernel.name.replace("-", "_")


@functools.cache
def toolkit_versions() -> dict[str, str]:
    """The installed packages that make up the CUDA compiler and runtime."""
    import importlib.metadata

    pattern = re.compile(r"numba.cuda|cuda.bindings|cupy.*|nvidia.(nvjitlink|nvvm|cuda.nvcc|cuda.runtime).*", re.I)
    found = {
        package.name: package for package in importlib.metadata.distributions() if pattern.fullmatch(package.name or "")
    }
    return {name: found[name].version for name in sorted(found)}


def _entry(kernel: Kernel, variant: str, product: str) -> str:
    return entry_name(kernel, VARIANTS[variant], [product, str(BLOCK_SIZE), str(toolkit_versions())]) + ".device"


def ptx_of(kernel: Kernel, variant: str) -> str:
    def build() -> bytes:
        try:
            from ..kernels.lang.compiler.ptx import compile_ptx, load_compiler

            load_compiler()
        except Exception as error:  # Numba-CUDA reports a missing piece with errors of many types.
            raise GpurtError(f"the CUDA compiler does not load ({first_line(error)}); {INSTALL_HINT}") from error
        log.info("compiling kernels for CUDA, which takes a few seconds each; later runs reuse them")
        return compile_ptx(kernel, VARIANTS[variant], symbol_of(kernel), BLOCK_SIZE).encode()

    with _lock:
        return cached(_entry(kernel, variant, "ptx"), build).decode()


def cubin_of(kernel: Kernel, variant: str, architecture: int) -> Cubin:
    """`architecture` is 86 for sm_86. A driver older than the toolkit cannot compile our PTX, but does load this."""
    with _lock:
        stored = cached(
            _entry(kernel, variant, f"sm_{architecture}"), lambda: _link(ptx_of(kernel, variant), architecture)
        )
    report, _, code = stored.partition(b"\0")
    figures = []
    for label in ("registers", "bytes stack frame", "bytes spill stores", "bytes spill loads"):
        found = re.findall(rf"(\d+) {label}", report.decode())
        figures.append(max(map(int, found), default=-1))
    return Cubin(code, *figures)


def _harms_linker(version: tuple[int, ...], architecture: int) -> bool:
    """CUDA 12's nvJitLink must not be asked for an architecture past its newest.

    It refuses, but is left damaged: the process aborts in its next link for sm_100 or later.
    """
    return version < (13, 0) and architecture > (121 if version >= (12, 9) else 120)


def _link(ptx: str, architecture: int) -> bytes:
    """The linker's report, a zero byte, and the cubin."""
    try:
        from cuda.bindings import nvjitlink

        version = tuple(nvjitlink.version())
    except Exception as error:
        raise GpurtError(f"nvJitLink does not load ({first_line(error)}); {INSTALL_HINT}") from error
    unknown = GpurtError(f"this CUDA toolkit does not know sm_{architecture}; a newer one may")
    if _harms_linker(version, architecture):
        raise unknown
    options = [f"-arch=sm_{architecture}", "-Xptxas=-v", "-no-cache"]
    try:
        handle = nvjitlink.create(len(options), options)
    except nvjitlink.nvJitLinkError as error:
        raise unknown from error
    try:
        try:
            nvjitlink.add_data(handle, nvjitlink.InputType.PTX, ptx.encode(), len(ptx.encode()), "kernel")
            nvjitlink.complete(handle)
        except nvjitlink.nvJitLinkError as error:
            text = bytearray(nvjitlink.get_error_log_size(handle))
            nvjitlink.get_error_log(handle, text)
            raise GpurtError(f"linking for sm_{architecture} failed: {first_line(text.decode())}") from error
        report, code = (
            bytearray(nvjitlink.get_info_log_size(handle)),
            bytearray(nvjitlink.get_linked_cubin_size(handle)),
        )
        nvjitlink.get_info_log(handle, report)
        nvjitlink.get_linked_cubin(handle, code)
        return bytes(report).replace(b"\0", b"") + b"\0" + bytes(code)
    finally:
        nvjitlink.destroy(handle)


def first_line(error: object) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =\0")), type(error).__name__)

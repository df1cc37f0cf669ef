"""Kernels as machine code in this process. With a warm cache, Numba is never imported."""

from __future__ import annotations

import ctypes
import logging
import struct
import threading
from collections.abc import Callable
from typing import Any

from ..kernels.lang import AVX2, NO_FMA, Flag, Kernel
from ..kernels.lang.memory import cache
from .cache import cached, entry_name
from .processor import Processor, processor

Native = Callable[[int, int, int], None]
"""Runs indices `start` to `stop` of the job at an address, without the GIL. `start` must be less than `stop`."""

log = logging.getLogger("gpurt")
_SYMBOL = "gpurt_entry"
_SYMBOL_TABLE = 2
_lock = threading.Lock()
_engines: list[Any] = []  # They own the code.


def _calls_out(code: bytes) -> bool:
    """Whether an ELF object needs a symbol from elsewhere, such as the C library's floorf or memset."""
    if not code.startswith(b"\x7fELF"):
        return False
    (first,), (size, count) = struct.unpack_from("<Q", code, 0x28), struct.unpack_from("<HH", code, 0x3A)
    sections = (struct.unpack_from("<4xI16xQQ", code, first + size * index) for index in range(count))
    symbols = next(code[start : start + length] for kind, start, length in sections if kind == _SYMBOL_TABLE)
    return any(name and not section for name, section in struct.iter_unpack("<I2xH16x", symbols))


def _target_machine(chosen: Processor, is_near: bool = True) -> Any:
    """Near code cannot call out: its table of addresses would make llvmlite's memory manager abort the process."""
    from llvmlite import binding

    triple, name, features = chosen
    target = binding.Target.from_triple(triple)
    if is_near and triple.startswith("x86_64") and "linux" in triple:  # Constants then take no register to address.
        return target.create_target_machine(name, features, opt=3, reloc="pic", codemodel="small", jit=True)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


@cache
def _load(kernel: Kernel, flags: frozenset[Flag]) -> Native:
    from llvmlite import binding

    chosen = processor().held_to_avx2() if AVX2 in flags else processor()

    def build() -> bytes:
        from ..kernels.lang.compiler.native import compile_native

        log.info("compiling kernels for this CPU, which takes a few seconds; later runs reuse them")
        raised = flags | {NO_FMA} if chosen.lacks_fma else flags
        code = compile_native(kernel, raised, _target_machine(chosen), _SYMBOL)
        return compile_native(kernel, raised, _target_machine(chosen, False), _SYMBOL) if _calls_out(code) else code

    code = cached(entry_name(kernel, flags, [*chosen, "near"]) + ".native", build)
    # This memory manager keeps a kernel's code and constants together, within reach of each other.
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine(chosen), use_lmm=True)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int32, ctypes.c_int32)(engine.get_function_address(_SYMBOL))


def native(kernel: Kernel, flags: frozenset[Flag] = frozenset()) -> Native:
    with _lock:
        return _load(kernel, flags)

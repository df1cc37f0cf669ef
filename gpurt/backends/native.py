"""Kernels as machine code in this process. With a warm cache, Numba is never imported."""

from __future__ import annotations

import ctypes
import logging
import threading
from collections.abc import Callable
from typing import Any

from ..kernels.lang import AVX2, Flag, Kernel
from ..kernels.lang.memory import cache
from .cache import cached, entry_name
from .processor import Processor, processor

Native = Callable[[int, int, int], None]
"""Runs indices `start` to `stop` of the job at an address, without the GIL. `start` must be less than `stop`."""

log = logging.getLogger("gpurt")
_SYMBOL = "gpurt_entry"
_lock = threading.Lock()
_engines: list[Any] = []  # They own the code.


def _target_machine(chosen: Processor) -> Any:
    from llvmlite import binding

    triple, name, features = chosen
    target = binding.Target.from_triple(triple)
    if triple.startswith("x86_64") and "linux" in triple:  # Constants are then addressed without a register.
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
        return compile_native(kernel, flags, _target_machine(chosen), _SYMBOL)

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

"""A kernel as machine code for this CPU."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ..functions import Flag, Kernel
from .kinds import I8, I32
from .lowering import Program
from .optimiser import optimised, set_target
from .state import compiling


@contextlib.contextmanager
def _flushing_denormals(builder: Any) -> Iterator[None]:
    """Set the flush-to-zero modes. Idle lanes hold stale values, and a denormal in one would slow all sixteen."""
    signature, state = ir.FunctionType(ir.VoidType(), [I8.as_pointer()]), builder.alloca(I32)
    address = builder.bitcast(state, I8.as_pointer())
    save, restore = (ir.Function(builder.module, signature, f"llvm.x86.sse.{way}mxcsr") for way in ("st", "ld"))
    builder.call(save, [address])
    before = builder.load(state)
    builder.store(builder.or_(before, I32(0x8040)), state)
    builder.call(restore, [address])
    yield
    builder.store(before, state)
    builder.call(restore, [address])


def compile_native(kernel: Kernel, flags: frozenset[Flag], machine: Any, symbol: str) -> bytes:
    """An object file that defines `void symbol(job *, int32 start, int32 stop)`. `start` is less than `stop`."""
    with compiling(flags):
        program = Program(kernel, cuda=False)
    entry = ir.Function(program.module, ir.FunctionType(ir.VoidType(), [I8.as_pointer(), I32, I32]), symbol)
    entry.attributes.add("nounwind")
    job, start, stop = entry.args
    job.add_attribute("noalias")
    builder = ir.IRBuilder(entry.append_basic_block())
    if program.is_batched:
        with _flushing_denormals(builder) if machine.triple.startswith("x86") else contextlib.nullcontext():
            builder.call(program.body, [job, start, stop])
    else:
        with cgutils.for_range(builder, stop, start) as loop:
            builder.call(program.body, [job, loop.index])
    builder.ret_void()
    set_target(program.module, machine)
    return bytes(machine.emit_object(optimised(str(program.module), machine)))

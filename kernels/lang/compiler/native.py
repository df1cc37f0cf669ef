"""A kernel as machine code for this CPU."""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock

from ..functions import Flag, Kernel, running_with
from .kinds import I8, I32
from .lowering import Program


def compile_native(kernel: Kernel, flags: frozenset[Flag], machine: Any, symbol: str) -> bytes:
    """An object file that defines `void symbol(job *, int32 start, int32 stop)`. `start` is less than `stop`."""
    with global_compiler_lock, running_with(flags):
        program = Program(kernel, cuda=False)
    entry = ir.Function(program.module, ir.FunctionType(ir.VoidType(), [I8.as_pointer(), I32, I32]), symbol)
    entry.attributes.add("nounwind")
    job, start, stop = entry.args
    job.add_attribute("noalias")
    first, loop, done = (entry.append_basic_block() for _ in range(3))
    ir.IRBuilder(first).branch(loop)
    builder = ir.IRBuilder(loop)
    index = builder.phi(I32)
    builder.call(program.body, [job, index])
    following = builder.add(index, I32(1))
    index.add_incoming(start, first)
    index.add_incoming(following, loop)
    builder.cbranch(builder.icmp_signed("<", following, stop), loop, done)
    ir.IRBuilder(done).ret_void()

    program.module.triple, program.module.data_layout = machine.triple, str(machine.target_data)
    module = binding.parse_assembly(str(program.module))
    module.verify()
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.loop_unrolling = tuning.slp_vectorization = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))

"""A kernel as PTX, made by the NVPTX target of llvmlite's LLVM. It needs no GPU and nothing from NVIDIA."""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir

from ..functions import Flag, Kernel
from ..memory import dtype_of
from .kinds import I8, I32
from .lowering import Program
from .optimiser import optimised, set_target
from .state import compiling

TRIPLE = "nvptx64-nvidia-cuda"
ARCHITECTURE, PTX_VERSION = "sm_60", "+ptx50"
"""The oldest GPUs that gpurt supports, and the first PTX that knows them. Later GPUs and drivers take it too."""
REGISTERS_PER_MULTIPROCESSOR = 65536
BLOCKS_PER_MULTIPROCESSOR = 16
"""The most that every supported GPU can hold at once."""


def _target_machine() -> Any:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    return binding.Target.from_triple(TRIPLE).create_target_machine(ARCHITECTURE, PTX_VERSION, opt=3)


def _add_entry(program: Program, job_type: Any, symbol: str, block_size: int) -> Any:
    module = program.module
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [job_type.as_pointer(), I32, I32]), symbol)
    entry.calling_convention = "ptx_kernel"
    job, start, stop = entry.args
    job.name = "job"
    builder = ir.IRBuilder(entry.append_basic_block())
    block, thread = (
        builder.call(ir.Function(module, ir.FunctionType(I32, []), f"llvm.nvvm.read.ptx.sreg.{name}.x"), [])
        for name in ("ctaid", "tid")
    )
    index = builder.add(start, builder.add(builder.mul(block, I32(block_size)), thread))
    with builder.if_then(builder.icmp_unsigned("<", index, stop)):
        builder.call(program.body, [builder.bitcast(job, I8.as_pointer()), index])
    builder.ret_void()
    return entry


def _with_read_only_loads(ptx: str) -> str:
    """Send loads from tables through the GPU's read-only cache.

    LLVM does that for a load that is marked invariant, but its optimiser drops the mark from each load that it splits
    or merges. It never drops an address space. So tables are given the constant one, which is renamed here.
    """
    return ptx.replace("ld.const.", "ld.global.nc.")


def compile_ptx(kernel: Kernel, flags: frozenset[Flag], symbol: str, block_size: int) -> str:
    """PTX that defines `symbol(job, int32 start, int32 stop)`, which runs one thread for each index."""
    with compiling(flags):
        program = Program(kernel, cuda=True)
    job_type = ir.LiteralStructType([ir.ArrayType(I8, dtype_of(kernel.job).itemsize)])
    entry = _add_entry(program, job_type, symbol, block_size)

    # Launch bounds: asking for room for this many blocks is what holds a thread to `kernel.registers`.
    blocks = min(REGISTERS_PER_MULTIPROCESSOR // (kernel.registers * block_size), BLOCKS_PER_MULTIPROCESSOR)
    for name, value in {"kernel": 1, "maxntidx": block_size, "minctasm": blocks}.items():
        program.module.add_named_metadata("nvvm.annotations", [entry, name, I32(value)])

    machine = _target_machine()
    set_target(program.module, machine)
    # Passed by value, the job is read from the constant bank and takes no register.
    text = str(program.module).replace(' %"job", i32', f' byval({job_type}) align 16 %"job", i32', 1)
    return _with_read_only_loads(machine.emit_assembly(optimised(text, machine)))

"""A kernel as PTX. This is the only module that touches Numba-CUDA, and it needs no GPU."""

from __future__ import annotations

from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.cuda.cudadrv import nvvm

from ..functions import Flag, Kernel, running_with
from ..memory import dtype_of
from .kinds import I8, I32
from .lowering import Program

REGISTERS_PER_MULTIPROCESSOR = 65536
OLDEST_ARCHITECTURE = 75


def load_compiler() -> None:
    """Raises if libNVVM cannot be found."""
    nvvm.NVVM()


def compile_ptx(kernel: Kernel, flags: frozenset[Flag], symbol: str, block_size: int) -> str:
    """PTX for sm_75 and later that defines `symbol(job, int32 start, int32 stop)`, one thread an index."""
    with global_compiler_lock, running_with(flags):
        program = Program(kernel, cuda=True)
    module = program.module
    job_type = ir.LiteralStructType([ir.ArrayType(I8, dtype_of(kernel.job).itemsize)])
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [job_type.as_pointer(), I32, I32]), symbol)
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

    module.triple, module.data_layout = "nvptx64-nvidia-cuda", nvvm.NVVM().data_layout
    nvvm.add_ir_version(module)
    nvvm.set_cuda_kernel(entry)
    # Sixteen blocks of 64 threads are the most that a multiprocessor of sm_75 holds.
    blocks = min(REGISTERS_PER_MULTIPROCESSOR // (kernel.registers * block_size), 1024 // block_size)
    nvvm.set_launch_bounds(entry, (block_size, blocks))
    # llvmlite spells `byval` as later LLVMs do. By value, the job is read from the constant bank and takes no register.
    text = str(module).replace('* %"job", i32', '* byval align 16 %"job", i32', 1)
    options = {"arch": f"compute_{OLDEST_ARCHITECTURE}", "opt": 3, "prec_div": False, "fma": True}
    return bytes(nvvm.compile_ir(text, **options)).decode().rstrip("\0")

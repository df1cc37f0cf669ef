"""The PTX runner fails where a GPU would, and the stand-in offers only what CuPy does."""

import inspect
import re

import needs
import numpy as np
import pytest
from gpu import stand_in
from gpu.machine import Allocation, DeviceFault, Machine
from gpu.translate import UnknownInstruction

TEMPLATE = """
.version 8.0
.target sm_75
.address_size 64
.visible .entry trial(
.param .u64 trial_param_0
)
.maxntid 64, 1, 1
{
.local .align 16 .b8 __local_depot0[32];
.reg .pred %p<2>;
.reg .f32 %f<6>;
.reg .b32 %r<3>;
.reg .b64 %rd<3>;
ld.param.u64 %rd1, [trial_param_0];
BODY
ret;
}
"""
DOUBLE = "ld.global.f32 %f1, [%rd1];\nadd.f32 %f2, %f1, %f1;\nst.global.f32 [%rd1+4], %f2;"


@pytest.fixture
def machine():
    needs.ptx_runner()
    return Machine()


def run(machine, body, address, block=1):
    machine.launch(TEMPLATE.replace("BODY", body), 1, block, [np.uint64(address).tobytes()])


def floats(machine, *values):
    memory = Allocation(machine, 4 * len(values))
    memory.bytes.view("f4")[:] = values
    return memory


def test_it_runs_a_kernel(machine):
    memory = floats(machine, 1.5, 0)
    run(machine, DOUBLE, memory.address)
    assert memory.bytes.view("f4").tolist() == [1.5, 3]


@pytest.mark.parametrize(
    "line",
    [
        "sin.approx.f32 %f1, %f1;",
        "add.sat.f32 %f1, %f1, %f1;",
        "ld.shared.f32 %f1, [%rd1];",
        "bar.sync 0;",
        "mov.u32 %r1, %laneid;",
        ".shared .b8 x[4];",
    ],
)
def test_an_unknown_instruction_fails(machine, line):
    with pytest.raises(UnknownInstruction, match=re.escape(line)):
        run(machine, line, 0)


@pytest.mark.parametrize(
    "line",
    [
        "ld.global.f32 %f1, [%rd1+2];",
        "ld.global.nc.v4.f32 {%f1, %f2, %f3, %f4}, [%rd1+8];",
        "st.local.u64 [__local_depot0+4], %rd1;",
    ],
)
def test_a_misaligned_access_fails(machine, line):
    memory = floats(machine, *range(8))
    with pytest.raises(DeviceFault, match="misaligned"):
        run(machine, line, memory.address)


def test_an_access_outside_an_allocation_fails(machine):
    short, host, freed = floats(machine, 1), np.ones(4, "f4"), floats(machine, 1, 2).address
    for address in (short.address, short.address - 4, host.ctypes.data, freed, 0):
        with pytest.raises(DeviceFault, match="outside any allocation"):
            run(machine, DOUBLE, address)
    with pytest.raises(DeviceFault, match="outside any allocation"):
        run(machine, "st.local.u32 [__local_depot0+32], %r1;", 0)


@pytest.mark.parametrize("arguments", [[], [bytes(4)], [bytes(8), bytes(4)]])
def test_arguments_must_match_the_parameters(machine, arguments):
    with pytest.raises(DeviceFault, match=r"takes arguments of \[8\] bytes"):
        machine.launch(TEMPLATE.replace("BODY", ""), 1, 1, arguments)


def test_a_block_must_keep_to_the_launch_bounds(machine):
    with pytest.raises(DeviceFault, match="cannot run"):
        run(machine, "", 0, block=65)


def test_fresh_memory_holds_garbage():
    assert stand_in.Cupy().empty(64, np.uint8).get().all()


@pytest.mark.parametrize(("mode", "sloppy", "fused"), [("", True, True), ("", False, False), (".rn", True, False)])
def test_only_unmarked_multiplies_fuse_and_only_when_asked(machine, mode, sloppy, fused):
    memory, machine.sloppy = floats(machine, 1 + 2**-12, 1 + 2**-11), sloppy
    body = f"ld.global.v2.f32 {{%f1, %f2}}, [%rd1];\nmul{mode}.f32 %f3, %f1, %f1;\n"
    body += f"sub{mode}.f32 %f4, %f2, %f3;\nst.global.f32 [%rd1], %f4;"
    run(machine, body, memory.address)
    assert memory.bytes.view("f4")[0] == -(2**-24) * fused


def test_it_counts_what_a_warp_must_run(machine):
    """Thread n loops n + 1 times over 3 instructions, so the warp loops 32 times."""
    machine.profile = True
    run(
        machine,
        "mov.u32 %r1, %tid.x;\n$L_again:\nadd.s32 %r1, %r1, -1;\nsetp.ge.s32 %p1, %r1, 0;\n@%p1 bra $L_again;",
        0,
        32,
    )
    assert machine.counts["instructions"] == 3 * sum(range(1, 33)) + 32
    assert machine.counts["warp_instructions"] == 3 * 32 + 1


def parameter_names(function):
    """Cython's functions carry their signature in the first line of their documentation."""
    try:
        return [name for name in inspect.signature(function).parameters if name != "self"]
    except ValueError:
        listed = re.search(r"\((.*)\)", function.__doc__.splitlines()[0])[1]
        return [part.partition("=")[0].split()[-1] for part in listed.split(",") if part and part != "self"]


def test_the_stand_in_offers_only_what_cupy_has():
    cupy, ours = needs.package("cupy"), stand_in.Cupy()
    for path in ("cuda", "cuda.runtime", "cuda.driver", "cuda.memory"):
        real, fake = cupy, ours
        for name in path.split("."):
            real, fake = getattr(real, name), getattr(fake, name)
        assert not [name for name in vars(fake) if not hasattr(real, name)]
    for real, fake in [
        (cupy.empty, ours.empty),
        (cupy.ndarray.set, stand_in.ndarray.set),
        (cupy.ndarray.get, stand_in.ndarray.get),
        (cupy.cuda.MemoryPointer.memset_async, stand_in.MemoryPointer.memset_async),
        (cupy.cuda.get_current_stream, ours.cuda.get_current_stream),
    ]:
        assert parameter_names(real)[: len(parameter_names(fake))] == parameter_names(fake)
    assert "path=None" in cupy.RawModule.__doc__ and "cubin" in cupy.RawModule.__doc__
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError) and issubclass(
        cupy.cuda.driver.CUDADriverError, RuntimeError
    )

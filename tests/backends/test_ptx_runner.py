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


def word(value):
    """The 32 bits of a float or an integer."""
    return int(np.float32(value).view("u4")) if isinstance(value, float) else value % 2**32


@pytest.mark.parametrize(
    ("op", "operands", "expected"),
    [
        ("rcp.approx.ftz.f32", (4.0,), 0.25),
        ("rcp.approx.ftz.f32", (2.0**-127,), np.inf),
        ("rcp.approx.ftz.f32", (2.0**127,), 0.0),
        ("sqrt.approx.ftz.f32", (2.0**-126,), 2.0**-63),
        ("sqrt.approx.ftz.f32", (2.0**-128,), 0.0),
        ("rsqrt.approx.ftz.f32", (16.0,), 0.25),
        ("div.approx.f32", (2.0**127, 2.0**126), 2.0),
        ("div.approx.f32", (2.0**127, 2.0**127), 0.0),
        ("copysign.f32", (-0.0, 3.0), -3.0),
        ("copysign.f32", (2.0, -3.0), 3.0),
        ("bfind.u32", (0,), 0xFFFFFFFF),
        ("bfind.u32", (1,), 0),
        ("bfind.u32", (0x80000400,), 31),
    ],
)
def test_an_instruction_does_what_the_specification_says(machine, op, operands, expected):
    memory = floats(machine, 0)
    listed = ", ".join(f"0f{word(value):08X}" if isinstance(value, float) else str(value) for value in operands)
    run(machine, f"{op} %r1, {listed};\nst.global.b32 [%rd1], %r1;", memory.address)
    assert memory.bytes.view("u4")[0] == word(expected)


@pytest.mark.parametrize(("register", "expected"), [("nctaid.x", 3), ("nctaid.y", 1), ("ctaid.y", 0), ("ctaid.z", 0)])
def test_each_block_knows_the_grid(machine, register, expected):
    memory = floats(machine, 9, 9, 9)
    body = OWN_WORD.replace("%tid", "%ctaid") + f"mov.u32 %r2, %{register};\nst.global.u32 [%rd2], %r2;"
    machine.launch(TEMPLATE.replace("BODY", body), 3, 1, [np.uint64(memory.address).tobytes()])
    assert memory.bytes.view("u4").tolist() == [expected] * 3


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


OWN_WORD = "mov.u32 %r1, %tid.x;\nmul.wide.u32 %rd2, %r1, 4;\nadd.s64 %rd2, %rd1, %rd2;\n"


@pytest.mark.parametrize(
    "body",
    [
        "st.global.u32 [%rd1], %r1;",
        OWN_WORD + "ld.global.u32 %r2, [%rd2+4];\nst.global.u32 [%rd2], %r2;",
        OWN_WORD + "st.global.u8 [%rd2+4], %r1;\nld.global.u32 %r2, [%rd2];",
        "atom.global.add.u32 %r1, [%rd1], 1;\nld.global.u32 %r2, [%rd1];",
    ],
    ids=["two writes", "a neighbour's word", "one byte of it", "a plain read of a counter"],
)
def test_a_race_fails(machine, body):
    memory = floats(machine, *range(4))
    run(machine, body, memory.address, block=1)
    with pytest.raises(DeviceFault, match="a race between two threads"):
        run(machine, body, memory.address, block=2)


def test_threads_may_share_what_they_only_read_or_change_atomically(machine):
    memory = floats(machine, 0, 7)
    run(machine, "ld.global.u32 %r2, [%rd1+4];\natom.global.add.u32 %r1, [%rd1], 1;", memory.address, block=64)
    assert memory.bytes.view("u4")[0] == 64


def test_memory_in_the_read_only_cache_may_not_change(machine):
    memory = floats(machine, 1, 2)
    with pytest.raises(DeviceFault, match="read-only cache"):
        run(machine, "ld.global.nc.u32 %r1, [%rd1];\nst.global.u32 [%rd1], %r1;", memory.address)


def test_each_launch_runs_its_threads_in_another_order(machine):
    """Each thread draws a ticket from a counter."""
    body, orders = OWN_WORD + "atom.global.add.u32 %r2, [%rd1], 1;\nst.global.u32 [%rd2+4], %r2;", set()
    for _ in range(3):
        memory = floats(machine, *[0] * 65)
        run(machine, body, memory.address, block=64)
        orders.add(tuple(memory.bytes.view("u4")[1:].tolist()))
    assert len(orders - {tuple(range(64))}) == 3 and all(sorted(order) == list(range(64)) for order in orders)


def test_it_refuses_the_output_of_nvidias_compilers(machine):
    with pytest.raises(UnknownInstruction, match="NVIDIA's compilers"):
        machine.launch("// Generated by NVIDIA" + TEMPLATE.replace("BODY", ""), 1, 1, [bytes(8)])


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
    assert machine.counts["warp_instructions"] == machine.counts["lockstep_instructions"] == 3 * 32 + 1


def test_in_lockstep_threads_wait_for_each_other_in_every_turn_of_a_loop(machine):
    """In 8 turns, two threads take turns at a block of 2 instructions. Each runs it 4 times, and the warp 8."""
    body = """mov.u32 %r1, %tid.x;\nmov.u32 %r2, 0;\nbra.uni $L_turn;
        $L_mine:\nadd.f32 %f1, %f1, %f1;\nbra.uni $L_next;
        $L_turn:\nxor.b32 %r1, %r1, 1;\nsetp.eq.s32 %p1, %r1, 0;\n@%p1 bra $L_mine;
        $L_next:\nadd.s32 %r2, %r2, 1;\nsetp.lt.s32 %p1, %r2, 8;\n@%p1 bra $L_turn;"""
    machine.profile = True
    run(machine, body, 0, 2)
    assert machine.counts["warp_instructions"] == 2 + 8 * 6 + 4 * 2
    assert machine.counts["lockstep_instructions"] == 2 + 8 * 6 + 8 * 2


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
        (cupy.cuda.Module.load, stand_in.Module.load),
        (cupy.cuda.Module.get_function, stand_in.Module.get_function),
    ]:
        assert parameter_names(real)[: len(parameter_names(fake))] == parameter_names(fake)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError) and issubclass(
        cupy.cuda.driver.CUDADriverError, RuntimeError
    )

"""The cuda backend's host side, and the code that it makes for real GPUs."""

import os
import re
import subprocess
import sys

import needs
import numpy as np
import pytest
from gpu import stand_in

import gpurt
from gpurt.backends import cuda as cuda_module
from gpurt.backends.cubin import cubin_of, ptx_of
from gpurt.cli import main
from gpurt.kernels.entries import GUIDED_PATH, INTEGRATORS, KERNELS, PHOTONS, variants_of
from gpurt.kernels.queries import INTERSECT, OCCLUDED

PATH = INTEGRATORS["path"]
PATH_SPILL_BYTES = 900
"""The most that the mesh path kernel may spill on sm_86, in stores and in loads. See docs/performance.md."""
NO_DRIVER = "cudaErrorInsufficientDriver: CUDA driver version is insufficient for CUDA runtime version"


@pytest.fixture(autouse=True)
def _toolchain():
    needs.cuda_compiler()
    needs.program("gcc")


@pytest.mark.parametrize(
    ("kernel", "variant"), [pytest.param(k, v, id=f"{k.name}-{v}") for k in KERNELS for v in variants_of(k)]
)
def test_every_kernel_links_for_sm_86(kernel, variant):
    cubin = cubin_of(kernel, variant, 86)
    assert cubin.code.startswith(b"\x7fELF") and 0 < cubin.registers <= kernel.registers
    assert kernel not in (*INTEGRATORS.values(), GUIDED_PATH, PHOTONS) or ".f64" not in ptx_of(kernel, variant)


@pytest.mark.parametrize("architecture", [75, 80, 89, 90, 100, 120])
def test_the_mesh_variant_links_for_every_architecture(architecture):
    for kernel in KERNELS:
        assert "mesh" not in variants_of(kernel) or cubin_of(kernel, "mesh", architecture).code.startswith(b"\x7fELF")


AFTER_A_REFUSAL = """
import sys
from gpurt.cli import main
print([main(["compile", "--kernel", "probe", "--arch", arch]) for arch in sys.argv[1:]])
"""


@pytest.mark.parametrize("unknown", ["sm_99", "sm_122", "sm_990"])
def test_an_unknown_architecture_does_no_harm_to_later_links(unknown, tmp_path):
    """In a process and a cache of its own: the harm is an abort, in a link that must really happen."""
    command = [sys.executable, "-c", AFTER_A_REFUSAL, unknown, "sm_100", "sm_120"]
    environment = {**os.environ, "GPURT_CACHE": str(tmp_path / "cache")}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.endswith("[2, 0, 0]\n"), done.stderr
    assert unknown in done.stderr and "Internal error" not in done.stderr


def test_the_path_kernel_keeps_to_its_registers_and_spills():
    cubin, ptx = cubin_of(PATH, "mesh", 86), ptx_of(PATH, "mesh")
    threads, blocks = (int(re.search(rf"\.{name} (\d+)", ptx)[1]) for name in ("maxntid", "minnctapersm"))
    assert cubin.registers <= 128 == 65536 // (threads * blocks)
    assert 0 <= max(cubin.spill_stores, cubin.spill_loads) <= PATH_SPILL_BYTES


@pytest.mark.parametrize("kernel", [INTERSECT, OCCLUDED], ids=lambda kernel: kernel.name)
def test_the_query_kernels_spill_nothing(kernel):
    cubin = cubin_of(kernel, "mesh", 86)
    assert cubin.spill_stores == cubin.spill_loads == 0


@pytest.mark.parametrize("kernel", [PATH, INTERSECT, OCCLUDED], ids=lambda kernel: kernel.name)
@pytest.mark.parametrize("table", ["pair_nodes", "triangles"])
def test_nodes_and_triangles_come_by_128_bit_read_only_loads(kernel, table):
    """Follow the table's address from the job's parameter to the loads that use it."""
    ptx, job = ptx_of(kernel, "mesh"), gpurt.kernels.lang.dtype_of(kernel.job)
    offset, bases = job["world"].fields[table][1], set()
    for vector, registers, at in re.findall(r"ld\.param(\.v2)?\.[ub]64\s+\{?([^}\[]+)\}?,\s+\[\S+?\+(\d+)\]", ptx):
        bases |= {
            name
            for index, name in enumerate(registers.split(", "))
            if int(at) + 8 * index == offset and (vector or not index)
        }
    steps = re.findall(r"(?:add\.s64|mov\.[ub]64|cvta\.to\.global\.u64)\s+(%\w+), ([^;]+);", ptx)
    while fresh := {target for target, sources in steps if bases & set(sources.split(", "))} - bases:
        bases |= fresh
    loads = [op for op, base in re.findall(r"(ld\.\S+)\s[^;]*\[(%\w+)", ptx) if base in bases]
    assert len(loads) >= 3 and all(re.fullmatch(r"ld\.global\.nc\.(v4\.[fub]32|v2\.[ub]64)", op) for op in loads), loads


def cornell(backend, **options):
    return gpurt.Tracer(gpurt.load("cornell"), backend, **options)


def test_tables_stay_on_the_device_and_a_render_leaves_nothing_there(monkeypatch):
    backend = stand_in.runner_backend()
    tracer, sent = cornell(backend), []
    tracer.render(size=(8, 8), spp=1)
    held = backend.cupy.machine.used
    monkeypatch.setattr(stand_in.ndarray, "set", lambda self, array, stream=None: sent.append(array))
    tracer.render(size=(8, 8), spp=1, camera=gpurt.Camera.look_at((0, 1, 2), (0, 0, 0)))
    assert not sent and backend.cupy.machine.used == held


def test_launches_shrink_to_fit_their_time_and_can_be_interrupted(monkeypatch):
    backend, shares = stand_in.runner_backend(), []
    monkeypatch.setattr(cuda_module, "LAUNCH_SECONDS", 1e-9)
    tracer, options = cornell(backend), {"size": (192, 128), "spp": 1, "max_bounces": 0}
    frame = tracer.render(progress=shares.append, **options)
    assert [threads for name, _, threads in backend.cupy.launches if name == "gpurt_path"] == [16384, 4096, 4096]
    assert shares == pytest.approx([0, 2 / 3, 5 / 6, 1])
    np.testing.assert_allclose(frame.color, cornell("cpu").render(**options).color)

    def interrupt(share):
        if share > 0:
            raise KeyboardInterrupt

    backend.cupy.launches.clear()
    with pytest.raises(KeyboardInterrupt):
        tracer.render(progress=interrupt, **options)
    assert len(backend.cupy.launches) == 1


def test_a_chosen_device_gets_its_own_cubin_and_the_current_one_is_left_alone():
    with stand_in.installed(stand_in.Cupy(gpus=(86, 75))) as cupy:
        assert cornell("cuda", device=1).occluded((0, 1, 0), (0, -1, 0))
        assert {device for _, device, _ in cupy.launches} == {1} and cupy.cuda.runtime.getDevice() == 0
        with pytest.raises(gpurt.GpurtError, match="no GPU 2: this machine has 2"):
            cornell("auto", device=2)


def test_out_of_memory_says_what_was_needed_and_what_was_free():
    tracer = cornell(stand_in.runner_backend(memory=8 * 2**20))
    with pytest.raises(gpurt.GpurtError, match=r"32\.0 MiB more is needed.* 8\.0 MiB free of 8\.0"):
        tracer.render(size=(1024, 1024))
    assert tracer.render(size=(4, 4), spp=1).color.any()


@pytest.mark.parametrize(
    ("cupy", "reason"),
    [
        (None, "CuPy is not installed"),
        (stand_in.Cupy(error=NO_DRIVER), "no NVIDIA driver"),
        (stand_in.Cupy(gpus=()), "no GPU is visible"),
        (stand_in.Cupy(gpus=(61,)), "needs sm_75 or later"),
        (stand_in.Cupy(gpus=(990,)), "does not know sm_990"),
        (stand_in.Cupy(memory=0), "out of GPU memory"),
    ],
)
def test_auto_falls_back_and_says_why_where_cuda_is_an_error(cupy, reason, capsys, tmp_path):
    command = ["render", "cornell", "--size", "4x4", "--spp", "1", "-o", str(tmp_path / "out.png")]
    with stand_in.installed(cupy):
        assert main([*command, "--backend", "cuda"]) == 2
        (line,) = [line for line in capsys.readouterr().err.splitlines() if "compiling" not in line]
        assert reason in line and not list(tmp_path.iterdir())
        assert main(command) == 0
        assert re.search(f"using the CPU, as .*{reason}(.|\n)* on cpu", capsys.readouterr().err)


def test_auto_takes_cuda_where_it_works():
    with stand_in.installed(stand_in.Cupy()):
        tracer = cornell("auto")
    assert (tracer.backend, tracer.fallback_reason, tracer.render(size=(2, 2), spp=1).stats.backend) == (
        "cuda",
        None,
        "cuda",
    )


def test_compile_writes_and_reports_each_kernel(tmp_path, capsys):
    assert main(["compile", "--arch", "sm_86", "--variant", "mesh", "-o", str(tmp_path / "out")]) == 0
    cubin = cubin_of(PATH, "mesh", 86)
    assert re.search(
        rf"path-mesh +{cubin.registers} +{cubin.spill_stores} +{cubin.spill_loads} +{cubin.stack}\n",
        capsys.readouterr().out,
    )
    assert (tmp_path / "out/path-mesh.cubin").read_bytes() == cubin.code
    assert ".entry gpurt_path" in (tmp_path / "out/path-mesh.ptx").read_text()
    assert (
        main(["compile", "--arch", "sm_50"]) == main(["compile", "--arch", "sm_990", "-o", str(tmp_path / "no")]) == 2
    )


def test_doctor_compares_the_backends_and_notices_a_wrong_picture(capsys, monkeypatch):
    with stand_in.installed(stand_in.Cupy()):
        assert main(["doctor"]) == 0
        assert re.search(r"ok +cuda .*pixels match", capsys.readouterr().out)
        monkeypatch.setattr(stand_in.MemoryPointer, "memset_async", lambda *_: None)
        with np.errstate(all="ignore"):
            assert main(["doctor"]) == 1
        assert re.search(r"FAILED +cuda", capsys.readouterr().out)


def test_doctor_gives_a_remedy_for_what_is_missing(capsys):
    with stand_in.installed(None):
        assert main(["doctor"]) == 0
    assert re.search(r"missing +gpu +CuPy is not installed.*\n +remedy: .*cuda12 or cuda13", capsys.readouterr().out)

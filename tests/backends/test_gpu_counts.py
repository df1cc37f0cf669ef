"""Budgets for what the GPU's kernels do for each ray in small scenes, so that no feature erodes them unnoticed.

Each is the count when it was set, and 3% more for other versions of LLVM. Lower one when its count falls.
"""

import needs
import numpy as np
import pytest
from gpu.counting import counting_backend, counts_of
from reference import icosphere

import gpurt
from gpurt.backends.cubin import cubin_of
from gpurt.kernels.entries import INTEGRATORS
from gpurt.kernels.flags import BVH2, CWBVH
from gpurt.kernels.queries import INTERSECT, OCCLUDED

BUDGETS = {
    "intersect": (2671, 789, 106, 6326),
    "occluded": (1972, 546, 86, 5028),
    "instances": (2112, 658, 158, 7776),
    "path": (1648, 475, 145, 4449),
}
"""Instructions, global bytes, local bytes, and instructions in lockstep."""


def cave():
    """A bumpy ball of 5,120 triangles. The rays start inside it, near the wall."""
    rng, scene, (vertices, faces) = np.random.default_rng(0), gpurt.Scene(), icosphere(4)
    scene.add(gpurt.Mesh(vertices * (1 + 0.1 * np.sin(7 * vertices).prod(axis=1, keepdims=True)), faces))
    return scene, vertices[:1024].astype("f4") * 0.85, rng.normal(size=(1024, 3)).astype("f4")


def balls_on_a_vast_floor():
    rng, scene, mesh = np.random.default_rng(0), gpurt.Scene(), gpurt.Mesh(*icosphere(1))
    for x, z in rng.uniform(-20, 20, (100, 2)):
        scene.add(mesh, transform=gpurt.translate((x, 1, z)))
    scene.add(gpurt.Rectangle((-1e5, 0, 1e5), (2e5, 0, 0), (0, 0, -2e5)))
    return scene, rng.uniform((-20, 0, -20), (20, 2, 20), (1024, 3)), rng.normal(size=(1024, 3)) * (1, 0.2, 1)


def measure(job, layout=CWBVH):
    needs.ptx_runner()
    backend = counting_backend(layout)
    if job == "path":
        tracer = gpurt.Tracer(gpurt.load("cornell"), backend)
        return counts_of(backend.cupy.machine, lambda: tracer.render(size=(16, 16), spp=16).stats.total_rays)
    scene, origins, directions = balls_on_a_vast_floor() if job == "instances" else cave()
    tracer = gpurt.Tracer(scene, backend)
    if job == "intersect":
        return counts_of(backend.cupy.machine, lambda: len(tracer.intersect(origins, directions, fields=["t"]).t))
    return counts_of(backend.cupy.machine, lambda: len(tracer.occluded(origins, directions)))


@pytest.fixture(autouse=True)
def own_features(monkeypatch):
    monkeypatch.delenv("GPURT_FEATURES", raising=False)


@pytest.mark.parametrize("job", BUDGETS)
def test_counts_repeat_and_keep_to_their_budgets(job):
    counts = measure(job)
    spent = counts.instructions, counts.global_bytes, counts.local_bytes, counts.lockstep
    assert counts == measure(job) and all(np.less_equal(spent, BUDGETS[job])), spent


def test_the_compressed_layout_reads_under_half_the_binary_layouts_bytes():
    assert measure("occluded").global_bytes < 0.5 * measure("occluded", BVH2).global_bytes


@pytest.mark.parametrize("kernel", [INTERSECT, OCCLUDED], ids=lambda kernel: kernel.name)
def test_queries_of_meshes_keep_to_64_registers_and_512_bytes_of_stack(kernel):
    needs.linker()
    cubin = cubin_of(kernel, frozenset(), 86, CWBVH)
    assert cubin.registers <= 64 and 0 < cubin.stack <= 512 and cubin.spill_stores == cubin.spill_loads == 0


def test_the_path_kernel_of_a_diffuse_scene_spills_nothing_and_is_under_100_kilobytes():
    needs.linker()
    cubin = cubin_of(INTEGRATORS["path"], frozenset(), 86, CWBVH)
    assert cubin.registers <= 128 and cubin.spill_stores == cubin.spill_loads == 0 and len(cubin.code) < 100 * 1024

"""Choosing the GPU's node layout, the commands that show it, and the kernels that refit each."""

import re

import needs
import pytest
from gpu import stand_in

from gpurt.backends.cubin import GPU_LAYOUTS, cubin_of, ptx_of, symbol_of
from gpurt.cli import bench, doctor, layouts, main
from gpurt.kernels.queries import INTERSECT
from gpurt.tables.gpu_kernels import update_kernels

each_layout = pytest.mark.parametrize("name", GPU_LAYOUTS)
BENCH = ["bench", "--backend", "cuda", "--size", "16", "--spp", "1", "--rounds", "1", "--no-peer"]


@pytest.fixture
def cupy(monkeypatch):
    needs.ptx_runner()
    monkeypatch.setattr(bench, "QUERY_RAYS", 64)
    with stand_in.installed(stand_in.Cupy()) as installed:
        yield installed


@each_layout
def test_the_kernels_of_an_update_need_no_linking_and_spill_nothing(name):
    needs.linker()
    for kernel in update_kernels(GPU_LAYOUTS[name]):
        assert not re.search(r"\.extern|\.const", ptx_of(kernel, "mesh", GPU_LAYOUTS[name]))
        cubin = cubin_of(kernel, "mesh", 86, GPU_LAYOUTS[name])
        assert 0 < cubin.registers <= kernel.registers and cubin.spill_stores == 0


@each_layout
def test_compile_honours_and_shows_the_layout(name, monkeypatch, tmp_path, capsys):
    needs.linker()
    (other,) = GPU_LAYOUTS.keys() - {name}
    monkeypatch.setenv("GPURT_GPU_LAYOUT", name)
    command = ["compile", "--arch", "86", "--variant", "mesh", "-o", str(tmp_path), "--kernel", "intersect"]
    assert main([*command, "--kernel", f"{name}-refit"]) == 0
    assert re.search(f"node layout {name}\n.*\nintersect-mesh .*\n{name}-refit-mesh ", capsys.readouterr().out)
    own, others = (ptx_of(INTERSECT, "mesh", GPU_LAYOUTS[layout]) for layout in (name, other))
    assert (tmp_path / "intersect-mesh.ptx").read_text() == own != others
    assert main([*command, "--kernel", f"{other}-refit"]) == 2
    assert "set GPURT_GPU_LAYOUT" in capsys.readouterr().err


@each_layout
def test_doctor_shows_the_layout_and_tries_its_refit(name, cupy, monkeypatch, capsys):
    monkeypatch.setenv("GPURT_GPU_LAYOUT", name)
    monkeypatch.setattr(doctor, "TRIALS", {"path": doctor.TRIALS["intersect"], "refit": doctor.TRIALS["refit"]})
    main(["doctor", "--all"])
    assert re.search(f"ok +layout +{name};(.|\n)*ok +refit +100.0%", capsys.readouterr().out)
    assert {launched for launched, *_ in cupy.launches} >= set(map(symbol_of, update_kernels(GPU_LAYOUTS[name])))


def test_bench_times_both_layouts_without_copying_rays(cupy, monkeypatch, capsys):
    copied = []

    def pretend(run):
        """As if the binary layout took three seconds for anything, and the wide one two."""
        cupy.transfers.clear()
        run()
        if run.func.__name__ != "render":
            copied.append(sum(size for _, size in cupy.transfers))
        return {"bvh2": 3.0, "cwbvh": 2.0}[run.func.__self__._backend.node_layout.name]

    monkeypatch.setattr(layouts, "seconds_of", pretend)
    monkeypatch.setattr(layouts, "LEAST_TRIANGLES", 100)
    assert main(BENCH) == 0
    report = capsys.readouterr().out
    assert "| node layout | cwbvh |" in report and "| render | 128 samples/s | 85.3 samples/s | 1.50 |" in report
    for query in ("intersect", "occluded"):
        for kind in ("coherent", "incoherent"):
            assert f"| {query}, {kind} | 128 rays/s | 85.3 rays/s | 1.50 |" in report
    assert re.search("The results agree. cwbvh is 1.50 times as fast .* set GPURT_GPU_LAYOUT=cwbvh.\n$", report)
    assert len(copied) == 8 and max(copied) < 100
    assert main([*BENCH, "--no-layouts"]) == 0 and "bvh2" not in capsys.readouterr().out


def test_bench_reports_layouts_that_disagree(cupy, monkeypatch, capsys):
    build = layouts.Tracer

    def lacking_the_floor(scene, backend, **options):
        return build(scene, backend, objects=range(16) if backend.node_layout.name == "bvh2" else None, **options)

    monkeypatch.setattr(layouts, "Tracer", lacking_the_floor)
    main(BENCH)
    report = capsys.readouterr().out
    assert "DISAGREE on: render; intersect, coherent; occluded" in report and "GPURT_GPU_LAYOUT" not in report


@pytest.mark.parametrize(
    ("wide", "triangles", "words"),
    [
        ((8.0, 0.5), 10**6, "bvh2 is 2.00 times as fast as cwbvh.*GPURT_GPU_LAYOUT=bvh2"),
        ((1.0, 0.98), 10**6, "too close"),
        ((0.5, 0.5), 10**3, "too small"),
    ],
)
def test_a_layout_is_recommended_only_on_good_evidence(wide, triangles, words):
    seconds = {"cwbvh": dict(zip("ab", wide, strict=True)), "bvh2": {"a": 1.0, "b": 1.0}}
    assert re.search(words, layouts.verdict(seconds, [], triangles))

"""The notebook for GPU owners, cell by cell, with the PTX runner as its GPU."""

import importlib.util
import json
import re
import shutil
import subprocess
from pathlib import Path

import needs
import pytest
from PIL import Image

from gpurt.backends.cubin import gpu_layout, symbol_of
from gpurt.tables.gpu_kernels import gpu_kernels

TESTS = Path(__file__).parents[1]
NOTEBOOK = json.loads((TESTS.parent / "examples/gpu-check.ipynb").read_text(encoding="utf-8"))
PARAMETERS, INSTALL, *OTHERS = ["".join(cell["source"]) for cell in NOTEBOOK["cells"] if cell["cell_type"] == "code"]
RUNNER_AS_CUPY = f"""
import atexit, sys
sys.path.append({str(TESTS / "support")!r})
from gpu import stand_in
from gpurt.cli import bench

bench.QUERY_RAYS = 1024
sys.modules["cupy"] = cupy = stand_in.Cupy()

@atexit.register
def note_launches():
    with open("launched.txt", "a") as launched:
        print(*{{name for name, _, _ in cupy.launches}}, file=launched)
"""


def test_its_cells_run_every_kernel_and_end_in_a_report(tmp_path, monkeypatch, capsys):
    needs.ptx_runner()
    (tmp_path / "cupy.py").write_text(RUNNER_AS_CUPY)
    monkeypatch.chdir(tmp_path)  # `python -m` looks here first.
    monkeypatch.setattr(shutil, "which", lambda _: None)
    namespace = {}
    for cell in [PARAMETERS, "SIZE, SAMPLES = 32, 2", INSTALL, *OTHERS]:
        capsys.readouterr()
        exec(cell, namespace)
    report = capsys.readouterr().out
    assert report.startswith("```text\n") and report.endswith("```\n")
    assert re.findall(r"exit status (\d+)", report) == ["0"] * 3 and "FAILED" not in report, report
    assert re.search(r"\| backend \| cuda \(PTX runner", report) and re.search(r"ok +whitted .* results match", report)
    assert set(Path("launched.txt").read_text().split()) == set(map(symbol_of, gpu_kernels(gpu_layout())))
    assert Image.open("cornell.png").size == (32, 32)


@pytest.mark.parametrize(
    ("present", "installed"), [({"cupy"}, ["gpurt-1.whl"]), (set(), ["gpurt-1.whl", "cupy-cuda12x<14.3"])]
)
def test_it_installs_only_what_is_missing(present, installed, tmp_path, monkeypatch):
    asked, start = [], subprocess.Popen

    def pip(command, **options):
        asked.append(Path(command[-1]).name)
        return start([command[0], "-c", ""], **options)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(subprocess, "Popen", pip)
    monkeypatch.setattr(shutil, "which", lambda name: name)
    monkeypatch.setattr(importlib.util, "find_spec", present.__contains__)
    with pytest.raises(RuntimeError, match="Set SOURCE"):
        exec(PARAMETERS + "\n" + INSTALL, {})
    Path("gpurt-1.whl").touch()
    exec(PARAMETERS + "\n" + INSTALL, {})
    assert asked == installed

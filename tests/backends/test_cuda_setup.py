"""Machines on which CUDA cannot start: the fall back to the CPU, its warning, and `gpurt doctor`."""

import ctypes
import re
import subprocess
import sys
import warnings

import needs
import numpy as np
import pytest
from gpu import stand_in

import gpurt
from gpurt import backends
from gpurt.backends import cuda_setup
from gpurt.backends.cuda_setup import Driver
from gpurt.cli import doctor, main

OLD_DRIVER = "cudaErrorInsufficientDriver: CUDA driver version is insufficient for CUDA runtime version"
T4 = Driver(13000, (75,))
Cupy = stand_in.Cupy

WITHOUT_GPU = [
    (Driver(), None, "there is no NVIDIA driver, and CuPy is not installed", "install NVIDIA's driver"),
    (Driver(), Cupy(error=OLD_DRIVER), "there is no NVIDIA driver", "--gpus all"),
    (Driver(12080), Cupy(gpus=()), "no GPU is visible", "CUDA_VISIBLE_DEVICES"),
]
WITH_GPU = [
    (T4, None, "CuPy is not installed", "pip install cupy-cuda13x"),
    (Driver(13000, (70,)), None, "CuPy is not installed", 'pip install "cupy-cuda12x<14.3"'),
    (Driver(12040, (86,)), Cupy(error=OLD_DRIVER), "too new for the driver, which runs CUDA 12.4", "cupy-cuda12x"),
    (Driver(11080, (86,)), Cupy(error=OLD_DRIVER), "the driver runs only CUDA 11.8", "version 525"),
    (Driver(12080, (), 803), Cupy(error="cudaErrorSystemDriverMismatch"), "CUDA error 803", "restart the machine"),
    (Driver(12080, (52,)), Cupy(gpus=(52,)), "needs sm_60 or later", "cpu backend"),
    (T4, Cupy(memory=0), "out of GPU memory", "nvidia-smi"),
    (T4, Cupy(gpus=(77,), refusals={"ptx": "CUDA_ERROR_JIT_COMPILER_NOT_FOUND"}), "JIT_COMPILER", "--arch sm_77"),
]
FIELDS = ("driver", "cupy", "reason", "remedy")


@pytest.fixture(autouse=True)
def machine(monkeypatch):
    """Pretends a driver and a CuPy, in a process that has not warned yet."""
    needs.ptx_runner()
    backends._warn_once.cache_clear()

    def pretend(driver, cupy, packages=()):
        for module in (cuda_setup, doctor):
            monkeypatch.setattr(module, "find_driver", lambda: driver)
            monkeypatch.setattr(module, "installed_cupys", lambda: dict.fromkeys(packages, "14.0.1"))
        monkeypatch.setitem(sys.modules, "cupy", cupy)

    return pretend


def warnings_of_two_tracers():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tracers = [gpurt.Tracer(gpurt.load("cornell")) for _ in range(2)]
    assert {tracer.backend for tracer in tracers} == {"cpu"}
    return tracers[0].fallback_reason, caught


@pytest.mark.parametrize(FIELDS, WITH_GPU)
def test_an_unusable_gpu_warns_once_with_the_remedy(machine, driver, cupy, reason, remedy):
    machine(driver, cupy)
    given, (warning,) = warnings_of_two_tracers()
    assert warning.category is gpurt.BackendWarning and warning.filename == __file__
    assert reason in given and given in str(warning.message) and remedy in str(warning.message)


@pytest.mark.parametrize(FIELDS, WITHOUT_GPU)
def test_having_no_gpu_is_no_cause_for_a_warning(machine, driver, cupy, reason, remedy):
    machine(driver, cupy)
    assert warnings_of_two_tracers() == (reason, [])


@pytest.mark.parametrize(FIELDS, WITHOUT_GPU + WITH_GPU)
def test_the_command_line_says_why_and_what_to_do(machine, driver, cupy, reason, remedy, capsys, tmp_path):
    machine(driver, cupy)
    command = ["render", "cornell", "--size", "4x4", "--spp", "1", "-o", str(tmp_path / "out.png")]
    assert main([*command, "--backend", "cuda"]) == 2
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "compiling" not in line]
    assert reason in line and remedy in line and not list(tmp_path.iterdir())
    assert main(command) == 0
    said = capsys.readouterr().err
    assert re.search(f"using the CPU, as .*{reason}(.|\n)* on cpu", said) and said.count("using the CPU") == 1
    main(["doctor"])
    assert re.search(f"gpu +.*{reason}.*\n +remedy: .*{re.escape(remedy)}", capsys.readouterr().out)


def test_auto_takes_cuda_where_it_works(machine):
    machine(T4, Cupy())
    tracer = gpurt.Tracer(gpurt.load("cornell"))
    assert tracer.fallback_reason is None
    assert tracer.backend == tracer.render(size=(2, 2), spp=1).stats.backend == "cuda"


def test_a_cupy_that_fails_to_import_is_to_be_replaced(machine, monkeypatch, tmp_path, capsys):
    machine(T4, None, ["cupy-cuda12x", "cupy-cuda13x"])
    (tmp_path / "cupy.py").write_text("raise AttributeError('a damaged package')")
    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.syspath_prepend(tmp_path)
    assert main(["doctor"]) == 1
    report = capsys.readouterr().out
    assert "overwrite each other" in report and "CuPy does not load (a damaged package)" in report
    assert "run pip uninstall -y cupy-cuda12x cupy-cuda13x and then pip install cupy-cuda13x" in report


@pytest.mark.parametrize(
    "name", ["cache_folder", "CpuBackend", "find_driver", "installed_cupys", "installed_linkers", "compare"]
)
def test_doctor_reports_any_error_and_goes_on(machine, name, monkeypatch, capsys):
    def fail(*_):
        raise ZeroDivisionError("unforeseen")

    machine(T4, Cupy())
    monkeypatch.setattr(doctor, name, fail)
    monkeypatch.setitem(doctor.TRIALS, "path", lambda _: np.ones((4, 3)))
    assert main(["doctor"]) == 1
    report = capsys.readouterr().out
    assert re.search("FAILED.*ZeroDivisionError: unforeseen", report) and re.search(r"ok +gpu 0", report)


def test_doctor_notices_a_wrong_picture(machine, capsys, monkeypatch):
    machine(T4, Cupy())
    monkeypatch.setattr(stand_in.MemoryPointer, "memset_async", lambda *_: None)
    with np.errstate(all="ignore"):
        assert main(["doctor"]) == 1
    assert re.search(r"FAILED +cuda", capsys.readouterr().out)


DRIVER = """
int cuDriverGetVersion(int *version) { *version = 12080; return 0; }
int cuInit(unsigned flags) { return ERROR; }
int cuDeviceGetCount(int *count) { *count = 2; return 0; }
int cuDeviceGet(int *device, int ordinal) { *device = ordinal; return 0; }
int cuDeviceGetAttribute(int *value, int what, int device) { *value = (what == 75 ? 7 : 5) + device; return 0; }
"""


@pytest.mark.parametrize(
    ("error", "expected"), [(0, Driver(12080, (75, 86))), (100, Driver(12080)), (803, Driver(12080, (), 803))]
)
def test_the_driver_is_asked_through_its_library(error, expected, monkeypatch, tmp_path):
    library = tmp_path / "driver.so"
    subprocess.run(["gcc", "-shared", f"-DERROR={error}", "-xc", "-", "-o", library], input=DRIVER, text=True)
    loaded = ctypes.CDLL(str(library))
    monkeypatch.setattr(ctypes, "CDLL", {"libcuda.so.1": loaded}.__getitem__)
    assert cuda_setup.find_driver() == expected

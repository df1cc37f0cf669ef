"""gpurt doctor. Its exit status is 1 if a check fails. Having no GPU is not a failure."""

from __future__ import annotations

import argparse
import importlib.metadata
import platform
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..backends import Backend, CpuBackend
from ..backends.cache import cache_folder
from ..backends.cubin import GPU_LAYOUTS
from ..backends.cuda import CudaBackend
from ..backends.cuda_setup import (
    REPORT_IT,
    CudaUnavailable,
    count_devices,
    cupy_remedy,
    driver_fault,
    find_driver,
    import_cupy,
    installed_cupys,
)
from ..backends.linker import install_command, installed_linkers
from ..errors import GpurtError, first_line
from ..version import __version__
from .console import printable
from .trials import TRIALS, compare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", type=int, metavar="N", help="which GPU to try, from 0")
    parser.add_argument("--all", action="store_true", help="hold every kernel against the CPU; it takes some minutes")


class _Report:
    """Prints a line for each finding. `missing` is something that gpurt can do without."""

    def __init__(self) -> None:
        self.has_failed = False

    def line(self, state: str, label: str, text: str, remedy: str = "") -> None:
        print(f"{state:<8}{label:<10}{printable(text)}" + f"\n{'':<18}remedy: {remedy}" * bool(remedy), flush=True)
        self.has_failed |= state == "FAILED"

    @contextmanager
    def checking(
        self, label: str, remedy: str = "report this output", passing: type[Exception] = BrokenPipeError
    ) -> Iterator[None]:
        """Any error in the block but `passing` is a finding, and the other checks still run."""
        try:
            yield
        except (BrokenPipeError, passing):
            raise
        except Exception as error:
            kind = "" if isinstance(error, GpurtError) else f"{type(error).__name__}: "
            self.line("FAILED", label, kind + first_line(error), remedy)


def _check_packages(report: _Report) -> None:
    packages = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "numba", "llvmlite"))
    system = f"Python {platform.python_version()}, {platform.system()} {platform.machine()}"
    report.line("ok", "gpurt", f"{__version__}, {system}, {packages}")


def _check_cache(report: _Report) -> None:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        sizes = [path.stat().st_size for path in folder.iterdir()]
    except OSError as error:
        text = f"{folder} cannot be written ({error.strerror}), so kernels compile at every start"
        report.line("missing", "cache", text, "set GPURT_CACHE to a writable folder")
    else:
        report.line("ok", "cache", f"{folder}, {len(sizes)} entries, {sum(sizes) / 2**20:.1f} MiB")


def _check_cpu(report: _Report) -> None:
    cpu = CpuBackend()
    TRIALS["path"](cpu)
    report.line("ok", "cpu", f"{cpu.description} rendered a trial picture")


def _check_driver(report: _Report) -> None:
    driver = find_driver()
    if fault := driver_fault(driver):
        report.line("missing", "driver", fault.reason, fault.remedy)
    else:
        report.line("ok", "driver", f"runs up to {driver.cuda}; the cuda{driver.generation} extra suits this machine")


def _check_cupy(report: _Report) -> None:
    found = installed_cupys()
    listed = ", ".join(f"{name} {version}" for name, version in sorted(found.items()))
    if len(found) > 1:
        report.line("FAILED", "cupy", f"{listed} overwrite each other's files", cupy_remedy(find_driver()))
    elif found:
        report.line("ok", "cupy", listed)


def _check_linker(report: _Report) -> None:
    if linkers := installed_linkers():
        report.line("ok", "linker", ", ".join(linker.name for linker in linkers) + ", for gpurt compile")
    else:
        remedy = f"run {install_command(min(find_driver().architectures, default=86))}"
        report.line("missing", "linker", "there is no nvJitLink, which only gpurt compile needs", remedy)


def _open_gpu(report: _Report, device: int | None) -> Backend | None:
    state = "missing"
    try:
        cupy = import_cupy()
        for index in range(count_devices(cupy)):
            gpu = cupy.cuda.runtime.getDeviceProperties(index)
            memory = f"{gpu['totalGlobalMem'] / 2**30:.1f} GiB"
            report.line("ok", f"gpu {index}", f"{gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, {memory}")
        state = "FAILED"
        return CudaBackend(device)
    except CudaUnavailable as error:
        report.line(state, "gpu", f"{error.reason}, so renders use the CPU", error.remedy)
        return None


def _run_trial(report: _Report, gpu: Backend, name: str, label: str) -> None:
    with report.checking(label, REPORT_IT):
        began, found = time.perf_counter(), TRIALS[name](gpu)
        seconds = time.perf_counter() - began
        agrees, text = compare(found, TRIALS[name](CpuBackend()))
        text = f"{gpu.description}: " * (label == "cuda") + f"{text}; {seconds:.1f} s with any compiling"
        report.line("ok" if agrees else "FAILED", label, text, "" if agrees else REPORT_IT)


def run(arguments: argparse.Namespace) -> int:
    report, gpu = _Report(), None
    checks = _check_packages, _check_cache, _check_cpu, _check_driver, _check_cupy, _check_linker
    for label, check in zip(("gpurt", "cache", "cpu", "driver", "cupy", "linker"), checks, strict=True):
        with report.checking(label):
            check(report)
    with report.checking("gpu", passing=GpurtError):  # A wrong --device is bad input, not a finding.
        gpu = _open_gpu(report, arguments.device)
    if gpu:
        choices = " or ".join(GPU_LAYOUTS)
        report.line("ok", "layout", f"{gpu.node_layout.name}; GPURT_GPU_LAYOUT selects {choices}, and bench times both")
        for name in TRIALS if arguments.all else ["path"]:
            _run_trial(report, gpu, name, "cuda" if name == "path" else name)
    return int(report.has_failed)

"""gpurt doctor. Its exit status is 1 if a check fails. Having no GPU is not a failure."""

from __future__ import annotations

import argparse
import contextlib
import ctypes
import importlib.metadata
import platform
import sys
import tempfile

import numpy as np

from ..backends import CpuBackend
from ..backends.cache import cache_folder
from ..backends.cubin import cubin_of, toolkit_versions
from ..backends.cuda import CudaBackend, CudaUnavailable, count_devices, import_cupy
from ..errors import GpurtError
from ..formats import load
from ..frames.frame import Frame
from ..kernels.probe import PROBE
from ..tracer import Tracer
from ..version import __version__

_TRIAL = {"size": (48, 48), "spp": 16}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", type=int, metavar="N", help="which GPU to try, from 0")


def _line(state: str, label: str, text: str, remedy: str = "") -> bool:
    print(f"{state:<8}{label:<10}{text}" + f"\n{'':<18}remedy: {remedy}" * bool(remedy), flush=True)
    return state != "FAILED"


def _check_cache() -> bool:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        sizes = [path.stat().st_size for path in folder.iterdir()]
    except OSError as error:
        text = f"{folder} cannot be written ({error.strerror}), so kernels compile at every start"
        return _line("missing", "cache", text, "set GPURT_CACHE to a writable folder")
    return _line("ok", "cache", f"{folder}, {len(sizes)} entries, {sum(sizes) / 2**20:.1f} MiB")


def driver_version() -> int:
    """The newest CUDA that the driver runs, as 12080 for 12.8, or 0 if there is no driver. It needs no package."""
    version = ctypes.c_int(0)
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1").cuDriverGetVersion(
            ctypes.byref(version)
        )
    return version.value


def _check_driver() -> bool:
    major, minor = divmod(driver_version(), 1000)
    if not major:
        return _line("missing", "driver", "no NVIDIA driver was found", "install one; in Docker, pass --gpus all")
    if major < 12:
        return _line("missing", "driver", f"runs only CUDA {major}.{minor // 10}", "update it to version 525 or later")
    return _line("ok", "driver", f"runs CUDA up to {major}.{minor // 10}, which suits the cuda{min(major, 13)} extra")


def _check_compiler() -> bool:
    try:
        cubin_of(PROBE, "mesh", 86)
    except GpurtError as error:
        return _line("missing", "compiler", *str(error).rsplit("; ", 1))
    return _line("ok", "compiler", ", ".join(f"{name} {version}" for name, version in toolkit_versions().items()))


def _check_gpu(device: int | None, on_cpu: Frame) -> bool:
    state = "missing"
    try:
        cupy = import_cupy()
        for index in range(count_devices(cupy)):
            gpu = cupy.cuda.runtime.getDeviceProperties(index)
            memory = f"{gpu['totalGlobalMem'] / 2**30:.1f} GiB"
            _line("ok", f"gpu {index}", f"{gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, {memory}")
        state = "FAILED"
        backend = CudaBackend(device)
    except CudaUnavailable as error:
        return _line(state, "gpu", f"{error.reason}, so renders use the CPU", error.remedy)
    try:
        on_gpu = Tracer(load("cornell"), backend).render(**_TRIAL)  # type: ignore[arg-type]
    except GpurtError as error:
        return _line("FAILED", "cuda", str(error), "report this output; --backend cpu works meanwhile")
    # The two take the same samples, so only the few paths that rounding sends another way differ.
    alike = np.isclose(on_gpu.color, on_cpu.color, rtol=0.02, atol=1e-4).all(axis=-1).mean()
    ratio = on_gpu.color.mean() / on_cpu.color.mean()
    text = f"{backend.description}: {alike:.1%} of a trial's pixels match the CPU's; ratio of means {ratio:.4f}"
    if alike > 0.95 and abs(ratio - 1.0) < 0.01:
        return _line("ok", "cuda", text)
    return _line("FAILED", "cuda", text, "report this output; --backend cpu works meanwhile")


def run(arguments: argparse.Namespace) -> int:
    packages = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "numba", "llvmlite"))
    _line(
        "ok",
        "gpurt",
        f"{__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}, {packages}",
    )
    _check_cache()
    cpu = CpuBackend()
    on_cpu = Tracer(load("cornell"), cpu).render(**_TRIAL)  # type: ignore[arg-type]
    _line("ok", "cpu", f"{cpu.description} rendered a trial picture")
    _check_driver()
    _check_compiler()
    return 0 if _check_gpu(arguments.device, on_cpu) else 1

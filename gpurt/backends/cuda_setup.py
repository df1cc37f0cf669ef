"""What the `cuda` backend needs of a machine: a driver, a GPU and CuPy. Each thing that is missing has a remedy."""

from __future__ import annotations

import contextlib
import ctypes
import importlib.metadata
import re
import sys
from typing import Any, NamedTuple

from ..errors import GpurtError, first_line

OLDEST_DRIVER = 12000
REPORT_IT = "report the output of gpurt doctor; the cpu backend works meanwhile"
_CUPY_PACKAGES = {12: '"cupy-cuda12x<14.3"', 13: "cupy-cuda13x"}  # pyproject.toml says why one is capped.
_INSTALL_DRIVER = "install NVIDIA's driver if there is a GPU, and in Docker pass --gpus all"
_UPDATE_DRIVER = "update it to version 525 or later"
_CHECK_DEVICES = "see what nvidia-smi lists, and check CUDA_VISIBLE_DEVICES"
_NO_DEVICE, _COMPUTE_CAPABILITY_MAJOR, _COMPUTE_CAPABILITY_MINOR = 100, 75, 76  # From the driver API's enumerations.


class CudaUnavailable(GpurtError):
    """`has_gpu` says that the machine shows a GPU, so that its owner will want to know."""

    def __init__(self, reason: str, remedy: str = "", has_gpu: bool = True) -> None:
        super().__init__(f"cannot use CUDA: {reason}" + (f"; {remedy}" if remedy else ""))
        self.reason, self.remedy, self.has_gpu = reason, remedy, has_gpu


class Driver(NamedTuple):
    """`version` is the newest CUDA that it runs, as 12080 for 12.8, or 0 if there is no driver."""

    version: int = 0
    architectures: tuple[int, ...] = ()
    """Of each visible GPU, as 86 for sm_86."""
    error: int = 0
    """The CUDA error with which it failed to start, other than that it has no GPU."""

    @property
    def cuda(self) -> str:
        return f"CUDA {self.version // 1000}.{self.version % 1000 // 10}"

    @property
    def generation(self) -> int:
        """The CUDA, 12 or 13, whose packages suit this machine. CUDA 13 dropped the GPUs before sm_75."""
        return 13 if self.version >= 13000 and min(self.architectures, default=75) >= 75 else 12


def find_driver() -> Driver:
    """Ask the driver itself, which needs no package."""
    version, count, major, minor = (ctypes.c_int(0) for _ in range(4))
    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        if library.cuDriverGetVersion(ctypes.byref(version)):  # A toolkit's stub library fails here.
            return Driver()
        error, architectures = library.cuInit(0) or library.cuDeviceGetCount(ctypes.byref(count)), []
        for ordinal in range(count.value):
            device = ctypes.c_int(0)
            library.cuDeviceGet(ctypes.byref(device), ordinal)
            library.cuDeviceGetAttribute(ctypes.byref(major), _COMPUTE_CAPABILITY_MAJOR, device)
            library.cuDeviceGetAttribute(ctypes.byref(minor), _COMPUTE_CAPABILITY_MINOR, device)
            architectures.append(10 * major.value + minor.value)
        return Driver(version.value, tuple(architectures), 0 if error == _NO_DEVICE else error)
    return Driver()


def driver_fault(driver: Driver) -> CudaUnavailable | None:
    """What is wrong with the driver, if no CuPy could use it."""
    if not driver.version:
        remedy = "macOS has no CUDA" if sys.platform == "darwin" else _INSTALL_DRIVER
        return CudaUnavailable("there is no NVIDIA driver", remedy, has_gpu=False)
    if driver.error:
        remedy = "see whether nvidia-smi works; after a driver update, restart the machine"
        return CudaUnavailable(f"the driver does not start (CUDA error {driver.error})", remedy)
    if not driver.architectures:
        return CudaUnavailable("no GPU is visible", _CHECK_DEVICES, has_gpu=False)
    if driver.version < OLDEST_DRIVER:
        return CudaUnavailable(f"the driver runs only {driver.cuda}", _UPDATE_DRIVER)
    return None


def installed_cupys() -> dict[str, str]:
    """The version of each CuPy package. They all install into one folder, so two spoil each other."""
    packages = (package.metadata for package in importlib.metadata.distributions())
    return {p["Name"]: p["Version"] for p in packages if p and re.fullmatch(r"cupy(.(cuda|rocm).*)?", p["Name"] or "")}


def cupy_remedy(driver: Driver) -> str:
    """The commands that leave exactly one CuPy, of the kind that suits the driver."""
    install, present = f"pip install {_CUPY_PACKAGES[driver.generation]}", " ".join(sorted(installed_cupys()))
    return f"run pip uninstall -y {present} and then {install}" if present else f"run {install}"


def import_cupy() -> Any:
    try:
        import cupy
    except Exception as error:  # A damaged or mismatched CuPy fails with errors of many types.
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        reason = (
            "CuPy is not installed" if is_absent else f"CuPy does not load ({first_line(error.__cause__ or error)})"
        )
        driver = find_driver()
        if fault := driver_fault(driver):
            both = f"{fault.reason}, and {reason}", f"{fault.remedy}; then {cupy_remedy(driver)}"
            raise (fault if sys.platform == "darwin" else CudaUnavailable(*both, fault.has_gpu)) from error
        raise CudaUnavailable(reason, cupy_remedy(driver)) from error
    return cupy


def count_devices(cupy: Any) -> int:
    try:
        if count := int(cupy.cuda.runtime.getDeviceCount()):
            return count
        text = "cudaErrorNoDevice"
    except Exception as error:  # A missing runtime library is not a CUDARuntimeError.
        text = first_line(error)
    if "cudaErrorNoDevice" in text:
        raise CudaUnavailable("no GPU is visible", _CHECK_DEVICES, has_gpu=False)
    driver = find_driver()
    if fault := driver_fault(driver):
        raise fault
    if "cudaErrorInsufficientDriver" in text:
        raise CudaUnavailable(f"this CuPy is too new for the driver, which runs {driver.cuda}", cupy_remedy(driver))
    raise CudaUnavailable(f"CuPy cannot start CUDA ({text})", cupy_remedy(driver))

"""NVIDIA's nvJitLink, which turns PTX into a cubin ahead of time. Only `gpurt compile` needs it.

Each installed copy is loaded by its own path, so one that PyTorch or JAX loaded earlier does not take its place.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib.metadata
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import GpurtError, first_line

_PACKAGES = {12: "nvidia-nvjitlink-cu12", 13: "nvidia-nvjitlink"}
_FIRST_KNOWN_IN = {
    **dict.fromkeys((60, 61, 62, 70, 72, 75, 80, 86, 87, 89, 90), (12, 0)),
    **dict.fromkeys((100, 101, 120), (12, 8)),
    **dict.fromkeys((103, 121), (12, 9)),
    **dict.fromkeys((88, 110), (13, 0)),
}
"""The first CUDA that compiles for each architecture. A later CUDA 13 may know more."""
_DROPPED_IN_13 = (60, 61, 62, 70, 72, 101)
_PTX_INPUT = 2
_NO_NEED = "renders need no cubin, as the driver compiles the kernels' PTX"


class _Refused(Exception):
    """The linker does not know the architecture."""


class Linker:
    def __init__(self, path: str, major: int) -> None:
        self._library, self._major = ctypes.CDLL(path), major
        # Each release keeps the entry points of those before it, with their version in the name.
        minors = [minor for minor in range(32) if hasattr(self._library, f"__nvJitLinkCreate_{major}_{minor}")]
        if not minors:
            raise OSError(f"{path} is not nvJitLink {major}")
        self.version = major, minors[-1]
        self.name = f"nvJitLink {major}.{minors[-1]}"

    def _call(self, name: str, *arguments: object) -> bool:
        """Whether it succeeded."""
        return bool(getattr(self._library, f"__nvJitLink{name}_{self._major}_0")(*arguments) == 0)

    def _fetch(self, handle: ctypes.c_void_p, name: str) -> bytes:
        size = ctypes.c_size_t(0)
        self._call(f"Get{name}Size", handle, ctypes.byref(size))
        content = ctypes.create_string_buffer(size.value + 1)
        self._call(f"Get{name}", handle, content)
        return content.raw[: size.value]

    def may_know(self, architecture: int) -> bool:
        """CUDA 12's linker must not be asked for one that it lacks: it refuses, and then aborts in a later link."""
        if self._major >= 13:
            return architecture >= 75 and architecture not in _DROPPED_IN_13
        return architecture in _FIRST_KNOWN_IN and _FIRST_KNOWN_IN[architecture] <= self.version

    def link(self, ptx: str, architecture: int) -> tuple[str, bytes]:
        """The assembler's report, and the cubin."""
        words = [f"-arch=sm_{architecture}".encode(), b"-Xptxas=-v", *[b"-no-cache"] * (self.version >= (12, 4))]
        handle, text = ctypes.c_void_p(), ptx.encode()
        if not self._call("Create", ctypes.byref(handle), len(words), (ctypes.c_char_p * len(words))(*words)):
            raise _Refused
        try:
            is_added = self._call("AddData", handle, _PTX_INPUT, text, ctypes.c_size_t(len(text)), b"kernel")
            if is_added and self._call("Complete", handle):
                report = self._fetch(handle, "InfoLog").replace(b"\0", b"").decode(errors="replace")
                return report, self._fetch(handle, "LinkedCubin")
            complaint = self._fetch(handle, "ErrorLog").decode(errors="replace")
            if f"sm_{architecture}" in complaint:
                raise _Refused
            raise GpurtError(f"{self.name} failed for sm_{architecture}: {first_line(complaint)}")
        finally:
            self._call("Destroy", ctypes.byref(handle))


def _places(major: int) -> Iterator[str]:
    """Where the library may be: in its wheel, in a system toolkit, or on the loader's own path."""
    name = f"nvJitLink_{major}0_0.dll" if sys.platform == "win32" else f"libnvJitLink.so.{major}"
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        yield from (
            str(file.locate()) for file in importlib.metadata.files(_PACKAGES[major]) or () if file.name == name
        )
    for toolkit in filter(None, (os.environ.get("CUDA_HOME"), os.environ.get("CUDA_PATH"), "/usr/local/cuda")):
        yield from (str(Path(toolkit, folder, name)) for folder in ("lib64", "lib", "bin", "bin/x64"))
    yield name


@functools.cache
def installed_linkers() -> tuple[Linker, ...]:
    """At most one for each major version, oldest first: CUDA 12's cubins load on both generations of driver."""
    found = []
    for major in _PACKAGES:
        for place in _places(major):
            with contextlib.suppress(OSError):
                found.append(Linker(place, major))
                break
    return tuple(found)


def install_command(architecture: int) -> str:
    """What installs a linker for `architecture`."""
    major, minor = _FIRST_KNOWN_IN.get(architecture, (13, 0))
    return f'pip install "{_PACKAGES[major]}>={major}.{minor}"'


def _lacking(architecture: int) -> GpurtError:
    if not installed_linkers():
        cause = "cubins are made by NVIDIA's nvJitLink, which is not installed"
    else:
        cause = f"sm_{architecture} is not known to {' or '.join(linker.name for linker in installed_linkers())}"
    if architecture in _FIRST_KNOWN_IN:
        return GpurtError(f"{cause}; run {install_command(architecture)}, though {_NO_NEED}")
    remedy = f"check the number, and for a new GPU run pip install -U {_PACKAGES[13]}"
    return GpurtError(f"{cause}; {remedy}, though {_NO_NEED}")


def linker_for(architecture: int) -> Linker:
    for linker in installed_linkers():
        if linker.may_know(architecture):
            return linker
    raise _lacking(architecture)


def link(ptx: str, architecture: int) -> tuple[str, bytes]:
    """The assembler's report, and the cubin. `architecture` is 86 for sm_86."""
    try:
        return linker_for(architecture).link(ptx, architecture)
    except _Refused:
        raise _lacking(architecture) from None

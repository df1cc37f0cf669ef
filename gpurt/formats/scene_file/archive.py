"""The .npz file that holds a scene file's large arrays."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...errors import GpurtError, first_line
from ...scene.fields import Array
from ...scene.names import nearest

COPIES = limits.Budget("bytes of arrays, counting each use", 2**28, 100, "place instances of one shape")
INSTANCES = limits.Budget("instances from arrays", 2**18, 1, "place instances of a group of them")
_NPY: Any = np.lib.format


def write_archive(path: Path, arrays: Mapping[str, Array]) -> None:
    """Without compression, which is slow and gains little on floats, and without dates, so that it never varies."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=array.nbytes > 2**30) as stream:
                _NPY.write_array(stream, array, allow_pickle=False)


def _read_array(content: bytes) -> Array:
    """NumPy's own reader would allocate whatever a header claims."""
    version = _NPY.read_magic(stream := io.BytesIO(content))
    shape, is_fortran, dtype = (_NPY.read_array_header_1_0 if version == (1, 0) else _NPY.read_array_header_2_0)(stream)
    if dtype.kind not in "fiub":
        raise ValueError(f"it holds {dtype}, not numbers")
    if not 0 <= (wanted := math.prod(shape) * dtype.itemsize) <= len(content):
        raise ValueError(f"its header claims {wanted:,} bytes, and it has {len(content):,}")
    values = np.frombuffer(content, dtype, math.prod(shape), stream.tell()).reshape(
        shape, order="F" if is_fortran else "C"
    )
    array: Array = values.astype(dtype.newbyteorder("="), order="C")
    array.flags.writeable = False
    return array


class Archive:
    """Each array is read once, when it is first asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrays: dict[str, Array] = {}
        try:
            limits.credit(path, path.stat().st_size)
            self._zip = zipfile.ZipFile(path)
        except Exception as error:  # zipfile reports damage with errors of many types.
            raise GpurtError(f"{path}: this is not a whole .npz file ({first_line(error)}); copy it again") from None
        self._members = {info.filename.removesuffix(".npy"): info for info in self._zip.infolist()}

    def close(self) -> None:
        self._zip.close()

    def array(self, name: str) -> Array:
        if name not in self._members:
            raise GpurtError(f"{self._path} has no array {name!r}{nearest(name, self._members)}")
        if name not in self._arrays:
            member = self._members[name]
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise GpurtError(f"{self._path}: {name!r} is compressed in a way that NumPy does not write")
            limits.spend(limits.UNZIPPED, member.file_size)
            limits.check_memory(2 * member.file_size, f"the array {name!r}", "make it smaller")
            try:
                with self._zip.open(member) as stream:
                    content = stream.read(member.file_size + 1)  # Reading to the end verifies its checksum.
                self._arrays[name] = _read_array(content)
            except MemoryError:
                raise
            except Exception as error:  # zipfile and NumPy's parser of headers raise many kinds.
                raise GpurtError(f"{self._path}: cannot read the array {name!r} ({first_line(error)})") from None
        return self._arrays[name]

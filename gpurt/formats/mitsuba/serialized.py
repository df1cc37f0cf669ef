"""Mitsuba's .serialized files: meshes compressed one after another, and then a table of where each begins."""

from __future__ import annotations

import struct
import zlib

import numpy as np

from ... import limits
from ...errors import GpurtError
from ...scene import Mesh
from ...scene.fields import Array

MAX_MESH_BYTES, MAX_EXPANSION = 2**32, 100
"""A mesh unpacks to at most 4 GB, and past 64 MB to at most 100 times what is left of its file."""
_HAS_NORMALS, _HAS_UVS, _HAS_COLORS, _IS_FACETED, _IS_DOUBLE = 0x1, 0x2, 0x8, 0x10, 0x2000
_CUT_SHORT = "this mesh file is damaged or cut short"


class _Stream:
    def __init__(self, packed: memoryview) -> None:
        self._packed, self._waiting, self._inflater = packed, b"", zlib.decompressobj()

    def read(self, size: int) -> bytearray:
        content = bytearray()
        while len(content) < size:
            if not self._waiting:
                self._waiting, self._packed = bytes(self._packed[: 2**16]), self._packed[2**16 :]
            try:
                piece = self._inflater.decompress(self._waiting, size - len(content))
            except zlib.error:
                raise GpurtError(_CUT_SHORT) from None
            if not piece and (self._inflater.eof or not self._waiting):
                raise GpurtError(_CUT_SHORT)
            content += piece
            self._waiting = self._inflater.unconsumed_tail
        return content

    def array(self, dtype: str, rows: int, columns: int) -> Array:
        return np.frombuffer(self.read(rows * columns * np.dtype(dtype).itemsize), dtype).reshape(rows, columns)


def _start(content: bytes, index: int, version: int) -> int:
    if index == 0:
        return 0
    count, width = int.from_bytes(content[-4:], "little"), 8 if version == 4 else 4
    if count * width + 8 > len(content):
        raise GpurtError(_CUT_SHORT)
    if not 0 <= index < count:
        raise GpurtError(f"shape_index is {index}, but this file holds {count} meshes")
    entry = len(content) - 4 - width * (count - index)
    return int.from_bytes(content[entry : entry + width], "little")


def decode_mesh(content: bytes, index: int) -> tuple[Mesh, bool]:
    """The mesh at `index`, with its uvs as the file has them, and whether it asks to be flat-shaded."""
    if content[:4] not in (b"\x1c\x04\x03\x00", b"\x1c\x04\x04\x00"):
        raise GpurtError("this is not a Mitsuba mesh file of version 3 or 4")
    start = _start(content, index, content[2]) + 4
    stream = _Stream(memoryview(content)[min(start, len(content)) :])
    (flags,) = struct.unpack("<I", stream.read(4))
    if content[2] == 4 and all(stream.read(1) != b"\0" for _ in range(4096)):  # This passes over its name.
        raise GpurtError(_CUT_SHORT)
    vertex_count, face_count = struct.unpack("<QQ", stream.read(16))
    widths = {"vertices": 3, "normals": 3, "uvs": 2, "colors": 3}
    for name, flag in (("normals", _HAS_NORMALS), ("uvs", _HAS_UVS), ("colors", _HAS_COLORS)):
        if not flags & flag:
            del widths[name]
    dtype = "<f8" if flags & _IS_DOUBLE else "<f4"
    size = vertex_count * sum(widths.values()) * np.dtype(dtype).itemsize + 12 * face_count
    if size > min(MAX_MESH_BYTES, max(2**26, MAX_EXPANSION * (len(content) - start))):
        raise GpurtError(f"this mesh claims {size:,} bytes, which is over the limit for a file of {len(content):,}")
    limits.spend(limits.UNZIPPED, size)
    arrays = {name: stream.array(dtype, vertex_count, width) for name, width in widths.items()}
    return Mesh(faces=stream.array("<u4", face_count, 3), **arrays), bool(flags & _IS_FACETED)

"""Typed arrays out of buffers. Nothing is allocated until its extent is known to lie within what the file holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...scene.fields import Array, choice
from .document import Document
from .entries import Entry

_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_INDEX_COMPONENTS = {code: _COMPONENTS[code] for code in (5121, 5123, 5125)}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
"""Nothing in a scene is a MAT2 or a MAT3, the only types whose columns are padded."""
_WORKING_BYTES = 16
"""What a number costs once it is widened and copied."""


def dequantized(accessor: Entry, values: Array) -> Array:
    """Normalised integers as numbers from 0, or from -1, to 1. Any others are left as they are."""
    if values.dtype.kind == "f" or not accessor.flag("normalized"):
        return values
    scaled: Array = np.maximum(values / np.iinfo(values.dtype).max, -1.0)
    return scaled


class Accessors:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._arrays: dict[Entry, Array] = {}

    def read(self, owner: Entry, key: str, *types: str) -> Array:
        """The accessor under `key`, as (count, width). It must be of one of `types`. The array is not to be changed."""
        accessor = self._document.follow(owner, key, "accessors")
        if (kind := accessor.text("type")) not in types:
            raise accessor.error(f"is a {kind[:20]!r}, but {owner.place_of(key)} needs a {' or a '.join(types)}")
        if accessor not in self._arrays:
            self._arrays[accessor] = dequantized(accessor, self._stored(accessor))
        return self._arrays[accessor]

    def _stored(self, accessor: Entry) -> Array:
        dtype = np.dtype(accessor.coded("componentType", _COMPONENTS))
        count, width = accessor.whole("count"), WIDTHS[accessor.get("type", choice(*WIDTHS))]
        values = self._rows(accessor, dtype, count, width) if "bufferView" in accessor else None
        self._document.spend(accessor, count * width * _WORKING_BYTES)
        if values is None:
            values = np.zeros((count, width), dtype)
        if "sparse" not in accessor:
            return values
        sparse = accessor.child("sparse")
        changes, indices = sparse.whole("count"), sparse.child("indices")
        if changes > count:
            raise sparse.error(f"replaces {changes:,} elements of {count:,}")
        rows = self._rows(indices, np.dtype(indices.coded("componentType", _INDEX_COMPONENTS)), changes, 1)[:, 0]
        if changes and int(rows.max()) >= count:
            raise indices.error(f"has the index {rows.max()}, but the accessor has {count:,} elements")
        values = values.copy()
        values[rows] = self._rows(sparse.child("values"), dtype, changes, width)
        return values

    def _rows(self, entry: Entry, dtype: np.dtype[Any], count: int, width: int) -> Array:
        """A view into the buffer."""
        content, view = self._document.view(entry), self._document.follow(entry, "bufferView", "bufferViews")
        start, size = entry.whole("byteOffset", 0), dtype.itemsize * width
        stride = view.whole("byteStride", 0) or size
        if stride < size:
            raise view.error(f"has a byteStride of {stride}, but each element of {entry.place} takes {size} bytes")
        if count == 0:
            return np.empty((0, width), dtype)
        if (stop := start + (count - 1) * stride + size) > len(content):
            raise entry.error(f"needs {stop:,} bytes, but {view.place} has {len(content):,}; the file is damaged")
        return np.ndarray((count, width), dtype, content, start, (stride, dtype.itemsize))

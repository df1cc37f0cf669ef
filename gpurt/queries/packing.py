"""Records as bytes. Filling a structured array field by field would take longer than tracing a hundred rays."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any

from ..kernels.lang import Record, dtype_of
from ..kernels.lang.memory import cache, fields_of

_CODES = {"i4": "i", "i8": "q", "u8": "Q", "f8": "d"}


class Packer:
    """Lays out one kind of record. A table is given as its address, and an inner record as its bytes."""

    def __init__(self, record: type[Record]) -> None:
        self._zeros: dict[str, Any] = {}
        layout = "="
        for name, field in fields_of(record).items():
            dtype = dtype_of(field.kind)
            layout += f"{field.offset - struct.calcsize(layout)}x"
            layout += f"{dtype.itemsize}s" if dtype.names else _CODES[f"{dtype.kind}{dtype.itemsize}"]
            self._zeros[name] = b"" if dtype.names else 0
        layout += f"{dtype_of(record).itemsize - struct.calcsize(layout)}x"
        self.in_order = struct.Struct(layout).pack
        """Takes every field, in the record's order."""

    def by_name(self, fields: Mapping[str, Any]) -> bytes:
        """The fields that are left out are zero."""
        return self.in_order(*{**self._zeros, **fields}.values())


@cache
def packer(record: type[Record]) -> Packer:
    return Packer(record)

"""A table that grows as the host fills it, and remembers what a backend has yet to be sent."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import GpurtError
from .base import Array, Backend, Memory, new_table

MAX_ROWS = 2**30 - 1
MAX_BYTES = 2**33
"""The CPU's vectorised code reaches into a table by a signed 32-bit count of words."""
GAP_BYTES = 4096
"""Changed rows that are no farther apart than this are sent in one copy, with the rows between them."""


def check_table_size(rows: int, row_bytes: int, name: str) -> None:
    if rows > (limit := min(MAX_ROWS, MAX_BYTES // row_bytes)):
        raise GpurtError(
            f"the scene is too large: it needs over {limit:,} rows of {name}, the limit for one table; "
            "use instances, or smaller meshes and images"
        )


class Pool:
    def __init__(self, kind: Any) -> None:
        self.kind, self.count = kind, 0
        self._array = new_table(kind, 0)
        self._sent: Memory | None = None
        self._touched: list[range] = []
        self._is_lent = False

    @property
    def rows(self) -> Array:
        """A view, which the next `take` may invalidate."""
        return self._array[: self.count]

    def reserve(self, more: int) -> None:
        """Make room for `more` rows. Memory that is never written costs nothing."""
        check_table_size(self.count + more, self._array.itemsize, self.kind.__name__)
        if self.count + more > len(self._array):
            grown = new_table(self.kind, max(self.count + more + 64, 2 * self.count))
            grown[: self.count].view(np.uint8)[:] = self.rows.view(np.uint8)
            self._array = grown

    def take(self, count: int) -> int:
        """Add `count` rows of zeros, and give the first."""
        self.reserve(count)
        self.count += count
        if self._is_lent:
            self.touch(self.count - count, count)
        else:
            self._sent = None
        return self.count - count

    def append_bytes(self, data: Array) -> int:
        """Add any array, padded to whole rows, for kernels to `recast`."""
        raw = np.ascontiguousarray(data).reshape(-1).view(np.uint8)
        first = self.take(-(-len(raw) // self._array.dtype.itemsize))
        self.rows[first:].view(np.uint8)[: len(raw)] = raw
        return first

    def touch(self, first: int, count: int) -> None:
        """Note that these rows were rewritten."""
        if self._sent is not None:
            self._touched.append(range(first, first + count))

    def assign(self, field: str, values: Any) -> None:
        """Set one field of every row, and touch the rows where that changes it."""
        changed = np.flatnonzero(self.rows[field] != values)
        self.rows[field] = values
        self.touch_rows(changed)

    def touch_rows(self, rows: Array) -> None:
        """`touch` for rows in rising order."""
        if self._sent is not None and len(rows):
            for run in np.split(rows, np.flatnonzero(np.diff(rows) * self._array.itemsize > GAP_BYTES) + 1):
                self.touch(int(run[0]), int(run[-1] - run[0]) + 1)

    def copy(self) -> Pool:
        """The same rows, not yet sent anywhere."""
        twin = Pool(self.kind)
        twin.append_bytes(self.rows)
        return twin

    def _spans(self) -> list[range]:
        """What was touched, each row once."""
        spans: list[range] = []
        gap = 0 if self._is_lent else GAP_BYTES
        for span in sorted(filter(None, self._touched), key=lambda span: span.start):
            if spans and (span.start - spans[-1].stop) * self._array.itemsize <= gap:
                spans[-1] = range(spans[-1].start, max(spans[-1].stop, span.stop))
            else:
                spans.append(span)
        return spans

    def send(self, backend: Backend) -> Memory:
        """The rows on `backend`. After the first time, only those that were touched travel."""
        if self._sent is None:
            self._sent = backend.upload(self.rows)
        else:
            if self._sent.shape[0] < self.count:
                grown = backend.empty(self.kind, self.count)
                backend.copy_into(grown, self._sent)
                self._sent = grown
            for span in self._spans():
                backend.overwrite(self._sent, span.start, self.rows[span.start : span.stop])
        self._touched = []
        return self._sent

    def lend(self, backend: Backend) -> Memory:
        """`send`, for kernels that will write to the backend's copy, which leaves some of `rows` out of date.

        From here on, no row is sent unless it is touched or new, and the backend's copy grows by a copy on the backend.
        """
        memory = self.send(backend)
        self._is_lent = True
        return memory

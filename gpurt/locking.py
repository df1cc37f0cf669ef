"""Many threads may use a tracer's tables at once, but none while one changes them."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from .errors import GpurtError


class TableLock:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._readers: Counter[int] = Counter()

    @contextmanager
    def reading(self) -> Iterator[None]:
        thread = Counter([threading.get_ident()])
        with self._changed:
            self._readers += thread
        try:
            yield
        finally:
            with self._changed:
                self._readers -= thread
                self._changed.notify_all()

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._changed:
            if threading.get_ident() in self._readers:
                raise GpurtError("a tracer cannot be updated from inside one of its own renders")
            self._changed.wait_for(lambda: not self._readers)
            yield

"""Many threads may use a tracer's tables at once, but none while one changes them."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .errors import GpurtError


class TableLock:
    """A readers-writer lock.

    New readers wait behind a writer, so that threads that query without pause cannot starve an update.
    """

    def __init__(self) -> None:
        self._mutex = threading.RLock()
        self._changed = threading.Condition(self._mutex)
        self._readers: list[int] = []
        self._writers = 0

    def start_reading(self) -> int:
        """Returns what to give to `stop_reading`."""
        thread = threading.get_ident()
        with self._mutex:
            while self._writers and thread not in self._readers:
                self._changed.wait()
            self._readers.append(thread)
        return thread

    def stop_reading(self, thread: int) -> None:
        with self._mutex:
            self._readers.remove(thread)
            if self._writers:
                self._changed.notify_all()

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._mutex:
            if threading.get_ident() in self._readers:
                raise GpurtError("a tracer cannot be updated from inside one of its own renders")
            self._writers += 1
            try:
                self._changed.wait_for(lambda: not self._readers)
            finally:
                self._writers -= 1
                self._changed.notify_all()
            yield

    @contextmanager
    def writing_if_idle(self) -> Iterator[bool]:
        """It waits for no reader. Only if it gives True may the block write."""
        with self._mutex:
            yield not self._readers

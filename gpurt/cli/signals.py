"""Ctrl-C, SIGTERM and Windows's Ctrl-Break as a request to stop, which leaves time to save."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_ECHO_SECONDS = 0.5
"""A wrapper such as `timeout` may deliver one signal twice."""


class Interruption:
    """`event` is set by the first signal. Ctrl-C a second time raises KeyboardInterrupt, for those who cannot wait."""

    def __init__(self) -> None:
        self.event = threading.Event()
        self.status = 0
        """The exit status: 0, or as shells have it, 128 and the signal's number."""
        self._first_at = 0.0

    def receive(self, number: int, _: object) -> None:
        if not self.status:
            self.status, self._first_at = 128 + number, time.monotonic()
            self.event.set()
        elif number == signal.SIGINT and time.monotonic() - self._first_at > _ECHO_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def stopping_on_signals() -> Iterator[Interruption]:
    """A signal that the parent had this process ignore stays ignored."""
    interruption = Interruption()
    known = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    numbers = known if threading.current_thread() is threading.main_thread() else []
    previous = {
        number: signal.signal(number, interruption.receive)
        for number in numbers
        if signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield interruption
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

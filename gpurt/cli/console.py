"""Notes, warnings and progress, all on stderr."""

from __future__ import annotations

import io
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import SceneWarning
from ..rendering.progress import open_bar

log = logging.getLogger("gpurt")
_BAR_DELAY = 0.5
_bars: list[Any] = []


def printable(text: str) -> str:
    """Replaces control characters with spaces, so that text from a file cannot control the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def say(message: str) -> None:
    """Prints a line on stderr.

    Any progress bar is first wiped with spaces, since Windows's older console would print an escape sequence as text.
    """
    for bar in _bars:
        bar.clear()
    print("\r" * sys.stderr.isatty() + f"gpurt: {printable(message)}", file=sys.stderr, flush=True)


def escape_unencodable() -> None:
    """Makes stdout escape the characters that its encoding lacks, as stderr does (\\u6728).

    Otherwise printing to a pipe on Windows, which uses a code page, would raise.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = "warning: " * (record.levelno >= logging.WARNING) + record.getMessage()
        if message not in self._said:
            self._said.add(message)
            say(message)


@contextmanager
def reporting(quiet: bool) -> Iterator[None]:
    """Print each of the library's notes and warnings once, as a line. With `quiet`, only the warnings."""
    handler, level = _Handler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SceneWarning)
            warnings.showwarning = lambda message, *_: log.warning("%s", message)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the fraction that is done. The bar appears once the work has taken a moment."""
    bar: Any = None
    began = None

    def show(share: float) -> None:
        nonlocal bar, began
        began = began or time.perf_counter()
        if bar is None and not quiet and time.perf_counter() - began > _BAR_DELAY:
            bar = open_bar(label, share)
            _bars.append(bar)
        if bar is not None:
            bar.update(min(share, 1.0) - bar.n)

    try:
        yield show
    finally:
        if bar is not None:
            _bars.remove(bar)
            bar.close()


def amount(count: float) -> str:
    """With an SI prefix, to go before a unit: "12.3 M"."""
    for prefix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if count >= size:
            return f"{count / size:.3g} {prefix}"
    return f"{count:.3g} "

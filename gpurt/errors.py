"""What gpurt raises, and what it warns of."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_strict: ContextVar[bool] = ContextVar("strict", default=False)


class GpurtError(Exception):
    """Bad input, or something that this machine lacks. The message names the cause, in one line."""

    def __init__(self, message: object = "") -> None:
        super().__init__(re.sub(r"\s*[\r\n]\s*", " ", str(message)))


class UnknownArgument(GpurtError, TypeError):
    """A keyword that a class does not take. It is a `TypeError` too, as Python's own complaint would be."""


class SceneWarning(UserWarning):
    """Something in a scene was skipped or approximated, or is unlikely to be what was meant."""


class BackendWarning(RuntimeWarning):
    """The machine has a GPU that gpurt cannot use, so the `auto` backend took the CPU."""


def warn(message: str) -> None:
    """A `SceneWarning`, or inside `strictly(True)` an error."""
    if _strict.get():
        raise GpurtError(message)
    warnings.warn(message, SceneWarning, stacklevel=3)


@contextmanager
def strictly(strict: bool) -> Iterator[None]:
    token = _strict.set(strict)
    try:
        yield
    finally:
        _strict.reset(token)


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place`, such as a file and line, before the message of any `GpurtError` that passes."""
    try:
        yield
    except GpurtError as error:
        raise GpurtError(f"{place}: {error}") from error.__cause__


def first_line(error: object) -> str:
    """The first line that says something, of another library's error."""
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =\0")), type(error).__name__)

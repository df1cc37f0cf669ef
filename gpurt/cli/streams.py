"""Standard output and error that may fail: a full disk, a closed pipe, or a stream that was never opened."""

from __future__ import annotations

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from ..errors import GpurtError


def is_closed_pipe(error: OSError) -> bool:
    """Windows calls a write to a closed pipe an invalid argument."""
    if error.errno == errno.EINVAL and error.filename is None:
        with suppress(OSError, ValueError, AttributeError):
            return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


class _Stream:
    """Stands in for a standard stream. After its first failure, all that is written to it is lost."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, text: str) -> int:
        with self._trying():
            if self._stream is not None:
                self._stream.write(text)
            elif text:
                raise OSError(errno.EBADF, "it is closed")
        return len(text)

    def flush(self) -> None:
        with self._trying():
            if self._stream is not None:
                self._stream.flush()

    @contextmanager
    def _trying(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        """Python would try to flush the stream again as it exits, and complain, so it is sent nowhere."""
        with suppress(OSError, ValueError, AttributeError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), self.fileno())


class _Output(_Stream):
    """Standard output is a command's result, so its failure ends the command."""

    failure: Exception | None = None

    def _fail(self, error: OSError) -> None:
        if is_closed_pipe(error):
            self.failure = BrokenPipeError(errno.EPIPE, error.strerror)
        else:
            self.failure = GpurtError(f"cannot write to standard output ({error.strerror})")
        super()._fail(error)
        raise self.failure from error


@contextmanager
def checked_output() -> Iterator[None]:
    """Raises if what the block prints is not all written: `BrokenPipeError` if its reader left, else `GpurtError`."""
    original, output = sys.stdout, _Output(sys.stdout)
    sys.stdout = output
    try:
        yield
    finally:
        try:
            output.flush()
        finally:
            sys.stdout = original
        if output.failure:  # argparse ignores a failure to print.
            raise output.failure


@contextmanager
def optional_notes() -> Iterator[None]:
    """A render is worth more than its notes, so within the block a failure of standard error is ignored."""
    original, sys.stderr = sys.stderr, _Stream(sys.stderr)
    try:
        yield
    finally:
        sys.stderr.flush()
        sys.stderr = original

"""Atomic file writes: a file is either replaced completely or left unchanged."""

from __future__ import annotations

import itertools
import os
import stat
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

_PAUSES = (0.01, 0.04, 0.15, 0.3, 0.5)
"""Seconds between tries. Windows replaces no file that is open, and a virus scanner opens each new one for a moment."""
_LONG_NAME = 240
"""Bytes. Most file systems allow 255."""


class Saved(NamedTuple):
    """Where a file was written. If that is not the path that was asked for, `refusal` is the system's reason."""

    path: Path
    refusal: str | None = None


def _prefix(target: Path) -> str:
    """The prefix of a file's temporaries. It is a hash, since the file's own name may be too long to extend."""
    return f".gpurt-{zlib.crc32(os.fsencode(target.name)):08x}-"


@contextmanager
def temporary_for(path: Path) -> Iterator[Path]:
    """Yields an unused path with the same suffix, in the folder that `path` resolves to.

    It is deleted when the block ends.
    """
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f"{_prefix(target)}{os.urandom(8).hex()}{path.suffix[:16]}")
    try:
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def _with_retries(action: Callable[[], object]) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            action()
            return
        time.sleep(pause)
    action()


def _move(temporary: Path, path: Path) -> None:
    """Replaces the file at `path` with `temporary`, keeping the old file's permissions."""
    target, mode = Path(os.path.realpath(path)), stat.S_IWUSR
    with suppress(OSError):
        mode = stat.S_IMODE(target.stat().st_mode)
        temporary.chmod(mode | stat.S_IWUSR)  # Windows could not delete it if it were read-only.
    _with_retries(lambda: temporary.replace(target))
    if not mode & stat.S_IWUSR:
        with suppress(OSError):
            target.chmod(mode)


def _move_beside(temporary: Path, path: Path) -> Path:
    """Moves `temporary` to the first free name among a-2.png, a-3.png and so on, and returns that."""
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    stem = target.stem if len(os.fsencode(target.name)) < _LONG_NAME else target.stem[:40]
    for number in itertools.count(2):
        spare = target.with_name(f"{stem}-{number}{path.suffix}")
        if not os.path.lexists(spare):
            with suppress(FileExistsError):
                spare.touch(exist_ok=False)  # So that no other process takes the name.
                break
    try:
        _move(temporary, spare)
    except OSError:
        spare.unlink()
        raise
    return spare


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, with the same suffix, which takes the place of `path` if the block ends well."""
    with temporary_for(path) as temporary:
        yield temporary
        _with_retries(lambda: _flush(temporary))
        _move(temporary, path)


def save(path: Path, write: Callable[[Path], object], spare: Path | None = None) -> Saved:
    """Have `write` fill a temporary file, which takes the place of `path`, or if that is refused a name beside it.

    `spare` is such a name from an earlier save. It is used again in place of a new one.
    """
    with temporary_for(path) as temporary:
        write(temporary)
        _with_retries(lambda: _flush(temporary))
        try:
            _move(temporary, path)
            return Saved(path)
        except OSError as error:
            refusal = error.strerror or str(error)
        if spare:
            with suppress(OSError):
                _move(temporary, spare)
                return Saved(spare, refusal)
        return Saved(_move_beside(temporary, path), refusal)


def remove_leftovers(path: Path) -> None:
    """Delete the temporaries of processes that were killed while they replaced `path`."""
    target = Path(os.path.realpath(path))
    with suppress(OSError):
        for leftover in target.parent.glob(_prefix(target) + "*"):
            with suppress(OSError):
                leftover.unlink()

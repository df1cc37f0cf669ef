"""Writing a file so that it is whole or unchanged."""

from __future__ import annotations

import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _prefix(target: Path) -> str:
    """How the names of a file's temporaries start. Its own name might leave no room for more."""
    return f".gpurt-{zlib.crc32(os.fsencode(target.name)):08x}-"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, with the same suffix, which takes the place of `path` if the block ends well."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f"{_prefix(target)}{os.urandom(8).hex()}{path.suffix[:16]}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def remove_leftovers(path: Path) -> None:
    """Delete the temporaries of processes that were killed while they replaced `path`."""
    target = Path(os.path.realpath(path))
    with suppress(OSError):
        for leftover in target.parent.glob(_prefix(target) + "*"):
            leftover.unlink()

"""Noticing when any of the files that make up a scene changes."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..backends.cache import cache_folder

Stamp = tuple[int, int, int] | None
_CODE = (".py", ".pyc", ".so", ".pyd")
_recorders: list[dict[Path, Stamp]] = []


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def _overhear(event: str, arguments: tuple[Any, ...]) -> None:
    if _recorders and event == "open" and isinstance(arguments[0], str | os.PathLike) and arguments[1] == "r":
        path = Path(arguments[0])
        if path.suffix not in _CODE:
            for stamps in _recorders:
                stamps.setdefault(path, _stamp(path))


@functools.cache
def _listen() -> None:
    """Python tells an audit hook of every file that is opened, whichever reader or library opens it."""
    sys.addaudithook(_overhear)


class Watch:
    """`main`, and whatever was read while it was last loaded: includes, meshes, materials and images."""

    def __init__(self, main: Path) -> None:
        self._main = main
        self._loaded: dict[Path, Stamp] = {}
        self._last: dict[Path, Stamp] = {}

    @contextmanager
    def loading(self) -> Iterator[None]:
        """Each stamp is taken before its file is read, so that a change during the load is not missed."""
        _listen()
        stamps, self._loaded = {self._main: _stamp(self._main)}, {}
        _recorders.append(stamps)
        try:
            yield
        except Exception:
            # The mistake may be a file that is not there yet.
            stamps |= {folder: _stamp(folder) for folder in {path.parent for path in stamps}}
            raise
        finally:
            _recorders.remove(stamps)
            ours = (cache_folder(), Path("/proc"), Path("/sys"))  # Loading a kernel reads these, and they change.
            self._loaded = {
                path: stamp
                for path, stamp in stamps.items()
                if path == self._main or not any(map(path.is_relative_to, ours))
            }

    def has_changed(self) -> bool:
        """True once the files differ from those loaded but not from the last call, as an editor may be mid-write."""
        loaded = self._loaded
        last, self._last = self._last, {path: _stamp(path) for path in loaded}
        return self._last != loaded and self._last == last

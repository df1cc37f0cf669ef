"""Compiled kernels on disk.

An entry's name holds a hash of all that its code depends on, so none is ever stale. Its content starts with a hash of
the rest, so damage is noticed. It appears by a rename, so processes need no lock. A cache that cannot be written
costs only time.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

from ..atomic import replacing
from ..kernels.lang import Flag, Kernel
from .fingerprint import fingerprint

log = logging.getLogger("gpurt")
_KEEP_SECONDS = 60 * 24 * 3600
Watcher = Callable[[], contextlib.AbstractContextManager[object]]
_watcher: ContextVar[Watcher] = ContextVar("watcher", default=contextlib.nullcontext)


@contextlib.contextmanager
def watching_builds(watcher: Watcher) -> Iterator[None]:
    """Within the block, this thread compiles each kernel inside a `with watcher()`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def cache_folder() -> Path:
    """`GPURT_CACHE`, or the user's cache folder."""
    if chosen := os.environ.get("GPURT_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("gpurt", appauthor=False)


@functools.cache
def installed_version(package: str) -> str:
    """The name of a package's metadata folder, which holds its version. Importing it to ask would take 0.3 s."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        return "absent"
    origin = Path(spec.origin)
    found = sorted(path.name for path in origin.parent.parent.glob(f"{package}-*-info"))
    return " ".join(found) or str(origin.stat().st_mtime_ns)


def entry_name(kernel: Kernel, flags: frozenset[Flag], target: Iterable[str]) -> str:
    """`target` is all else that shapes the code."""
    digest, parts = hashlib.sha256(fingerprint(kernel)), [sys.version]
    parts += [installed_version("numba"), installed_version("llvmlite"), *sorted(flag.name for flag in flags), *target]
    digest.update("\0".join(parts).encode())
    return f"{kernel.name}-{digest.hexdigest()[:32]}"


def stored(name: str) -> bytes | None:
    """The entry `name`, unless it is missing or damaged."""
    path = cache_folder() / name
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content[:32] == hashlib.sha256(name.encode() + content[32:]).digest():
            with contextlib.suppress(OSError):
                os.utime(path)
            return content[32:]
    return None


def cached(name: str, build: Callable[[], bytes], is_current: Callable[[bytes], bool] = lambda _: True) -> bytes:
    """The entry `name`, which `build` makes if it is missing, damaged or not current."""
    if (content := stored(name)) is not None and is_current(content):
        return content
    path = cache_folder() / name
    with _watcher.get()():
        content = build()
    # Another process may have made the entry meanwhile and have it open, and Windows would refuse to replace it.
    if (other := stored(name)) is not None and is_current(other):
        return content
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            temporary.write_bytes(hashlib.sha256(name.encode() + content).digest() + content)
        _forget_unused(path.parent)
    except OSError as error:
        log.warning("cannot keep compiled kernels in %s (%s); set GPURT_CACHE to a writable folder", path.parent, error)
    return content


def _forget_unused(folder: Path) -> None:
    for path in folder.glob("*-" + "[0-9a-f]" * 32 + ".*"):
        with contextlib.suppress(OSError):
            if path.suffix in (".native", ".device") and path.stat().st_mtime < time.time() - _KEEP_SECONDS:
                path.unlink()

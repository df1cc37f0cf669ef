"""Guards against a small input that costs much: budgets for what one scene's files expand to, and a check on memory.

docs/reference/limits.md lists every limit.
"""

from __future__ import annotations

import functools
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .errors import GpurtError

MAX_PIXELS = 2**27
"""Of a picture, a texture or an environment. Kernels count the floats of each in 32 bits."""


class Budget(NamedTuple):
    """A scene may have `free` of something, and `per_byte` more for each byte of the files read so far."""

    what: str
    free: int
    per_byte: int
    remedy: str


UNZIPPED = Budget("unzipped bytes", 2**26, 100, "if you trust its files, unzip them first")
PIXELS = Budget("pixels of images", 2**28, 256, "make images of one colour smaller")
TRIANGLES = Budget("triangles for curved shapes", 2**26, 0, "use fewer levels, larger tolerances or instances")
SAMPLES = Budget("samples in grids", 2**28, 1, "lower the resolutions, or place instances of one shape")
OPERATIONS = Budget("operations of formulas", 2**32, 0, "lower the resolutions, or place instances of one shape")


@dataclass
class _Account:
    sizes: dict[str, int] = field(default_factory=dict)
    total_size: int = 0
    spent: Counter[Budget] = field(default_factory=Counter)


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


@contextmanager
def budgeted() -> Iterator[None]:
    """Counts against the budgets while a scene is read from files.

    Outside it nothing is counted, so scenes built in code are not limited.
    """
    token = _account.set(_account.get() or _Account())
    try:
        yield
    finally:
        _account.reset(token)


def credit(path: str | os.PathLike[str], size: int) -> bool:
    """Count a file's bytes on disk toward the budgets, once however often it is read. Returns whether it is new."""
    if (account := _account.get()) and (real := os.path.realpath(path)) not in account.sizes:
        account.sizes[real] = size
        account.total_size += size
        return True
    return False


def spend(budget: Budget, amount: float) -> None:
    """Call it before the work is done. What is refused is not counted."""
    if account := _account.get():
        limit = budget.free + budget.per_byte * account.total_size
        if account.spent[budget] + amount > limit:
            scope = "files of its size" if budget.per_byte else "one scene"
            raise GpurtError(f"the scene needs over {limit:,} {budget.what}, the limit for {scope}; {budget.remedy}")
        account.spent[budget] += int(amount)


@functools.cache
def _installed_memory() -> float:
    """With swap, and within a container's share. It is infinite where the system does not tell."""
    sizes, swap = [float("inf")], 0
    with suppress(OSError, ValueError, IndexError):
        swap = 1024 * int(Path("/proc/meminfo").read_text("ascii").split("SwapTotal:")[1].split()[0])
    with suppress(OSError, ValueError, AttributeError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text("ascii")))
    return min(size for size in sizes if size > 0) + swap


def usable_memory() -> float:
    """The most bytes that this process could ever have."""
    if sys.platform == "win32":
        return _installed_memory()
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return _installed_memory() if cap == resource.RLIM_INFINITY else min(cap, _installed_memory())


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Raises if `needed` bytes cannot fit.

    Otherwise Linux would grant the allocation, and kill the process when it was used.
    """
    if needed > 2**28 and needed > (usable := usable_memory()):
        raise GpurtError(
            f"{what} needs at least {needed / 1e9:,.1f} GB of memory, and there is {usable / 1e9:,.1f} GB; {remedy}"
        )

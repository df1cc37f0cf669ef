"""What must hold while a kernel is compiled, for any target."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core.compiler_lock import global_compiler_lock

from ..functions import Flag, running_with


@contextmanager
def compiling(flags: frozenset[Flag]) -> Iterator[None]:
    """Hold Numba's lock, raise the flags, and pause the garbage collector.

    The IR is a great many small objects that all live to the end, which the collector would scan again and again.
    """
    with global_compiler_lock, running_with(flags):
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()

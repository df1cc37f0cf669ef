"""A hash of all that a kernel's compiled code depends on, for the cache's key.

The files of `gpurt.kernels`, which include the compiler, are hashed whole. Anything else that a kernel reaches is
hashed by content: each device function's bytecode, and the globals and closure variables that it reads, which compile
to constants. So a kernel may live in any folder, or inside another function.
"""

from __future__ import annotations

import dis
import enum
import functools
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from .. import kernels
from ..kernels.lang import Choice, Flag, Kernel, Record
from ..kernels.lang.memory import fields_of


@functools.cache
def _package_digest() -> bytes:
    digest, folder = hashlib.sha256(), Path(kernels.__file__).parent
    for path in sorted(folder.rglob("*.py")):
        digest.update(f"{path.relative_to(folder).as_posix()}\0".encode() + path.read_bytes())
    return digest.digest()


def _is_in_package(value: Any) -> bool:
    """Whether `_package_digest` covers a function or a class. It does not if that was made at run time."""
    module = str(value.__module__)
    return module.startswith(f"{kernels.__name__}.") and getattr(sys.modules[module], value.__name__, None) is value


def _reads(function: FunctionType) -> Iterator[Any]:
    """The value of each global and closure variable that `function` reads, or of the attribute that it takes of one."""
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    value, is_reading = None, False
    for instruction in dis.get_instructions(function):
        name, operation = instruction.argval, instruction.opname
        if operation == "EXTENDED_ARG":
            continue
        if is_reading and operation in ("LOAD_ATTR", "LOAD_METHOD") and not isinstance(value, Choice):
            value = getattr(value, name, None)
            continue
        if is_reading:
            yield value
        is_reading = operation == "LOAD_GLOBAL" or (operation == "LOAD_DEREF" and name in cells)
        if is_reading:
            value = function.__globals__.get(name) if operation == "LOAD_GLOBAL" else cells[name].cell_contents


def _words(value: Any, seen: dict[int, int]) -> Iterator[object]:
    """A description of `value` that is the same in every process. `seen` numbers what has been described."""
    if isinstance(value, FunctionType | type):
        yield value.__module__, value.__qualname__, seen.get(id(value))
        if id(value) in seen or _is_in_package(value):
            return
        seen[id(value)] = len(seen)
    if isinstance(value, FunctionType):
        yield getattr(value, "device_options", None)
        parts = [value.__code__, *_reads(value)] if hasattr(value, "device_options") else []
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        parts = list(value.co_consts)
    elif isinstance(value, type) and issubclass(value, Record):
        parts = [value.alignment, *fields_of(value).items()]
    elif isinstance(value, type):
        parts = list(getattr(value, "__annotations__", {}).items()) if issubclass(value, tuple) else []
    elif isinstance(value, tuple | frozenset | dict):
        items = value.items() if isinstance(value, dict) else value
        parts = [type(value), *(sorted(items, key=repr) if isinstance(value, frozenset) else items)]
    elif hasattr(value, "__origin__"):  # An annotation, such as Table[Vec3].
        parts = [value.__origin__, *value.__args__, *getattr(value, "__metadata__", ())]
    elif isinstance(value, int | float | str | bytes | np.generic | Flag | None):
        yield type(value).__name__, value.value if isinstance(value, enum.Enum) else value
        parts = []
    else:  # A vector, a `Choice`, or the settings of a maker of arrays.
        names = [*getattr(value, "__slots__", ()), *getattr(value, "__dict__", ())]
        parts = [type(value), *((name, getattr(value, name)) for name in names if not name.startswith("__"))]
    for part in parts:
        yield from _words(part, seen)


def fingerprint(kernel: Kernel) -> bytes:
    words = _words((kernel.function, kernel.batched, kernel.job, kernel.registers), {})
    return hashlib.sha256(_package_digest() + repr(list(words)).encode()).digest()

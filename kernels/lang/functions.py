"""Device functions, entry points and compile-time flags."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, NamedTuple, TypeVar

from .memory import Record

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
_raised: ContextVar[frozenset[Flag]] = ContextVar("flags", default=frozenset())


class Options(NamedTuple):
    exact: bool
    inline: bool
    by_lane: bool


def device_options(*, exact: bool = False, inline: bool = True, by_lane: bool = False) -> Callable[[F], F]:
    """`device`, with options.

    `exact`: each operation in the body rounds as written on every target. Otherwise a multiply and an add may fuse,
    and a GPU's division and square root may be 2 ulp off. `inline=False`: the CPU compiles one copy and calls it.
    `by_lane`: the same, and `across` calls that copy for each active lane in turn. It suits large, rare code.
    """

    def mark(function: F) -> F:
        function.device_options = Options(exact, inline and not by_lane, by_lane)  # type: ignore[attr-defined]
        return function

    return mark


def device(function: F) -> F:
    """Let kernels call `function`. It stays plain Python, and compiles once for each set of argument types."""
    return device_options()(function)


class Flag:
    """A compile-time switch. The side of `if FLAG:` that is not taken is neither typed nor compiled."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return f"Flag({self.name!r})"

    def __bool__(self) -> bool:
        return self in _raised.get()


class Choice(Generic[T]):
    """A compile-time choice among values, by which of their flags is raised. Kernels read `chosen` as a constant."""

    def __init__(self, options: dict[Flag, T]) -> None:
        self._options = options

    @property
    def chosen(self) -> T:
        (value,) = (value for flag, value in self._options.items() if flag)
        return value


BATCHES = Flag("batches")
"""Run a kernel's `batched` form, where it has one. It is for CPUs with AVX2 or AVX-512."""
AVX2 = Flag("avx2")
"""Compile batches for eight lanes to a register, and no mask registers."""
NO_FMA = Flag("no-fma")
"""The CPU has no fused multiply-add, so `fma` goes through doubles, as it does uncompiled. The C library's is slow."""


@contextmanager
def running_with(flags: frozenset[Flag]) -> Iterator[None]:
    """Raise `flags` for device functions that are run, or compiled, inside the block."""
    token = _raised.set(flags)
    try:
        yield
    finally:
        _raised.reset(token)


class Kernel(NamedTuple):
    """An entry point: `function(job, index)` runs once for each index of a launch, in any order.

    On a GPU, `job` is passed by value, and `registers` is the most that a thread may take. `batched(job,
    start, stop)` does the same for a run of indices, stage by stage. `features` are the scene features that its code
    depends on, or None if it may depend on any.
    """

    name: str
    function: Callable[[Any, int], None]
    job: type[Record]
    registers: int = 128
    batched: Callable[[Any, int, int], None] | None = None
    features: frozenset[Flag] | None = None

"""Running ordinary device functions on sixteen values at once, in a CPU's SIMD lanes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from .functions import device

T = TypeVar("T")
WIDTH = 16


def across(first: int, bits: int, function: Callable[..., bool], *arguments: Any) -> int:
    """Call `function(first + lane, *arguments)` for each lane whose bit is set. Returns the mask of true results.

    When compiled, the calls run together in SIMD lanes, with each branch under a mask, as in ISPC. So no call may
    depend on what another writes.
    """
    return sum(1 << lane for lane in range(WIDTH) if bits >> lane & 1 and function(first + lane, *arguments))


@device
def first_lanes(count: int) -> int:
    """The bits of the first `count` lanes, or of all. `count` is not negative."""
    return (1 << min(count, WIDTH)) - 1


class Columns(Generic[T]):
    """A structure of arrays. Each word of the element has a column, so `across` reads sixteen rows in one load.

    One field of all its named tuples is `Columns` too, so `hits.t[row] = t` writes nothing else.
    """

    def __init__(self, like: T, length: int) -> None:
        if isinstance(like, type):  # A named tuple's class. A field has no value until it is written.
            like = like(*[None] * len(like._fields))  # type: ignore[attr-defined]
        self.values = dict.fromkeys(range(length), like)

    def __getitem__(self, index: int) -> T:
        if index not in self.values:
            raise IndexError(f"row {index} of {len(self.values)} columns")
        return self.values[index]

    def __setitem__(self, index: int, value: T) -> None:
        self[index]
        self.values[index] = value

    def __getattr__(self, name: str) -> Columns[Any]:
        return _Field(self, name)


class _Field(Columns[Any]):
    def __init__(self, whole: Columns[Any], name: str) -> None:
        self._whole, self._name = whole, name

    def __getitem__(self, index: int) -> Any:
        return getattr(self._whole[index], self._name)

    def __setitem__(self, index: int, value: Any) -> None:
        self._whole[index] = self._whole[index]._replace(**{self._name: value})


class NewColumns:
    def __init__(self, like: Any, length: int) -> None:
        self.like, self.length = like, length

    def __call__(self) -> Columns[Any]:
        return Columns(self.like, self.length)


def columns(like: Any, length: int) -> Callable[[], Columns[Any]]:
    """As `scratch`, for `length` values of the type of `like`. `length` is a multiple of `WIDTH`.

    `like` may be a named tuple's class. Its fields may then also be rows of tables, and `Buffer`s made by `scratch`.
    """
    return NewColumns(like, length)


def pack(source: Columns[T], first: int, bits: int, target: Columns[T], size: int) -> int:
    """Stream compaction: append rows `first + lane`, for the set bits, to the `size` rows of `target`.

    Returns the new size. All `WIDTH` rows from `size` on are overwritten.
    `target` may be `source` if `size` <= `first`.
    """
    target[size + WIDTH - 1]
    for offset, lane in enumerate(lane for lane in range(WIDTH) if bits >> lane & 1):
        target[size + offset] = source[first + lane]
    return size + bits.bit_count()

"""Records, and the arrays that hold them. Uncompiled, every access is bounds-checked."""

from __future__ import annotations

import functools
import typing
import weakref
from collections.abc import Callable
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .values import U32, Byte, Double, Long, Vec3

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_SCALARS: dict[Any, Any] = {float: "f4", int: "i4", bool: "?", U32: "u4", Long: "i8", Double: "f8", Byte: "u1"}
_arrays: weakref.WeakValueDictionary[int, NDArray[Any]] = weakref.WeakValueDictionary()


def cache(function: F) -> F:
    """`functools.cache`, for arguments that hold classes, which type checkers take for unhashable."""
    return typing.cast(F, functools.cache(function))


class Table(Generic[T]):
    """An array that nothing writes while a kernel runs. As a record's field it is an address.

    `Annotated[Table[T], n]` is instead n values held in the record itself.
    """

    def __init__(self, element: Any, array: NDArray[Any], writable: bool = False) -> None:
        self.element, self.array, self.writable = element, array, writable

    def checked(self, index: int, width: int = 1) -> int:
        if not 0 <= index <= len(self.array) - width:
            raise IndexError(f"row {index} of a table of {len(self.array)} {self.element.__name__}")
        return index

    def __getitem__(self, index: int) -> T:
        return typing.cast(T, _read(self.element, self.array, self.checked(index), self.writable))


class Buffer(Table[T]):
    """An array that kernels may write."""

    def __setitem__(self, index: int, value: T) -> None:
        if not self.writable:
            raise TypeError("this memory is read-only")
        self.array[self.checked(index)] = _stored(value)


class Field(NamedTuple):
    kind: Any
    offset: int


class Record:
    """A row of a table, laid out as C would lay out the annotations of a subclass.

    `align` rounds the size up. A GPU reads records whose size is a multiple of 16 with 128-bit loads. A `Vec3` takes
    12 bytes, and loads fastest at a multiple of 16 with a scalar after it. Indexing a table gives a reference to the
    row, not a copy.
    """

    alignment: typing.ClassVar[int] = 1

    def __init_subclass__(cls, align: int = 1) -> None:
        cls.alignment = align

    if not typing.TYPE_CHECKING:

        def __getattr__(self, name):
            array, index, writable = self.__dict__["_row"]
            return _read(fields_of(type(self))[name].kind, array[name], index, writable)

        def __setattr__(self, name, value):
            array, index, writable = self.__dict__["_row"]
            if not writable:
                raise TypeError("this memory is read-only")
            array[name][index] = _stored(value)


def inline_array(kind: Any) -> tuple[Any, int] | None:
    """The element and length of `Annotated[Table[element], length]`."""
    if typing.get_origin(kind) is not Annotated:
        return None
    table, length = typing.get_args(kind)
    return typing.get_args(table)[0], length


def _alignment(kind: Any) -> int:
    if held := inline_array(kind):
        return _alignment(held[0])
    if isinstance(kind, type) and issubclass(kind, Record):
        return max(kind.alignment, *(_alignment(field.kind) for field in fields_of(kind).values()))
    return dtype_of(kind).base.itemsize


@cache
def fields_of(record: type[Record]) -> dict[str, Field]:
    fields, end = {}, 0
    for name, kind in typing.get_type_hints(record, include_extras=True).items():
        if typing.get_origin(kind) is not typing.ClassVar:
            fields[name] = Field(kind, end + -end % _alignment(kind))
            end = fields[name].offset + dtype_of(kind).itemsize
    return fields


@cache
def dtype_of(kind: Any) -> np.dtype[Any]:
    """The NumPy type with which the host fills a table of `kind`."""
    if held := inline_array(kind):
        return np.dtype((dtype_of(held[0]), (held[1],)))
    if typing.get_origin(kind) in (Table, Buffer):
        return np.dtype("u8")
    if kind is Vec3:
        return np.dtype(("f4", (3,)))
    if kind in _SCALARS:
        return typing.cast(np.dtype[Any], np.dtype(_SCALARS[kind]))
    fields = fields_of(kind)
    formats, offsets = [dtype_of(f.kind) for f in fields.values()], [f.offset for f in fields.values()]
    end = offsets[-1] + formats[-1].itemsize
    size = end + -end % _alignment(kind)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


def register_array(array: NDArray[Any]) -> int:
    """The address of `array`, which uncompiled kernels can follow for as long as the array lives."""
    _arrays[id(array)] = array
    return id(array)


def checked_record(record: type[T], row: NDArray[Any]) -> T:
    """A one-row array as an uncompiled kernel sees it."""
    return typing.cast(T, _read(record, row.reshape(1), 0, False))


def _read(kind: Any, array: NDArray[Any], index: int, writable: bool) -> Any:
    if kind in (int, Long, Byte, bool):
        return array[index].item()
    if kind in _SCALARS:
        return array[index]
    if kind is Vec3:
        return Vec3(*array[index])
    if held := inline_array(kind):
        return Buffer(held[0], array[index], writable)
    if origin := typing.get_origin(kind):
        (element,) = typing.get_args(kind)
        address, dtype = int(array[index]), dtype_of(element)
        raw = _arrays[address].reshape(-1).view(np.uint8) if address else np.empty(0, np.uint8)
        return Buffer(element, np.ndarray(len(raw) // dtype.itemsize, dtype, raw), origin is Buffer)
    row = object.__new__(kind)
    row.__dict__["_row"] = array, index, writable
    return row


def _stored(value: Any) -> Any:
    return (value.x, value.y, value.z) if isinstance(value, Vec3) else value


class Scratch(NamedTuple):
    element: Any
    length: int

    def __call__(self) -> Buffer[Any]:
        dtype = dtype_of(self.element)
        garbage = np.full(self.length * dtype.itemsize, 0x7F, np.uint8)
        return Buffer(self.element, np.ndarray(self.length, dtype, garbage), True)


def scratch(element: type[T], length: int) -> Callable[[], Buffer[T]]:
    """A function that gives its caller `length` uninitialised values on the thread's stack, until it returns."""
    return typing.cast(Callable[[], Buffer[T]], Scratch(element, length))

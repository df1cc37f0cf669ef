"""Validated fields: descriptors that check and convert a value on every assignment."""

from __future__ import annotations

import dataclasses
import itertools
import math
import numbers
import re
import reprlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import GpurtError
from ..limits import check_memory
from .attributes import KnownKeywords
from .spelling import suggestion as suggestion

T = TypeVar("T")
Array = NDArray[Any]
Converter = Callable[[Any], T]

LARGEST = 1e15
"""No coordinate or other number in a scene may be larger: products of them must fit a 32-bit float."""
_REQUIRED: Any = object()
_clock = itertools.count(1)


def tick() -> int:
    """A number larger than the `revision` of everything so far."""
    return next(_clock)


class InvalidValue(ValueError):
    """Raised by a converter. Its message is the rest of a sentence that starts with the field's name."""


class Field(Generic[T]):
    def __init__(self, convert: Converter[T], default: Any = _REQUIRED) -> None:
        self.convert, self.default = convert, default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is not None:
            value: T = instance.__dict__[self.name]
            return value
        if self.default is _REQUIRED:
            raise AttributeError(self.name)  # This tells `dataclass` that there is no default.
        default: T = self.default
        return default

    def __set__(self, instance: Checked, value: Any) -> None:
        instance.__dict__[self.name] = converted(f"{type(instance).__name__}.{self.name}", self.convert, value)
        instance.__dict__["revision"] = tick()


def converted(name: str, convert: Converter[T], value: Any) -> T:
    try:
        return convert(value)
    except InvalidValue as complaint:
        raise GpurtError(f"{name} {complaint}") from None


class Checked(KnownKeywords):
    """A dataclass of `Field`s. Its arrays are read-only copies, so `revision` grows with every change to it.

    Each subclass is a `type` of the scene file, under its name in snake case, and its fields are that type's keys.
    """

    types: ClassVar[dict[str, type[Checked]]] = {}
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    revision: int = 0

    def __init_subclass__(cls, abstract: bool = False) -> None:
        if not abstract and cls.__module__.startswith("gpurt."):
            Checked.types[re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cls.__name__).lower()] = cls

    def __init__(self) -> None:
        """Gives the abstract classes, which have no fields, their signature."""
        super().__init__()

    def __post_init__(self) -> None:
        self.check()

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.__dataclass_fields__ and not name.startswith("_"):
            raise GpurtError(
                f"{type(self).__name__} has no field {name!r}{self._keyword_hint(name, self.__dataclass_fields__)}"
            )
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's arrays are read-only too, and its revision is on this process's clock."""
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state, revision=tick())

    def check(self) -> None:
        """Raises if fields that are each valid conflict with one another.

        It runs on construction, and again before each upload.
        """

    def parts(self) -> Iterator[Checked]:
        """The checked objects in this one's fields."""
        for name in self.__dataclass_fields__:
            value = getattr(self, name)
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, Checked):
                    yield item


def invalid_value(expected: str, value: Any) -> InvalidValue:
    shown = "a number of thousands of digits"  # Python refuses to spell one out.
    with suppress(ValueError):
        is_large = isinstance(value, np.ndarray) and value.size > 4
        shown = f"an array of shape {value.shape}" if is_large else reprlib.repr(value)
    return InvalidValue(f"must be {expected}, not {' '.join(shown.split())}")


def number(low: float = -LARGEST, high: float = LARGEST, *, above: bool = False) -> Converter[float]:
    """A number from `low`, or with `above` past it, to `high`."""

    def convert(value: Any) -> float:
        real = math.nan
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            with suppress(OverflowError):
                real = float(value)
        if not low <= real <= high or (above and real == low):
            start = "" if low == -LARGEST else f" above {low:g}" if above else f" from {low:g}"
            raise invalid_value(f"a number{start} up to {high:g}", value)
        return real

    return convert


def integer(low: int, high: int = 2**31 - 1) -> Converter[int]:
    def convert(value: Any) -> int:
        if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not low <= int(value) <= high:
            raise invalid_value(f"a whole number from {low} to {high}", value)
        return int(value)

    return convert


def boolean(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise invalid_value("true or false", value)
    return bool(value)


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise invalid_value("a string", value)
    return value


def choice(*names: str) -> Converter[str]:
    def convert(value: Any) -> str:
        if not isinstance(value, str) or value not in names:
            raise invalid_value("one of " + ", ".join(names), value)
        return value

    return convert


def optional(convert: Converter[T]) -> Converter[T | None]:
    return lambda value: None if value is None else convert(value)


def instance_of(cls: Any, description: str) -> Converter[Any]:
    def convert(value: Any) -> Any:
        if not isinstance(value, cls):
            raise invalid_value(description, value)
        return value

    return convert


def listed(description: str) -> Converter[list[Any]]:
    def convert(value: Any) -> list[Any]:
        if not np.iterable(value):
            raise invalid_value(description, value)
        return list(value)

    return convert


def numeric(value: Any, expected: str, kinds: str = "fiu") -> Array:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise invalid_value(expected, value) from None
    if array.dtype.kind in kinds:
        return array
    if array.size:
        raise invalid_value(expected, value)
    return np.zeros(array.shape, np.int64)


def frozen(array: Array, dtype: Any) -> Array:
    with np.errstate(all="ignore"):
        copy = np.array(array, dtype, order="C")
    copy.flags.writeable = False
    return copy


def floats(*shape: int, low: float = -LARGEST, high: float = LARGEST, dtype: Any = np.float64) -> Converter[Array]:
    """An array of finite numbers, where -1 in `shape` is any length."""
    expected = (
        f"{shape[0]} numbers" if len(shape) == 1 and shape[0] > 0 else f"an array of shape {shape}".replace("-1", "n")
    )

    def convert(value: Any) -> Array:
        array = numeric(value, expected)
        if array.size == 0 and shape[0] == -1:
            array = np.empty([max(0, length) for length in shape])
        if array.ndim != len(shape) or any(
            want not in (-1, have) for want, have in zip(shape, array.shape, strict=True)
        ):
            raise invalid_value(expected, value)
        check_memory(
            array.size * np.dtype(dtype).itemsize, f"a copy of an array of shape {array.shape}", "make it smaller"
        )
        if array.size and not (low <= float(array.min()) and float(array.max()) <= high):
            wide = array.astype(np.float64)
            place = tuple(np.argwhere(~((wide >= low) & (wide <= high)))[0])
            where = f" in row {place[0]}" if array.ndim > 1 else ""
            limits = f"lie from {low:g} to {high:g}" if math.isfinite(array[place]) else "be finite"
            raise InvalidValue(f"has {array[place]:g}{where}; its numbers must {limits}")
        return frozen(array, dtype)

    return convert


vector = floats(3)
positive = number(0.0, above=True)
fraction = number(0.0, 1.0)


def direction(value: Any) -> Array:
    """A vector made unit length."""
    given = vector(value)
    if not given.any():
        raise invalid_value("a direction", value)
    given = given / np.abs(given).max()
    return frozen(given / np.linalg.norm(given), np.float64)


def rgb(high: float = LARGEST) -> Converter[Array]:
    """Three numbers, or one for all three."""
    three = floats(3, low=0.0, high=high)
    return lambda value: three([value] * 3 if isinstance(value, numbers.Real) else value)

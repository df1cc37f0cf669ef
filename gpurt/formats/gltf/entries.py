"""A glTF file's JSON objects. Each value is checked as it is taken, and a complaint names its place."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any, TypeVar

from ...errors import GpurtError
from ...scene import fields
from ...scene.fields import Array, Converter

T = TypeVar("T")
_object, _list = fields.instance_of(dict, "an object"), fields.instance_of(list, "a list")


def _whole(low: int) -> Converter[int]:
    """JSON has one kind of number, so 2.0 will do."""
    convert = fields.integer(low, 2**53)
    return lambda value: convert(int(value) if isinstance(value, float) and value.is_integer() else value)


class Entry:
    """One object. A key whose value is null counts as absent, and an absent key without a default is an error."""

    def __init__(self, values: Any, place: str) -> None:
        self.values: dict[str, Any] = fields.converted(place or "the JSON", _object, values)
        self.place = place
        self._lists: dict[str, list[Entry]] = {}

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def place_of(self, key: str) -> str:
        key = key if key.isidentifier() else reprlib.repr(key)
        return f"{self.place}.{key}" if self.place else key

    def error(self, cause: str) -> GpurtError:
        return GpurtError(f"{self.place} {cause}")

    def get(self, key: str, convert: Converter[T], default: Any = None) -> T:
        if key not in self and default is None:
            raise GpurtError(f"{self.place_of(key)} is missing; glTF requires it")
        return fields.converted(self.place_of(key), convert, self.values[key] if key in self else default)

    def whole(self, key: str, default: int | None = None, low: int = 0) -> int:
        return self.get(key, _whole(low), default)

    def number(self, key: str, default: float | None = None) -> float:
        return self.get(key, fields.number(-1e300, 1e300), default)

    def numbers(self, key: str, default: tuple[float, ...]) -> Array:
        """As many as `default` has."""
        return self.get(key, fields.floats(len(default)), default)

    def flag(self, key: str, default: bool = False) -> bool:
        return self.get(key, fields.boolean, default)

    def text(self, key: str, default: str | None = None) -> str:
        return self.get(key, fields.text, default)

    def coded(self, key: str, meanings: Mapping[int, T], default: int | None = None) -> T:
        """What one of OpenGL's constants stands for."""
        code = self.whole(key, default)
        if code not in meanings:
            raise GpurtError(f"{self.place_of(key)} must be one of {', '.join(map(str, meanings))}, not {code}")
        return meanings[code]

    def items(self, key: str, convert: Converter[T]) -> list[T]:
        place = self.place_of(key)
        return [fields.converted(f"{place}[{row}]", convert, item) for row, item in enumerate(self.get(key, _list, []))]

    def child(self, key: str) -> Entry:
        """An absent one is empty."""
        return Entry(self.values[key] if key in self else {}, self.place_of(key))

    def children(self, key: str) -> list[Entry]:
        """The entries of the list under `key`. They are cached, so that an entry can be a dictionary key."""
        if key not in self._lists:
            place = self.place_of(key)
            self._lists[key] = [Entry(item, f"{place}[{row}]") for row, item in enumerate(self.get(key, _list, []))]
        return self._lists[key]

    def extension(self, name: str) -> Entry:
        return self.child("extensions").child(name)

    def has_extension(self, name: str) -> bool:
        return name in self.child("extensions")

    def index(self, key: str, count: int) -> int:
        """A place in a list of `count` things."""
        return self.get(key, _index(count))

    def indices(self, key: str, count: int) -> list[int]:
        return self.items(key, _index(count))

    @property
    def name(self) -> str | None:
        name = self.values.get("name")
        return name if isinstance(name, str) and name else None


def _index(count: int) -> Converter[int]:
    def convert(value: Any) -> int:
        index = _whole(0)(value)
        if index >= count:
            raise fields.InvalidValue(f"is {index}, but the list that it points into has {count} items")
        return index

    return convert

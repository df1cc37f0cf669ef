"""A field's value as plain numbers, strings and lists that give it back bit for bit."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...errors import GpurtError, warn
from ...scene.fields import Array, Checked, Converter, Field, InvalidValue
from ...scene.formulas import Formula

MOST_INLINE = 48
"""Arrays of more numbers go in the .npz file."""
_NO_DEFAULT = object()


class Key(NamedTuple):
    """A field of a class. `default` is as the field holds it."""

    name: str
    convert: Converter[Any]
    default: Any


def keys_of(item: Checked) -> list[Key]:
    cls: type = type(item)
    return _keys(cls)


@functools.cache
def _keys(cls: Any) -> list[Key]:
    keys = []
    for field in dataclasses.fields(cls):
        held = next((vars(base)[field.name] for base in cls.__mro__ if field.name in vars(base)), None)
        convert = held.convert if isinstance(held, Field) else lambda value: value
        keys.append(
            Key(field.name, convert, _NO_DEFAULT if field.default is dataclasses.MISSING else convert(field.default))
        )
    return keys


def is_same(a: Any, b: Any) -> bool:
    """To the last bit, and the sign of a zero."""
    if a is b or type(a) is not type(b):
        return bool(a is b)
    if isinstance(a, np.ndarray):
        return bool(a.dtype == b.dtype and a.shape == b.shape and a.tobytes() == b.tobytes())
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(is_same, a, b))
    return bool(a.hex() == b.hex() if isinstance(a, float) else a == b)


def _sources_of_direction(unit: Array) -> Iterator[Array]:
    """Vectors that may normalise to `unit`. Normalising it again could change its last bits."""
    scaled = unit / np.abs(unit).max()
    yield from (scaled.round(12), unit)
    for steps in itertools.product((0, 1, -1, 2, -2, 3, -3), repeat=3):
        yield np.where(steps, scaled + np.spacing(scaled) * steps, scaled)


def _spellings(array: Array) -> Iterator[Any]:
    """Ways to write a small array, the shortest first."""
    if array.dtype == np.float32:
        yield array.astype(str).astype(np.float64).tolist()
    if array.shape == (3,) and abs(math.hypot(*array.tolist()) - 1.0) < 1e-12:
        yield from (source.tolist() for source in _sources_of_direction(array))
    yield array.tolist()


def inline(array: Array, convert: Converter[Any]) -> Any:
    """Lists from which `convert` makes this very array, or None if it is large or there are none."""
    for spelling in _spellings(array) if array.size <= MOST_INLINE else ():
        with suppress(InvalidValue, GpurtError):
            if is_same(convert(spelling), array):
                return spelling
    return None


@functools.singledispatch
def plain(value: Any) -> Any:
    """A value that is no array, list or scene class. A new kind registers what its field's converter takes."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) not in (bool, int, float, str):
        raise GpurtError(f"a scene file cannot hold {'None' if value is None else 'a ' + type(value).__name__} here")
    return value


@plain.register
def _text(value: str) -> str:
    """A file's name that was not valid text leaves half characters in the names that are made of it."""
    whole = str.encode(value, errors="replace").decode()
    if whole != value:
        warn(f"the name {value!r} is not valid Unicode, so it is saved as {whole!r}")
    return whole


@plain.register
def _formula(value: Formula) -> str:
    return value.source

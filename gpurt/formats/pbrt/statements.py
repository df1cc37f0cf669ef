"""pbrt's text as a list of statements, with includes spliced in."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError
from ...scene.fields import Array, suggestion
from ..common.authored import LocatedError, Source, located, parse_numbers
from ..common.files import read_text, reading

# A list without strings or comments is one token, so that a large mesh is not gone through word by word.
_TOKEN = re.compile(r'#[^\n]*|"(?:[^"\\\n]|\\.)*+"|\[[^\[\]"#]*+\]|[\[\]"]|[^\s\[\]"#]+')
_NUMBERS = {"Translate": 3, "Scale": 3, "Rotate": 4, "LookAt": 9, "Transform": 16, "ConcatTransform": 16}
_NUMBERS |= {"TransformTimes": 2}
_BARE = """AttributeBegin AttributeEnd Identity ObjectEnd ReverseOrientation TransformBegin TransformEnd WorldBegin
    WorldEnd"""
_NAMING = """Accelerator ActiveTransform AreaLightSource Attribute Camera ColorSpace CoordSysTransform CoordinateSystem
    Film Import Include Integrator LightSource MakeNamedMaterial MakeNamedMedium Material MediumInterface NamedMaterial
    ObjectBegin ObjectInstance PixelFilter Renderer Sampler Shape SurfaceIntegrator Volume VolumeIntegrator"""
_NAMES = dict.fromkeys([*_BARE.split(), "Option"], 0) | dict.fromkeys(_NAMING.split(), 1) | {"Texture": 3}
_DIRECTIVES = _NUMBERS | _NAMES
MAX_WORDS = 2**21
"""In a list that is read word by word."""
_WORDY = ("string", "texture", "bool")
_KINDS = (*_WORDY, *"float integer rgb xyz blackbody spectrum point2 point3 vector2 vector3 normal".split())
_OLD_KINDS = {"color": "rgb", "point": "point3", "vector": "vector3", "normal3": "normal"}


class Parameter(NamedTuple):
    """It holds `words` or `numbers`."""

    kind: str
    words: list[str]
    numbers: Array
    place: str


class Statement(NamedTuple):
    directive: str
    names: list[str]
    numbers: Array
    parameters: dict[str, Parameter]
    place: str


def _unquoted(token: str) -> str:
    return re.sub(r'\\([\\"])', r"\1", token[1:-1]) if token[0] == '"' else token


class _Tokens:
    """`next` is "" at the end, and `place` is where it is."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text, self._matches = path, text, _TOKEN.finditer(text)
        self._line, self._offset, self.next = 1, 0, ""
        self.take()

    @property
    def place(self) -> str:
        return f"{self._path}:{self._line}"

    def take(self) -> str:
        taken, self.next = self.next, ""
        for found in self._matches:
            if found[0][0] != "#":
                self._line += self._text.count("\n", self._offset, found.start())
                self._offset, self.next = found.start(), found[0]
                break
        if self.next == '"':
            raise LocatedError(self.place, "this string has no closing quotation mark")
        return taken

    def values(self) -> list[str]:
        """One token, or those in brackets. Several numbers may share an item."""
        if not self.next or self.next == "]" or self.next in _DIRECTIVES:
            raise GpurtError("a value is missing here; the file may be cut short")
        token, items = self.take(), []
        if token != "[":
            return [token[1:-1] if token[0] == "[" else token]
        while self.next != "]":
            if not self.next or self.next[0] == "[":
                raise GpurtError("this list has no closing bracket; the file may be cut short")
            items.append(self.take())
            if len(items) > MAX_WORDS:
                raise GpurtError(f"this list has strings or comments, and over {MAX_WORDS:,} items, which is the limit")
        self.take()
        return items


def _parameter(tokens: _Tokens) -> tuple[str, Parameter]:
    place = tokens.place
    with located(place):
        declaration = _unquoted(tokens.take()).split(None, 8)
        if len(declaration) != 2:
            raise GpurtError(f'a parameter begins like "float radius", not {reprlib.repr(" ".join(declaration))}')
        kind, name = _OLD_KINDS.get(declaration[0], declaration[0]), declaration[1]
        if kind not in _KINDS:
            raise GpurtError(f"there is no parameter type {reprlib.repr(kind)}{suggestion(kind[:40], _KINDS)}")
        items = tokens.values()
        if kind in _WORDY or (kind == "spectrum" and items and items[0].startswith('"')):
            if sum(map(len, items)) > MAX_WORDS:
                raise GpurtError(f"this parameter is over {MAX_WORDS:,} characters long, which is the limit")
            words = [word for item in items for word in ([_unquoted(item)] if item.startswith('"') else item.split())]
            return name, Parameter(kind, words, np.empty(0), place)
        return name, Parameter(kind, [], parse_numbers(" ".join(items)), place)


def _statement(tokens: _Tokens) -> Statement:
    place, directive = tokens.place, tokens.take()
    with located(place):
        if directive not in _DIRECTIVES:
            hint = suggestion(directive[:40], _DIRECTIVES)
            raise GpurtError(f"{reprlib.repr(directive)} is not a pbrt directive{hint if '?' in hint else ''}")
        names, numbers, parameters = [], np.empty(0), {}
        if count := _NUMBERS.get(directive, 0):
            items = tokens.values() if tokens.next.startswith("[") else [tokens.values()[0] for _ in range(count)]
            if len(numbers := parse_numbers(" ".join(items))) != count:
                raise GpurtError(f"{directive} takes {count} numbers, not {len(numbers)}")
        for _ in range(_NAMES.get(directive, 0)):
            if not tokens.next.startswith('"') and not (directive == "ActiveTransform" and tokens.next):
                raise GpurtError(f"{directive} takes a name in quotation marks")
            names.append(_unquoted(tokens.take()))
        if directive == "MediumInterface" and tokens.next.startswith('"'):
            names.append(_unquoted(tokens.take()))
        while tokens.next.startswith('"'):
            name, parameter = _parameter(tokens)
            parameters[name] = parameter
    return Statement(directive, names, numbers, parameters, place)


def read_statements(path: Path, source: Source) -> Iterator[Statement]:
    text = read_text(path)
    tokens, is_repeat = _Tokens(path, text), source.is_repeat(path, len(text))
    while tokens.next:
        statement = _statement(tokens)
        with located(statement.place):
            source.count_repeat(is_repeat * (1 + len(statement.parameters)))
            if statement.directive not in ("Include", "Import"):
                yield statement
                continue
            included = source.find(statement.names[0], statement.place)
            with reading(included):
                inner = list(read_statements(included, source))
        if statement.directive == "Import":  # It leaves the graphics state as it was.
            inner = [
                statement._replace(directive="AttributeBegin"),
                *inner,
                statement._replace(directive="AttributeEnd"),
            ]
        yield from inner

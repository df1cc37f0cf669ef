"""The header and the elements of a PLY file, as text or in either byte order."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...backends import CpuBackend
from ...errors import GpurtError
from ...scene.fields import Array, suggestion
from ...scene.shapes import MAX_FACES
from ..common.files import decode_text, wide_encoding
from ..common.scanner import Numbers, Text, runs
from ..common.scanner.rows import WALK_ROWS

MAX_HEADER_BYTES = 2**20
_TYPES = {
    "char": "b",
    "uchar": "B",
    "short": "h",
    "ushort": "H",
    "int": "i",
    "uint": "I",
    "float": "f",
    "double": "d",
    "half": "e",
}
_TYPES |= {np.dtype(code).name: code for code in (*_TYPES.values(), "q", "Q")}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_END = re.compile(rb"[\r\n][ \t]*+end_header[ \t]*+(\r?\n|\r|\Z)", re.IGNORECASE)


class Property(NamedTuple):
    """Types are NumPy's codes. Only a list has a `length_type`."""

    name: str
    type: str
    length_type: str | None


@dataclass
class Element:
    """`columns` has each property's values, a list's end to end; `lengths` has each list's. `place` names a row."""

    name: str
    count: int
    place: Callable[[int], str]
    properties: dict[str, Property] = field(default_factory=dict)
    columns: dict[str, Array] = field(default_factory=dict)
    lengths: dict[str, Array] = field(default_factory=dict)


class _Body(NamedTuple):
    """Bytes in an order. The numbers of a text file are a body in which every type is a double."""

    raw: Array
    order: str
    is_text: bool

    def dtype(self, code: str) -> np.dtype[np.generic]:
        return np.dtype("d" if self.is_text else self.order + code)

    def everywhere(self, code: str) -> Array:
        """The value that starts at each byte."""
        dtype = self.dtype(code)
        return np.ndarray(max(0, len(self.raw) - dtype.itemsize + 1), dtype, self.raw, strides=(1,))


class _RowMismatch(Exception):
    """The body does not hold a row as the header describes it."""

    def __init__(self, element: Element, row: int) -> None:
        self.element, self.row = element, row


def _row_starts(body: _Body, element: Element, start: int) -> Array:
    """Where each row starts, and where the last ends."""
    steps, before = [], 0
    for _, code, length_code in element.properties.values():
        if length_code:
            length = body.dtype(length_code)
            steps.append((before, length.itemsize, length.kind == "i", body.dtype(code).itemsize))
        before = 0 if length_code else before + body.dtype(code).itemsize
    steps.append((before, 0, False, 0))
    count = min(element.count, (len(body.raw) - start) // sum(step[0] + step[1] for step in steps), MAX_FACES)
    starts, found = np.empty(count + 1, np.int64), np.zeros(1, np.int32)
    starts[0] = start
    CpuBackend(1).run(
        WALK_ROWS,
        1,
        parallel=False,
        body=body.raw,
        numbers=body.raw,
        steps=np.array(steps, np.int32),
        starts=starts,
        found=found,
        size=len(body.raw),
        step_count=len(steps),
        count=count,
        is_text=body.is_text,
        is_big_endian=body.order == ">",
    )
    if found[0] < element.count:
        raise _RowMismatch(element, int(found[0]))
    return starts


def _take_alike(body: _Body, element: Element, start: int) -> int | None:
    """The fast path, for rows whose lists are all as long as the first row's.

    Reads them in place and returns their end, or None.
    """
    layout, place = [], start
    for _, code, length_code in element.properties.values():
        first = body.everywhere(length_code)[place : place + 1].tolist() if length_code else [1]
        if not first or not 0 <= first[0] <= len(body.raw) or first[0] % 1:
            return None
        layout.append((place, int(first[0])))
        place += int(first[0]) * body.dtype(code).itemsize + (body.dtype(length_code).itemsize if length_code else 0)
    size = place - start
    if start + size * element.count > len(body.raw):
        return None
    for (name, code, length_code), (place, length) in zip(element.properties.values(), layout, strict=True):
        dtype = body.dtype(code)
        if length_code:
            lengths = body.everywhere(length_code)[place::size][: element.count]
            if (lengths != length).any():
                return None
            element.lengths[name], place = np.full(element.count, length, np.int32), place + lengths.itemsize
        rows = np.ndarray((element.count, length), dtype, body.raw, place, (size, dtype.itemsize))
        element.columns[name] = rows.reshape(-1)
    return start + size * element.count


def _take_at(body: _Body, element: Element, bounds: Array) -> None:
    """Read rows that each fill the bytes from one of `bounds` to the next."""
    places, ends = bounds[:-1], bounds[1:]

    def require(fits: Array) -> None:
        if not fits.all():
            raise _RowMismatch(element, int(fits.argmin()))

    for name, code, length_code in element.properties.values():
        size = body.dtype(length_code or code).itemsize
        require(places + size <= ends)
        element.columns[name], places = body.everywhere(length_code or code)[places], places + size
        if length_code:
            lengths, size = element.columns[name], body.dtype(code).itemsize
            require((lengths >= 0) & (lengths <= (ends - places) // size) & (lengths == np.floor(lengths)))
            element.lengths[name] = lengths = lengths.astype(np.int64)
            items = runs(places, lengths, size)
            element.columns[name], places = body.everywhere(code)[items], places + size * lengths
    require(places == ends)


class PlyFile:
    """`elements` has those with rows, by name. `surplus` says where data that the header does not list starts."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.path = path
        self.comments: list[str] = []
        self.surplus: str | None = None
        content = decode_text(content).encode() if wide_encoding(content) else content
        if not re.match(rb"\s*ply\s", content[:1024].removeprefix(codecs.BOM_UTF8), re.IGNORECASE):
            raise GpurtError(f"{path}: this is not a PLY file, which would start with the word ply")
        end = _END.search(content, 0, MAX_HEADER_BYTES)
        if not end:
            raise GpurtError(f"{path}: the header has no end_header line, so the file is truncated or damaged")
        order, elements = self._header(decode_text(content[: end.start()]))
        self.elements = {element.name: element for element in reversed(elements)}
        if order:
            # Where lines end with a lone carriage return, a line feed after the last is data.
            is_data = end[1] == b"\r\n" and b"\n" not in content[: end.start() + 1]
            self._read_binary(_Body(np.frombuffer(content, np.uint8)[end.end() - is_data :], order, False), elements)
        else:
            text = Text(path, content)
            end = _END.search(text.content) or end
            self._read_text(text.numbers(end.end()), elements)

    def _header(self, header: str) -> tuple[str, list[Element]]:
        order, elements = None, list[Element]()
        for number, line in enumerate(header.split("\n"), 1):
            keyword, *words = line.lower().split() or [""]
            place = f"{self.path}:{number}"
            if keyword == "format":
                order = _ORDERS.get(words[0] if words else "")
                if order is None:
                    raise GpurtError(f"{place}: unknown format{suggestion(''.join(words[:1]), _ORDERS)}")
            elif keyword == "element":
                if len(words) < 2 or not re.fullmatch(r"\+?[0-9]{1,18}", words[1]):
                    raise GpurtError(f"{place}: an element needs a name and a count, not {' '.join(words)[:60]!r}")
                elements.append(Element(words[0], int(words[1]), self._by_row(words[0])))
            elif keyword == "property":
                if not elements or len(words) < (4 if words[:1] == ["list"] else 2):
                    raise GpurtError(f"{place}: a property needs a type and a name, and an element before it")
                *types, name = words[1:4] if words[0] == "list" else words[:2]
                for unknown in (word for word in types if word not in _TYPES):
                    raise GpurtError(f"{place}: unknown type {unknown[:40]!r}{suggestion(unknown, _TYPES)}")
                if order and types[1:] and _TYPES[types[0]] in "efd":
                    raise GpurtError(f"{place}: the length of a list must have an integer type, not {types[0]}")
                name = f"{name} {number}" if name in elements[-1].properties else name
                elements[-1].properties[name] = Property(
                    name, _TYPES[types[-1]], _TYPES[types[0]] if types[1:] else None
                )
            else:  # Some exporters leave out the word "comment".
                self.comments.append(line.strip())
        if order is None:
            raise GpurtError(f"{self.path}: the header has no format line, such as 'format ascii 1.0'")
        return order, [element for element in elements if element.count and element.properties]

    def _by_row(self, name: str) -> Callable[[int], str]:
        path = self.path
        return lambda row: f"{path}: {name} {row}"

    def _truncated(self, element: Element, row: int) -> GpurtError:
        return GpurtError(
            f"{self.path}: the header lists {element.count:,} of {element.name}, and the file holds {row:,}; "
            "it is truncated, or its header is wrong"
        )

    @staticmethod
    def _read_stream(body: _Body, elements: list[Element]) -> int:
        place = 0
        for element in elements:
            end = _take_alike(body, element, place)
            if end is None:
                bounds = _row_starts(body, element, place)
                _take_at(body, element, bounds)
                end = int(bounds[-1])
            place = end
        return place

    def _read_binary(self, body: _Body, elements: list[Element]) -> None:
        try:
            end = self._read_stream(body, elements)
        except _RowMismatch as mismatch:
            raise self._truncated(mismatch.element, mismatch.row) from None
        if body.raw[end:].tobytes().strip(b"\0\t\n\r "):
            self.surplus = f"{self.path}: the last {len(body.raw) - end:,} bytes"

    def _read_text(self, numbers: Numbers, elements: list[Element]) -> None:
        """Reads one row per line.

        Failing that, it ignores line breaks, provided that the rows then use up all the numbers.
        """
        body = _Body(numbers.values.view(np.uint8), "", True)
        try:
            self._read_lines(body, numbers, elements)
        except GpurtError as error:
            try:
                if self._read_stream(body, elements) < len(body.raw):
                    raise
            except _RowMismatch:
                raise error from None
            for element in elements:
                element.place = self._by_row(element.name)

    def _read_lines(self, body: _Body, numbers: Numbers, elements: list[Element]) -> None:
        bounds, line = 8 * np.append(numbers.firsts, len(numbers.values)), 0
        for element in elements:
            element.place = numbers.places_from(line)
            try:
                _take_at(body, element, bounds[line : line + element.count + 1])
            except _RowMismatch as mismatch:
                raise GpurtError(
                    f"{element.place(mismatch.row)}: the {numbers.lengths[line + mismatch.row]} numbers here do not "
                    f"make a {element.name} ({' '.join(element.properties)[:80]}); "
                    "the file is truncated, or its header is wrong"
                ) from None
            if line + element.count >= len(bounds):
                raise self._truncated(element, len(bounds) - 1 - line)
            line += element.count
        if line < len(numbers.firsts):
            self.surplus = f"{numbers.places_from(line)(0)}: the lines from here on"

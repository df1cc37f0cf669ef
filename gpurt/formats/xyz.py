"""Point clouds as a table of text, with a point to a line: XYZ, its variants, and Leica's PTS."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..errors import GpurtError, warn
from ..scene import Scene
from ..scene.fields import Array
from .common.assembly import Place, linear_colors
from .common.clouds import cloud_model, intensity_colors
from .common.files import format_suffix, read_bytes
from .common.scanner import Numbers, Text

MAX_HEADER_BYTES = 2**16
_NUMBER = rb"[-+]?(?:[.,]?\d|nan\b|inf\b)"
_DATA = re.compile(rb'[\s",;]*+' + _NUMBER, re.IGNORECASE)
_DAMAGED_DATA = re.compile(rb"\s*+(?![#%/])(?:\D*+\d++){2}")
"""After the columns' names, a line with numbers in it is no title."""
_ATOM = re.compile(rb"\s*[A-Z][a-z]?(?:\s+-?\d*\.\d+){3}")
_COLOR_NAMES = (("r", "g", "b"), ("red", "green", "blue"), ("rf", "gf", "bf"))
_INTENSITY_NAMES = ("intensity", "i", "scalar_intensity", "reflectance")


def _header(text: Text) -> tuple[int, list[str]]:
    """The offset of the first line of numbers, and the columns' names if a line before it has x, y and z."""
    names, titles = list[str](), list[int]()
    for line in re.finditer(rb"[^\r\n]+", text.content[:MAX_HEADER_BYTES]):
        if _DATA.match(line[0]) or (names and _DAMAGED_DATA.match(line[0])):
            if titles:
                warn(f"{text.place(titles[0])}: this line is not a point, and is skipped as a title")
            return line.start(), names
        words = re.sub(r"\(.*?\)|\[.*?\]|[\"#/%]", " ", line[0][:4096].decode(errors="replace").lower())
        parts = re.split(r"[,;\t]", words.strip(" ,;\t")) if re.search(r"[,;\t]", words.strip()) else words.split()
        if {"x", "y", "z"} <= {part.strip() for part in parts}:
            names = [part.strip() for part in parts]
        elif re.match(rb"[\s,;]*+(?!#|//|%).", line[0]):
            titles.append(line.start())
    raise GpurtError(f"{text.path}: this file has no lines of x, y and z; it is not a point cloud, or is damaged")


def _numbers(text: Text, start: int) -> Numbers:
    """Commas part the columns, unless semicolons or white space do, and then they are decimal points."""
    lines = [re.split(rb"#|//", line)[0] for line in text.content[start : start + 4096].splitlines()]
    if any(map(_ATOM.match, lines[:3])):
        raise GpurtError(f"{text.path}: this is a molecule in chemistry's XYZ format, not a point cloud")
    first = next((line for line in lines if re.search(rb"\d[\s,;\"]+\S", line)), b"")
    words = first.split()
    is_spaced = len(words) >= 3 and not any(w.count(b",") > 1 or w.strip(b",") != w for w in words)
    marks = b';"' if b";" in first or is_spaced else b';",'
    if b"/" in text.content:
        text.content = text.content.replace(b"//", b"# ")
    if any(mark in text.content for mark in marks):
        text.content = text.content.translate(bytes.maketrans(marks, b" " * len(marks)))
    return text.numbers(start)


def _table(numbers: Numbers) -> tuple[Array, Place]:
    """A file that starts with a lone number has one before each scan, which counts its points."""
    place, lengths = numbers.places_from(0), numbers.lengths
    is_count = (lengths == 1) & (lengths[:1] == 1)
    lines, heads = np.flatnonzero(~is_count), np.flatnonzero(is_count)
    stated, held = numbers.values[numbers.firsts[heads]], np.diff(heads, append=len(lengths)) - 1
    if (wrong := np.flatnonzero(stated != held)).size:
        scan = wrong[0]
        raise GpurtError(
            f"{place(heads[scan])}: this line counts {stated[scan]:,.10g} points, and {held[scan]:,} follow; "
            "the file is truncated, or its count is wrong"
        )
    if not len(lines):
        raise GpurtError(f"{numbers.text.path}: this file has no points")
    width = max(3, int(lengths[lines[0]]))
    if (wrong := lines[lengths[lines] != width]).size:
        raise GpurtError(f"{place(wrong[0])}: a point needs {width} numbers, and this line has {lengths[wrong[0]]}")
    values = np.delete(numbers.values, numbers.firsts[heads]) if len(heads) else numbers.values
    return values.reshape(-1, width), lambda row: place(int(lines[row]))


def _may_be_color(values: Array) -> bool:
    whole = (values == np.floor(values)).all()
    return bool(values.min() >= 0.0 and values.max() <= (65535.0 if whole else 1.0))


def _guessed_names(path: Path, table: Array) -> list[str]:
    """Three columns of unit length are a normal, three in a colour's range are a colour, and a spare is intensity."""
    suffix, names = format_suffix(path), ["x", "y", "z"] + [""] * (table.shape[1] - 3)
    sample = np.nan_to_num(table[:: 1 + len(table) // 10_000, :16]).clip(-1e15, 1e15)
    starts = list(range(3, sample.shape[1] - 2))
    for start in starts if suffix != ".xyzrgb" else ():
        lengths = np.linalg.norm(sample[:, start : start + 3], axis=1)
        is_unit = np.abs(lengths - 1.0) < 0.02
        if (suffix == ".xyzn" and start == 3) or (is_unit.mean() > 0.5 and (is_unit | (lengths == 0.0)).all()):
            names[start : start + 3] = "nx", "ny", "nz"
            break
    starts = [s for s in starts if not any(names[s : s + 3]) and _may_be_color(sample[:, s : s + 3])]
    if starts[:2] == [3, 4] and suffix != ".pts" and (sample[:, 6] == sample[0, 6]).all():
        starts, names[6] = [3], "alpha"
    elif 4 in starts:
        if len(starts) > 1 and suffix != ".pts":
            warn(f"{path}: columns 5 to 7 are taken for the colour; to choose others, add a header such as x y z r g b")
        starts, names[3] = [4], "intensity"
    if starts:
        names[starts[0] : starts[0] + 3] = "r", "g", "b"
    if "" in names and "intensity" not in names:
        names[names.index("")] = "intensity"
    if "" in names:
        warn(f"{path}: column {names.index('') + 1} is skipped; to name the columns, add a header such as x y z r g b")
    return names


def read(path: Path) -> Scene:
    text = Text(path, read_bytes(path))
    start, names = _header(text)
    table, place = _table(_numbers(text, start))
    if names and len(names) != table.shape[1]:
        raise GpurtError(f"{place(0)}: the header names {len(names)} columns, and this line has {table.shape[1]}")
    names = names or _guessed_names(path, table)

    def columns(*wanted: str) -> Array:
        return table[:, [names.index(name) for name in wanted]]

    colors = None
    if rgb := next((triple for triple in _COLOR_NAMES if set(triple) <= set(names)), None):
        colors = linear_colors(columns(*rgb), path)
    elif intensity := next((name for name in _INTENSITY_NAMES if name in names), None):
        colors = intensity_colors(columns(intensity)[:, 0])
    radii = columns("radius")[:, 0] if "radius" in names else None
    return cloud_model(path, columns("x", "y", "z"), colors, place, radii)

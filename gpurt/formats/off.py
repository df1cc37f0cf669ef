"""Geomview's Object File Format, as text: [ST][C][N][4][n]OFF, usually with a vertex or a face to a line."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np

from ..errors import GpurtError, warn
from ..scene import Scene
from ..scene.fields import Array
from .common.assembly import Attribute, Polygons, finite, linear_colors, model_of
from .common.clouds import cloud_model
from .common.files import read_bytes
from .common.scanner import Numbers, Text, runs

# The keyword may be left out, and ModelNet's files run it into the counts.
_KEYWORD = re.compile(rb"(?:\s++|#[^\r\n]*+)*+(?:((?:ST|[CN4])*+)OFF(\s+BINARY)?)?", re.IGNORECASE)
_UNCOLORED = 0.5


def _counts(numbers: Numbers, has_dimension: bool) -> tuple[int, int, int]:
    """How many vertices and faces there are, and the line of the first vertex."""
    path, line = numbers.text.path, int(has_dimension and numbers.lengths[:1].tolist() == [1])
    if line >= len(numbers.firsts):
        raise GpurtError(f"{path}: this file has no counts of vertices and faces; it is truncated, or is not OFF")
    header, place = numbers.values[: numbers.firsts[line] + numbers.lengths[line]], numbers.places_from(line)(0)
    if has_dimension and header[0] != 3:
        raise GpurtError(f"{place}: this model has {header[0]:g} dimensions, and gpurt renders three")
    counts = header[has_dimension:]
    if len(counts) not in (2, 3) or not ((counts >= 0) & (counts < 2**53) & (counts == np.floor(counts))).all():
        raise GpurtError(f"{place}: this line must count the vertices, the faces and the edges")
    vertices, faces, held = int(counts[0]), int(counts[1]), len(numbers.firsts) - line - 1
    if held < vertices + faces:
        raise GpurtError(
            f"{place}: the header lists {vertices:,} vertices and {faces:,} faces, and {held:,} lines follow; "
            "the file is truncated, or its header is wrong"
        )
    if not vertices:
        raise GpurtError(f"{place}: this file has no vertices")
    return vertices, faces, line + 1


def _vertex_table(numbers: Numbers, line: int, count: int, least: int) -> Array:
    """Every vertex has as many numbers as the first, which also shows up a count that is too high."""
    lengths, first = numbers.lengths[line : line + count], numbers.firsts[line]
    width = max(least, int(lengths[0]))
    if (wrong := np.flatnonzero(lengths != width)).size:
        place = numbers.places_from(line)(int(wrong[0]))
        raise GpurtError(f"{place}: a vertex needs {width} numbers, and this line has {lengths[wrong[0]]}")
    return numbers.values[first : first + count * width].reshape(count, width)


def _add_face_colors(numbers: Numbers, polygons: Polygons, line: int, sizes: Array) -> None:
    lines = slice(line, line + len(polygons.sizes))
    starts, counts = numbers.firsts[lines] + 1 + sizes, numbers.lengths[lines] - 1 - sizes
    if (indexed := np.flatnonzero((counts == 1) | (counts == 2))).size:
        warn(f"{numbers.places_from(line)(int(indexed[0]))}: colours that are rows of a colour map are skipped")
    if (colored := counts >= 3).any():
        colors = np.full((len(counts), 3), _UNCOLORED, np.float32)
        colors[colored] = linear_colors(numbers.values[starts[colored, None] + np.arange(3)], numbers.text.path)
        if polygons.takes_face_colors(colors, numbers.text.path):
            polygons.color_faces(colors)


def _layout(numbers: Numbers, has_dimension: bool, least: int) -> tuple[int, Array, Array]:
    """The line of the first vertex, the vertices' numbers, and the faces' sizes, where each has a line of its own."""
    vertex_count, face_count, line = _counts(numbers, has_dimension)
    table = _vertex_table(numbers, line, vertex_count, least)
    faces = slice(line + vertex_count, line + vertex_count + face_count)
    sizes = numbers.values[numbers.firsts[faces]]
    if not (fits := (sizes >= 0) & (sizes < numbers.lengths[faces]) & (sizes == np.floor(sizes))).all():
        raise GpurtError(
            f"{numbers.places_from(faces.start)(int(fits.argmin()))}: a face needs a count and that many indices; "
            "the file is truncated, or its header is wrong"
        )
    return line, table, sizes.astype(np.int64)


def _face_starts(numbers: Numbers, place: int, count: int, has_colors: bool) -> list[int] | None:
    """Where each face begins, if they use up the numbers from `place` on. A colour runs to the end of its line."""
    values, starts = numbers.values, list[int]()
    line_ends = np.repeat(numbers.firsts + numbers.lengths, numbers.lengths)
    while len(starts) < count and place < len(values):
        size = float(values[place])
        if not (3 <= size < len(values) - place and size.is_integer()):
            return None
        starts.append(place)
        place += 1 + int(size)
        if has_colors and line_ends[place - 1] - place in (3, 4):
            place = int(line_ends[place - 1])
    return starts if (len(starts), place) == (count, len(values)) else None


def _in_lines(numbers: Numbers, has_dimension: bool, widths: list[int]) -> Numbers | None:
    """The same numbers with a vertex or a face to a line, if the file only breaks its lines elsewhere.

    `widths` are how many numbers a vertex may have.
    """
    counts = numbers.values[has_dimension : has_dimension + 2]
    if len(counts) < 2 or not ((counts > 0) & (counts < len(numbers.values)) & (counts == np.floor(counts))).all():
        return None
    vertex_count, face_count = map(int, counts)
    for header, width, has_colors in itertools.product((3 + has_dimension, 2 + has_dimension), widths, (False, True)):
        if faces := _face_starts(numbers, header + vertex_count * width, face_count, has_colors):
            firsts = np.concatenate([[0], header + width * np.arange(vertex_count), faces])
            offsets = numbers.offsets[np.searchsorted(numbers.firsts, firsts, "right") - 1]
            return Numbers(numbers.text, numbers.values, firsts, np.diff(firsts, append=len(numbers.values)), offsets)
    return None


def read(path: Path) -> Scene:
    text = Text(path, read_bytes(path))
    keyword = _KEYWORD.match(text.content)
    assert keyword is not None  # Every part of the pattern is optional.
    if keyword[2]:
        raise GpurtError(f"{path}: gpurt does not read binary OFF; save it as text, or as PLY")
    letters, numbers = keyword[1] or b"", text.numbers(keyword.end())
    has_dimension = letters.endswith(b"n") and b"OFF" in keyword[0][-3:]
    letters = letters[: len(letters) - has_dimension].upper()
    after_point, uv_width = 3 + (b"4" in letters), 2 * (b"ST" in letters)
    after_normal = after_point + 3 * (b"N" in letters)
    least = after_normal + uv_width
    try:
        line, table, sizes = _layout(numbers, has_dimension, least)
    except GpurtError:
        if (lined := _in_lines(numbers, has_dimension, [least + 4, least + 3] if b"C" in letters else [least])) is None:
            raise
        numbers, (line, table, sizes) = lined, _layout(lined, has_dimension, least)
    vertex_count, face_count = len(table), len(sizes)
    with np.errstate(all="ignore"):
        vertices = table[:, :3] / table[:, 3:4] if b"4" in letters else table[:, :3]

    face_line, end = line + vertex_count, line + vertex_count + face_count
    firsts, face_place = numbers.firsts[face_line:end], numbers.places_from(face_line)
    polygons = Polygons(vertices, numbers.values[runs(firsts + 1, sizes)], sizes)
    if face_count:
        polygons.check(numbers.places_from(line), face_place)
    if end < len(numbers.firsts):
        warn(f"{face_place(face_count)}: the lines from here on are more than the header lists, and are skipped")

    if b"N" in letters:
        polygons.attributes["normals"] = Attribute(finite(table[:, after_point:after_normal], path, "normals"))
    if uv_width:
        polygons.attributes["uvs"] = Attribute(finite(table[:, -2:], path, "uvs"))
    colors = table[:, after_normal : table.shape[1] - uv_width]
    if b"C" in letters and colors.shape[1] in (3, 4):
        polygons.attributes["colors"] = Attribute(linear_colors(colors, path))
    elif colors.size:
        warn(f"{numbers.places_from(line)(0)}: numbers that the keyword does not account for are skipped")
    if not face_count:
        own = polygons.attributes.get("colors")
        return cloud_model(path, vertices, own.values if own else None, numbers.places_from(line))
    _add_face_colors(numbers, polygons, face_line, sizes)
    return model_of(path, polygons)

"""The statements of a Wavefront OBJ file, gathered into arrays."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError, warn
from ...scene.fields import LARGEST, Array
from ..common.assembly import Attribute, Polygons, coordinate_problem, linear_colors
from ..common.clouds import skips_points_and_curves
from ..common.scanner import SLASHES, TEXT, Text, Words, runs, tag
from .loose import LooseElements

MAX_LIBRARIES = 20_000
_LISTS = ("v", "vt", "vn")
"""In the order in which a corner's indices name them."""
_NAMING = {tag(keyword): keyword for keyword in ("o", "g", "usemtl", "mtllib")}
_FREE_FORM = "vp cstype deg bmat step curv curv2 surf parm trim hole scrv sp end con ctech stech mg"
_SKIPPED = {
    tag(keyword): what
    for keywords, what in (
        ("l p", "lines and points are skipped"),
        (_FREE_FORM, "free-form curves and surfaces are skipped; export them as polygons"),
        ("call csh", "call and csh statements are never run"),
        ("maplib usemap", "maplib and usemap are skipped; name textures in an MTL file"),
    )
    for keyword in keywords.split()
}
_HARMLESS = "bevel c_interp d_interp lod shadow_obj trace_obj"
_KNOWN = [*_NAMING, *map(tag, [*_LISTS, "f", "fo", "s", *_HARMLESS.split()])]
_POLYPAINT, _MOST_COMMENTS = re.compile(rb"#MRGB +([0-9A-Fa-f]+)"), 1000
_UNKNOWN = "statements that OBJ does not have are skipped, such as {!r}"


class Statement(NamedTuple):
    """`o`, `g`, `usemtl` or `mtllib`, and how many faces come before it."""

    keyword: str
    argument: str
    face: int
    offset: int


class ObjFile:
    """`uv_rows` and `normal_rows` have each corner's row, or -1, and are None if no corner has one.

    `colors` has NaN for a vertex without one. `smoothing` has each face's group, or 0. `is_usable` says
    which vertices were finite.
    """

    def __init__(self, text: Text) -> None:
        self.text = text
        self.statements: list[Statement] = []
        self.skipped: dict[str, int] = {}
        self.loose = [] if skips_points_and_curves() else [LooseElements("l"), LooseElements("p")]
        self._pieces: dict[str, list[Array]] = defaultdict(list)
        self._counts = dict.fromkeys((*_LISTS, "f"), 0)
        self._highest = dict.fromkeys(_LISTS, (0.0, 0))
        self._smoothing, self._libraries = 0.0, 0
        self._first_invalid: int | None = None
        for words in text.chunks():
            self._read(words)
        self._check()
        self.vertices, self.sizes, self.corners = self._joined("v"), self._joined("sizes"), self._joined("v rows")
        self.smoothing = self._joined("smoothing")
        self.uvs, self.normals = self._joined("vt"), self._joined("vn")
        self.uv_rows, self.normal_rows = (
            self._without_strays(name, self._if_any(f"{name} rows")) for name in _LISTS[1:]
        )
        self.colors = self._if_any("colors")
        self.is_usable = np.ones(len(self.vertices), bool)
        self._skip_faulty_faces()
        for elements in self.loose:
            if (offset := elements.finish(self.is_usable)) is not None:
                self.skipped["{} statements that are too short, or name no finite vertex, are skipped"] = offset
        if self.colors is None:
            self.colors = self._painted_colors()

    def _joined(self, name: str) -> Array:
        return np.concatenate(self._pieces.pop(name))

    def _if_any(self, name: str) -> Array | None:
        """The joined array, or None if the file has no such data.

        A chunk without any is a read-only broadcast, which takes no memory.
        """
        return self._joined(name) if any(piece.flags.writeable for piece in self._pieces[name]) else None

    def _check(self) -> None:
        path = self.text.path
        if not self._counts["f"] and not self._counts["v"]:
            raise GpurtError(f"{path}: this file has no vertices or faces; it may be truncated, or not an OBJ model")

    def _out_of_range(self, keyword: str) -> str | None:
        (index, offset), count = self._highest[keyword], self._counts[keyword]
        if index <= count:
            return None
        return f"{self.text.place(offset)}: the index {index:.10g} is out of range: the file has {count:,} of {keyword}"

    def _without_strays(self, keyword: str, rows: Array | None) -> Array | None:
        """A corner that names a UV or a normal that is not there has none."""
        if rows is None:
            return None
        if problem := self._out_of_range(keyword):
            warn(f"{problem}; such corners get no {'UV' if keyword == 'vt' else 'normal'}")
            rows[rows >= self._counts[keyword]] = -1
        return rows if self._counts[keyword] and (rows[0] >= 0 or rows.max() >= 0) else None

    def _skip_faulty_faces(self) -> None:
        """Those with a corner whose vertex is not there, or is not finite."""
        polygons = Polygons(self.vertices, self.corners, self.sizes)
        for name, rows in (("vt", self.uv_rows), ("vn", self.normal_rows)):
            polygons.attributes[name] = Attribute(self.vertices, rows)
        if problem := self._out_of_range("v"):
            polygons.skip_faces(polygons.corners >= len(self.vertices), problem)
        if self._first_invalid is not None:
            invalid = np.asarray(~(np.abs(self.vertices) <= LARGEST).all(axis=1))
            problem = coordinate_problem(self.text.place(self._first_invalid), self.vertices[np.argmax(invalid)])
            if len(self.sizes):
                polygons.skip_faces(invalid[polygons.corners], problem)
            elif invalid.all():
                raise GpurtError(problem)
            else:
                warn(f"{problem}; such vertices are skipped ({invalid.sum():,} in all)")
            self.is_usable = ~invalid
            self.vertices[invalid] = self.vertices[np.argmin(invalid)] if not invalid.all() else 0.0
        self.corners, self.sizes = polygons.corners, polygons.sizes
        self.uv_rows, self.normal_rows = (polygons.attributes[name].rows for name in ("vt", "vn"))

    def _painted_colors(self) -> Array | None:
        """ZBrush keeps the vertices' colours in comments, as eight hexadecimal digits each: a mask, and then RGB."""
        content, start = self.text.content, -1
        for _ in range(_MOST_COMMENTS):  # A search for one byte is many times quicker than one for several.
            if (start := content.find(b"#", start + 1)) < 0 or content.startswith(b"#MRGB ", start):
                break
        if start < 0 or (start := content.find(b"#MRGB ", start)) < 0:
            return None
        digits = b"".join(_POLYPAINT.findall(content, start))
        if len(digits) != 8 * len(self.vertices):
            warn(f"{self.text.place(start)}: the #MRGB colours are skipped, as there is not one for each vertex")
            return None
        colors: Array = np.frombuffer(bytes.fromhex(digits.decode()), np.uint8).reshape(-1, 4)[:, 1:] / 255.0
        return colors

    def warn_of_skipped(self) -> None:
        for message, offset in self.skipped.items():
            warn(f"{self.text.place(offset)}: {message.format(self.text.word(offset))}")

    def linear_colors(self) -> Array | None:
        """White for a vertex without one."""
        if self.colors is None:
            return None
        return np.where(np.isnan(self.colors), np.float32(1), linear_colors(self.colors, self.text.path))

    def _read(self, words: Words) -> None:
        keywords = np.where(words.flags[words.firsts] == TEXT, words.values[words.firsts], -1.0)
        lines = {keyword: np.flatnonzero(keywords == tag(keyword)) for keyword in (*_LISTS, "s")}
        lines["f"] = np.flatnonzero((keywords == tag("f")) | (keywords == tag("fo")))
        self._read_lists(words, lines)
        self._read_faces(words, lines)
        self._read_smoothing(words, lines["s"], lines["f"])
        drawn, known = lines["f"], list(_KNOWN)
        for elements in self.loose:
            if (own := np.flatnonzero(keywords == tag(elements.keyword))).size:
                elements.read(words, own, lines["v"], self._counts["v"])
                drawn, known = np.union1d(drawn, own), [*known, tag(elements.keyword)]
        self._read_names(words, keywords, lines["f"], drawn)
        others = np.flatnonzero(~np.isin(keywords, known))
        for line in np.sort(others[np.unique(keywords[others], return_index=True)[1]]).tolist():
            self.skipped.setdefault(_SKIPPED.get(keywords[line], _UNKNOWN), words.offset(words.firsts[line]))
        for keyword in self._counts:
            self._counts[keyword] += len(lines[keyword])

    def _read_names(self, words: Words, keywords: Array, faces: Array, drawn: Array) -> None:
        """Of the statements of one kind between two `drawn` lines only the last counts, unless they name libraries."""
        kept = []
        for value, keyword in _NAMING.items():
            lines = np.flatnonzero(keywords == value)
            is_last = np.diff(np.searchsorted(drawn, lines), append=-1) != 0
            kept.append(lines if keyword == "mtllib" else lines[is_last])
        self._libraries += len(kept[-1])
        if self._libraries > MAX_LIBRARIES:
            words.refuse(words.firsts[kept[-1]], f"there are more than {MAX_LIBRARIES:,} mtllib statements")
        lines = np.sort(np.concatenate(kept))
        counts = self._counts["f"] + np.searchsorted(faces, lines)
        offsets = words.offsets[words.firsts[lines]].astype(np.int64) + words.start
        for value, count, offset in zip(keywords[lines].tolist(), counts.tolist(), offsets.tolist(), strict=True):
            self.statements.append(Statement(_NAMING[value], self.text.rest_of_line(offset), count, offset))

    def _read_lists(self, words: Words, lines: dict[str, Array]) -> None:
        firsts, counts = words.firsts[lines["v"]], words.lengths[lines["v"]] - 1
        words.refuse(firsts[counts < 3], "{} needs 3 numbers, parted by spaces; is the file truncated?")
        starts = firsts[:, None] + 1
        points = words.numbers(starts + np.arange(3))
        if self._first_invalid is None and not (is_valid := np.abs(points) <= LARGEST).all():
            self._first_invalid = words.offset(starts[is_valid.all(axis=1).argmin(), 0])
        self._pieces["v"].append(points)
        colors = np.broadcast_to(np.float64(np.nan), (len(counts), 3))
        if (colored := counts >= 6).any():
            colors = colors.copy()
            colors[colored] = words.numbers(starts[colored] + np.arange(3, 6))
        self._pieces["colors"].append(colors)
        words.numbers(starts[(counts > 3) & ~colored] + 3)  # A weight, which only curves use.
        uvs, normals = self._attribute(words, lines["vt"], 1, 2), self._attribute(words, lines["vn"], 3, 3)
        for keyword, values in (("vt", uvs), ("vn", normals)):
            self._pieces[keyword].append(self._finite(words, values, lines[keyword]))

    def _attribute(self, words: Words, lines: Array, least: int, width: int) -> Array:
        """UVs or normals. A line with fewer than `least` numbers gives zeros."""
        firsts, counts = words.firsts[lines], words.lengths[lines] - 1
        if counts.min(initial=width) >= width:
            return words.numbers(firsts[:, None] + np.arange(1, 1 + width))
        if (short := firsts[counts < least]).size:
            self.skipped.setdefault("{} lines with too few numbers are ignored", words.offset(short[0]))
        values, is_given = (
            np.zeros((len(lines), width)),
            (np.arange(width) < counts[:, None]) & (counts >= least)[:, None],
        )
        values[is_given] = words.numbers((firsts[:, None] + np.arange(1, 1 + width))[is_given])
        return values

    def _finite(self, words: Words, values: Array, lines: Array) -> Array:
        if (invalid := ~(np.abs(values) <= LARGEST)).any():
            rows = invalid.any(axis=1)
            self.skipped.setdefault(
                "{} values that are not finite are ignored", words.offset(words.firsts[lines[rows][0]])
            )
            values[rows] = 0.0
        return values.astype(np.float32)

    def _read_faces(self, words: Words, lines: dict[str, Array]) -> None:
        firsts, lengths = words.firsts[lines["f"]], words.lengths[lines["f"]] - 1
        places = runs(firsts + 1, lengths)
        indices, slots = words.values[places], words.flags[places]
        starts_corner, ends = slots == 0, np.cumsum(lengths)
        invalid = (slots >= SLASHES) | (indices != np.floor(indices)) | ((indices == 0.0) & starts_corner)
        invalid[(ends - lengths)[lengths > 0]] |= ~starts_corner[(ends - lengths)[lengths > 0]]
        words.refuse(places[invalid], "{!r} is not an index: a corner is v, v/vt, v//vn or v/vt/vn, counted from 1")
        corner_counts = np.append(0, np.cumsum(starts_corner))
        sizes = np.diff(corner_counts[ends], prepend=0).astype(np.int32)
        self._pieces["sizes"].append(sizes)
        if len(sizes) and lines["f"][-1] == len(words.firsts) - 1:
            self._check_last_face(words.offset(firsts[-1]), slots[len(slots) - lengths[-1] :])
        if (short := firsts[sizes < 3]).size:
            self.skipped.setdefault("faces of fewer than three corners are skipped", words.offset(short[0]))
        for slot, keyword in enumerate(_LISTS):
            rows = np.broadcast_to(np.int32(-1), corner_counts[-1:])
            if (chosen := np.flatnonzero(slots == slot)).size:
                rows = rows.copy()
                rows[corner_counts[chosen + 1] - 1] = self._rows(words, places[chosen], keyword, lines[keyword])
            self._pieces[f"{keyword} rows"].append(rows)

    def _check_last_face(self, offset: int, slots: Array) -> None:
        """OBJ has no counts, so a file shows that it is cut only by stopping part way through a line."""
        content = self.text.content
        if content.find(b"\n", offset) < 0 and content.find(b"\r", offset) < 0:
            forms = np.split(slots, np.flatnonzero(slots == 0)[1:][-2:])
            corners = content[offset:].partition(b"#")[0].split()
            is_cut = content.endswith(b"\\") or (corners[-1].endswith(b"/") and not corners[-2:][0].endswith(b"/"))
            if len(forms) < 3 or len(forms[-1]) < len(forms[-2]) or is_cut:
                raise self.text.error(offset, "the file stops part way through this face, so it is truncated")

    def _rows(self, words: Words, places: Array, keyword: str, lines: Array) -> Array:
        """A negative index counts back from its own line. A positive one may name a later line."""
        indices: Array = words.values[places]
        if indices.min() <= 0.0:
            so_far = self._counts[keyword] + np.searchsorted(words.firsts[lines], places)
            indices = np.where(indices < 0.0, indices + so_far + 1, indices)
            if keyword == "v":
                words.refuse(places[indices < 1.0], "the index {} counts back past the first v")
            elif (strays := places[indices < 1.0]).size:
                self.skipped.setdefault(f"indices of {keyword} before the first are ignored", words.offset(strays[0]))
                indices = np.maximum(indices, 0.0)
        if indices[highest := indices.argmax()] > self._highest[keyword][0]:
            self._highest[keyword] = indices[highest], words.offset(places[highest])
        rows: Array = np.minimum(indices, 2**31 - 1).astype(np.int32) - 1
        return rows

    def _read_smoothing(self, words: Words, lines: Array, faces: Array) -> None:
        arguments = words.firsts[lines] + (words.lengths[lines] > 1)
        values = words.values[arguments]
        groups = np.append(self._smoothing, np.where(words.flags[arguments] == 0, values, values == tag("on")))
        self._smoothing = groups[-1]
        self._pieces["smoothing"].append(groups[np.searchsorted(lines, faces)])

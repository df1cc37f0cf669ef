"""The statements of a Wavefront OBJ file, gathered into arrays."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError, warn
from ...scene.fields import LARGEST, Array
from ..common.assembly import linear_colors
from ..common.scanner import SLASHES, TEXT, Text, Words, runs, tag

MAX_LIBRARIES = 20_000
_LISTS = ("v", "vt", "vn")
"""In the order in which a corner's indices name them."""
_NAMING = {tag(keyword): keyword for keyword in ("o", "g", "usemtl", "mtllib")}
_FREE_FORM = "vp cstype deg bmat step curv curv2 surf parm trim hole scrv sp end con ctech stech mg"
_SKIPPED = {
    tag(keyword): what
    for keywords, what in (
        ("l p", "lines and points have no surface, and are skipped"),
        (_FREE_FORM, "free-form curves and surfaces are skipped; export them as polygons"),
        ("call csh", "call and csh statements are never run"),
        ("maplib usemap", "maplib and usemap are skipped; name textures in an MTL file"),
    )
    for keyword in keywords.split()
}
_HARMLESS = "bevel c_interp d_interp lod shadow_obj trace_obj"
_KNOWN = [*_NAMING, *map(tag, [*_LISTS, "f", "fo", "s", *_HARMLESS.split()])]
_UNKNOWN = "statements that OBJ does not have are skipped, such as {!r}"


class Statement(NamedTuple):
    """`o`, `g`, `usemtl` or `mtllib`, and how many faces come before it."""

    keyword: str
    argument: str
    face: int
    offset: int


class ObjFile:
    """`uv_rows` and `normal_rows` have each corner's row, or -1, and are None if no corner has one.

    `colors` has NaN for a vertex without one. `smoothing` has each face's group, or 0.
    """

    def __init__(self, text: Text) -> None:
        self.text = text
        self.statements: list[Statement] = []
        self.skipped: dict[str, int] = {}
        self._pieces: dict[str, list[Array]] = defaultdict(list)
        self._counts = dict.fromkeys((*_LISTS, "f"), 0)
        self._highest = dict.fromkeys(_LISTS, (0.0, 0))
        self._smoothing, self._libraries = 0.0, 0
        for words in text.chunks():
            self._read(words)
        self._check()
        self.vertices, self.sizes, self.corners = self._joined("v"), self._joined("sizes"), self._joined("v rows")
        self.smoothing = self._joined("smoothing")
        self.uvs, self.normals = self._joined("vt"), self._joined("vn")
        self.uv_rows, self.normal_rows, self.colors = map(self._if_any, ("vt rows", "vn rows", "colors"))

    def _joined(self, name: str) -> Array:
        return np.concatenate(self._pieces.pop(name))

    def _if_any(self, name: str) -> Array | None:
        """The joined array, or None if the file has no such data.

        A chunk without any is a read-only broadcast, which takes no memory.
        """
        return self._joined(name) if any(piece.flags.writeable for piece in self._pieces[name]) else None

    def _check(self) -> None:
        path = self.text.path
        if not self._counts["f"]:
            found = f"{self._counts['v']:,} vertices but no faces" if self._counts["v"] else "no vertices or faces"
            raise GpurtError(f"{path}: this file has {found}; it may be truncated, a point cloud, or not an OBJ model")
        for keyword, (index, offset) in self._highest.items():
            if index > self._counts[keyword]:
                count = self._counts[keyword]
                raise self.text.error(
                    offset, f"the index {index:.10g} is out of range: the file has {count:,} of {keyword}"
                )

    def warn_of_skipped(self) -> None:
        for message, offset in self.skipped.items():
            warn(f"{self.text.place(offset)}: {message.format(self.text.word(offset))}")

    def linear_colors(self) -> Array | None:
        """White for a vertex without one."""
        if self.colors is None:
            return None
        return np.where(np.isnan(self.colors), np.float32(1), linear_colors(self.colors))

    def _read(self, words: Words) -> None:
        keywords = np.where(words.flags[words.firsts] == TEXT, words.values[words.firsts], -1.0)
        lines = {keyword: np.flatnonzero(keywords == tag(keyword)) for keyword in (*_LISTS, "s")}
        lines["f"] = np.flatnonzero((keywords == tag("f")) | (keywords == tag("fo")))
        self._read_lists(words, lines)
        self._read_faces(words, lines)
        self._read_smoothing(words, lines["s"], lines["f"])
        self._read_names(words, keywords, lines["f"])
        others = np.flatnonzero(~np.isin(keywords, _KNOWN))
        for line in np.sort(others[np.unique(keywords[others], return_index=True)[1]]).tolist():
            self.skipped.setdefault(_SKIPPED.get(keywords[line], _UNKNOWN), words.offset(words.firsts[line]))
        for keyword in self._counts:
            self._counts[keyword] += len(lines[keyword])

    def _read_names(self, words: Words, keywords: Array, faces: Array) -> None:
        """Of the statements of one kind between two faces only the last counts, unless they name libraries."""
        kept = []
        for value, keyword in _NAMING.items():
            lines = np.flatnonzero(keywords == value)
            is_last = np.diff(np.searchsorted(faces, lines), append=-1) != 0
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
        def table(keyword: str, least: int) -> tuple[Array, Array]:
            firsts, counts = words.firsts[lines[keyword]], words.lengths[lines[keyword]] - 1
            words.refuse(
                firsts[counts < least], f"{{}} needs {least} numbers, parted by spaces; is the file truncated?"
            )
            return firsts[:, None] + 1, counts

        starts, counts = table("v", 3)
        self._pieces["v"].append(words.coordinates(starts + np.arange(3)))
        colors = np.broadcast_to(np.float64(np.nan), (len(counts), 3))
        if (colored := counts >= 6).any():
            colors = colors.copy()
            colors[colored] = words.numbers(starts[colored] + np.arange(3, 6))
        self._pieces["colors"].append(colors)
        words.numbers(starts[(counts > 3) & ~colored] + 3)  # A weight, which only curves use.
        starts, counts = table("vt", 1)
        uvs = words.numbers(starts + np.minimum(np.arange(2), counts[:, None] - 1))
        uvs[counts == 1, 1] = 0.0
        normals = words.numbers(table("vn", 3)[0] + np.arange(3))
        for keyword, values in (("vt", uvs), ("vn", normals)):
            self._pieces[keyword].append(self._finite(words, values, lines[keyword]))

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
        invalid = (slots >= SLASHES) | (indices != np.floor(indices)) | (indices == 0.0)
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
            if len(forms) < 3 or len(forms[-1]) < len(forms[-2]) or content.endswith((b"/", b"\\")):
                raise self.text.error(offset, "the file stops part way through this face, so it is truncated")

    def _rows(self, words: Words, places: Array, keyword: str, lines: Array) -> Array:
        """A negative index counts back from its own line. A positive one may name a later line."""
        indices: Array = words.values[places]
        if indices.min() < 0.0:
            so_far = self._counts[keyword] + np.searchsorted(words.firsts[lines], places)
            indices = np.where(indices < 0.0, indices + so_far + 1, indices)
            words.refuse(places[indices < 1.0], f"the index {{}} counts back past the first {keyword}")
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

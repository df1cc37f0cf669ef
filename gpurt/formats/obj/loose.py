"""OBJ's `l` and `p` statements: the lines and points that belong to no face."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...scene import Curves, Points
from ...scene.fields import Array
from ..common.clouds import lines_of, points_of
from ..common.scanner import SLASHES, Words, runs

_FEWEST = {"l": 2, "p": 1}


class LooseElements:
    """The statements of one keyword. `offsets` has each one's place in the text, and `sizes` its number of `rows`."""

    def __init__(self, keyword: str) -> None:
        self.keyword = keyword
        self.rows = self.sizes = self.offsets = np.zeros(0, np.int64)
        self._pieces: list[tuple[Array, Array, Array]] = []

    def read(self, words: Words, lines: Array, vertex_lines: Array, vertices_before: int) -> None:
        """A word that is no index gives the row -1. The indices of UVs are dropped."""
        firsts, lengths = words.firsts[lines], words.lengths[lines] - 1
        places = runs(firsts + 1, lengths)
        is_vertex = words.flags[places] & SLASHES == 0
        sizes = np.bincount(np.repeat(np.arange(len(lines)), lengths)[is_vertex], minlength=len(lines))
        places = places[is_vertex]
        indices = words.values[places]
        is_index = (words.flags[places] == 0) & (indices == np.floor(indices)) & (np.abs(indices) < 2**31)
        indices = np.where(is_index, indices, 0.0).astype(np.int64)
        so_far = vertices_before + np.searchsorted(words.firsts[vertex_lines], places)
        rows = np.where(indices < 0, indices + so_far, indices - 1)
        self._pieces.append((rows, sizes, words.offsets[firsts].astype(np.int64) + words.start))

    def finish(self, is_usable: Array) -> int | None:
        """Drops the statements that are too short or name no usable vertex, and returns the offset of the first."""
        if not self._pieces:
            return None
        rows, sizes, offsets = (np.concatenate(pieces) for pieces in zip(*self._pieces, strict=True))
        is_whole = sizes >= _FEWEST[self.keyword]
        is_valid = np.append(is_usable, False)[rows.clip(-1, len(is_usable))]
        is_whole[np.repeat(np.arange(len(sizes)), sizes)[~is_valid]] = False
        self.rows, self.sizes, self.offsets = rows[np.repeat(is_whole, sizes)], sizes[is_whole], offsets[is_whole]
        return None if is_whole.all() else int(offsets[is_whole.argmin()])

    def shapes(
        self, parts: Array, vertices: Array, colors: Array | None, size: float
    ) -> Iterator[tuple[int, Points | Curves]]:
        """One for each distinct number in `parts`, which has one for each statement."""
        starts, order = np.cumsum(self.sizes) - self.sizes, np.argsort(parts, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(parts[order])) + 1):
            rows, part = self.rows[runs(starts[chosen], self.sizes[chosen])], int(parts[chosen[0]])
            own = None if colors is None else colors[rows]
            if self.keyword == "p":
                yield part, points_of(vertices[rows], own, size)
            else:
                yield part, lines_of(vertices[rows], self.sizes[chosen], own, size)

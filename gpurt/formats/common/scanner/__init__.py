"""Large text files as arrays of words, a few megabytes at a time.

White space and slashes part words, # starts a comment, and a backslash continues a line. Blank lines do not count.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....backends import CpuBackend
from ....errors import GpurtError, warn
from ....scene.fields import Array
from ..files import decode_text
from .words import DECIMAL_COMMA, MAX_POWER, NOT_FINITE, SCAN, SLASHES, TAG_LETTERS, TEXT

__all__ = ["NOT_FINITE", "SLASHES", "TEXT", "Numbers", "Text", "Words", "runs", "tag", "with_plain_numbers"]

CHUNK_BYTES, MAX_LINE_BYTES = 2**21, 2**26
_LINE_END = re.compile(rb"[^\\\0- ][\0-\t\v\f\x0e- ]*[\r\n]")
# The group is atomic, since before Python 3.11.5 a possessive repeat of a plain one ends in the wrong place.
_LINE = re.compile(rb"(?>[^\r\n\\]++|(?<=[\x80-\xff])\\|\\[ \t]*+(?:\r\n?|\n)?)*+")
_WORD = re.compile(rb"[^\0- ]{0,40}")


def tag(word: str) -> float:
    """The number that the scanner produces for the lower-case `word`, however the file capitalises it."""
    return float(int.from_bytes(word[:TAG_LETTERS].encode(), "little") | (len(word) > TAG_LETTERS) << 8 * TAG_LETTERS)


def runs(starts: Array, lengths: Array, step: int = 1) -> Array:
    """Concatenates the ranges of `lengths[i]` integers that begin at `starts[i]`."""
    places: Array = np.repeat(starts - step * (np.cumsum(lengths) - lengths), lengths)
    places += np.arange(0, step * len(places), step)
    return places


def with_plain_numbers(text: str) -> str:
    """Without the no-break spaces, minus signs and stray byte-order marks that pasting leaves."""
    return re.sub("\u2212(?=[0-9.])", "-", re.sub("[\xa0\u2009\u202f\ufeff]", " ", text))


@functools.cache
def _powers() -> Array:
    exact = [Fraction(10) ** power for power in range(-MAX_POWER, MAX_POWER + 1)]
    return np.array([(float(value), float(value - Fraction(float(value)))) for value in exact])


class Text:
    """A file's text, as UTF-8. A place in it is a byte's offset, and becomes a line's number only for a message."""

    def __init__(self, path: Path, content: bytes) -> None:
        if not content.isascii() or b"\0" in content[:8] or content.endswith((b"\x1a", b"\0")):
            content = with_plain_numbers(decode_text(content)).encode()
        self.path, self.content = path, content
        self._has_commas = False

    def place(self, offset: int) -> str:
        feeds, returns, pairs = (self.content.count(end, 0, offset) for end in (b"\n", b"\r", b"\r\n"))
        return f"{self.path}:{1 + feeds + returns - pairs}"

    def error(self, offset: int, message: str) -> GpurtError:
        return GpurtError(f"{self.place(offset)}: {message}")

    def word(self, offset: int) -> str:
        found = _WORD.match(self.content, offset)
        return found[0].decode(errors="replace") if found else ""

    def rest_of_line(self, offset: int) -> str:
        """What follows the word at `offset`, with any comment."""
        found = _LINE.match(self.content, offset)
        line = found[0].decode() if found else ""
        if "\\" in line:
            line = re.sub(r"\\[ \t]*[\r\n]+", " ", line)
        return "".join(line.split(None, 1)[1:]).strip()

    def note_comma(self, offset: int) -> None:
        if not self._has_commas:
            self._has_commas = True
            warn(f"{self.place(offset)}: the comma in {self.word(offset)} and its like is read as a decimal point")

    def chunks(self, start: int = 0) -> Iterator[Words]:
        """Each holds whole lines, and at least one."""
        while start < len(self.content):
            cut = _LINE_END.search(self.content, start + CHUNK_BYTES, start + MAX_LINE_BYTES + 1)
            end = cut.end() if cut else len(self.content)
            if end - start > MAX_LINE_BYTES + 1:
                raise self.error(start + CHUNK_BYTES, f"no line ends within {MAX_LINE_BYTES >> 20} MiB of here")
            words = self._scan(start, end)
            if len(words.values):
                yield words
            start = end

    def _scan(self, start: int, end: int) -> Words:
        room, counts = (end - start) // 2 + 2, np.zeros(2, np.int32)
        values, flags = np.empty(room), np.empty(room, np.uint8)
        offsets, firsts = np.empty(room, np.int32), np.empty(room, np.int32)
        outputs = {"values": values, "flags": flags, "offsets": offsets, "firsts": firsts, "counts": counts}
        text = np.frombuffer(self.content, np.uint8, end - start, start)
        CpuBackend(1).run(SCAN, 1, parallel=False, text=text, length=len(text), powers=_powers(), **outputs)
        words, lines = counts.tolist()
        bounds = firsts[: lines + 1].astype(np.intp)
        return Words(self, start, values[:words], flags[:words], offsets[:words], bounds[:-1], np.diff(bounds))

    def numbers(self, start: int) -> Numbers:
        """All from `start` on, which must be numbers."""
        values, lengths, offsets = [np.zeros(0)], [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
        for words in self.chunks(start):
            values.append(words.numbers(np.arange(len(words.values))))
            lengths.append(words.lengths)
            offsets.append(words.offsets[words.firsts].astype(np.intp) + words.start)
        counts = np.concatenate(lengths)
        return Numbers(self, np.concatenate(values), np.cumsum(counts) - counts, counts, np.concatenate(offsets))


class Words(NamedTuple):
    """One scanned chunk.

    For each word: its value (its `tag` if it is `TEXT`), its flags and its offset from `start`. For each line: the
    index of its first word, and its number of words.
    """

    text: Text
    start: int
    values: Array
    flags: Array
    offsets: Array
    firsts: Array
    lengths: Array

    def offset(self, word: int) -> int:
        return self.start + int(self.offsets[word])

    def refuse(self, words: Array, message: str) -> None:
        """Raise for the first of `words`, if there is one. Its spelling goes in the braces of `message`."""
        if words.size:
            offset = self.offset(words.flat[0])
            raise self.text.error(offset, message.format(self.text.word(offset)))

    def numbers(self, words: Array) -> Array:
        """The values of `words`, with NaN for those that are not finite."""
        values: Array = self.values[words]
        flags = self.flags[words]
        if flags.any():
            self.refuse(words[flags & TEXT != 0], "{!r} is not a number; write numbers like -1.5e3, parted by spaces")
            self.refuse(words[flags & SLASHES != 0], "a slash comes before {!r}; write numbers like -1.5e3")
            if (commas := words[flags & DECIMAL_COMMA != 0]).size:
                self.text.note_comma(self.offset(commas[0]))
            values[flags & NOT_FINITE != 0] = np.nan
        return values


class Numbers(NamedTuple):
    """All the numbers of a text. For each line: the index of its first number, how many it has, and its byte offset."""

    text: Text
    values: Array
    firsts: Array
    lengths: Array
    offsets: Array

    def places_from(self, line: int) -> Callable[[int], str]:
        """Returns a function from a row to its file and line, for rows that stand one to a line, starting at `line`."""
        return lambda row: self.text.place(int(self.offsets[line + row]))

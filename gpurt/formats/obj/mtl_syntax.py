"""The statements of a Wavefront MTL file."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError, at
from ...scene.fields import LARGEST, Array
from ..common.files import check_items, read_text
from ..common.scanner import with_plain_numbers

MAX_WORDS = 2**22
_NUMBER = re.compile(r"[-+]?(?:[0-9]++(?:[.,][0-9]*+)?|[.,][0-9]++)(?:[ed][-+]?[0-9]++)?", re.IGNORECASE)
_SPELLINGS = {
    "bump": "map_bump",
    "kt": "tf",
    "map_disp": "disp",
    "map_kn": "norm",
    "map_norm": "norm",
    "map_normal": "norm",
    "map_opacity": "map_d",
    "map_refl": "refl",
    "map_tr": "map_d",
}
_NUMERIC_OPTIONS = {"-o": 3, "-s": 3, "-t": 3, "-mm": 2, "-bm": 1, "-boost": 1, "-texres": 1}
"""The most numbers that each takes."""
_WORD_OPTIONS = ("-blendu", "-blendv", "-cc", "-clamp", "-colorspace", "-imfchan", "-type")
_RGB_FROM_XYZ = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])


def without_comment(argument: str) -> str:
    """A # that starts a word belongs to a name if a digit follows it, as in 3ds Max's "Material #25"."""
    return re.split(r"(?:^|\s)#(?![0-9])", argument, maxsplit=1)[0].strip() if "#" in argument else argument


def _number(word: str) -> float | None:
    """Exporters write the decimal mark of their locale. MTL has no other use for a comma."""
    if not _NUMBER.fullmatch(word):
        return None
    value = float(word.lower().replace(",", ".").replace("d", "e"))
    return value if math.fabs(value) <= LARGEST else None


class Map(NamedTuple):
    """A texture statement: its file, and its options by name."""

    file: str
    numbers: dict[str, list[float]]
    words: dict[str, str]


class Line(NamedTuple):
    place: str
    keyword: str
    argument: str

    def words(self) -> list[str]:
        """Some exporters put a comma after each number."""
        return [word.rstrip(",;") for word in self.argument.partition("#")[0].partition("//")[0].split()]

    def numbers(self, words: list[str], counts: tuple[int, ...]) -> Array:
        values = [_number(word) for word in words]
        if len(values) not in counts or None in values:
            wanted = "a finite number" if counts == (1,) else "one finite number or three, parted by spaces"
            raise GpurtError(f"{self.place}: {self.keyword} needs {wanted}, not {' '.join(words)[:60]!r}")
        return np.array(values)

    def scalar(self) -> float:
        words = [word for word in self.words() if word.lower() != "-halo"]
        return float(self.numbers(words, (1, 3)).mean())

    def color(self) -> Array | None:
        """Linear RGB, or None for a spectrum, which is in a file of its own."""
        form, *rest = words = self.words() or [""]
        if form.lower() == "spectral":
            return None
        is_xyz = form.lower() == "xyz"
        values = np.resize(self.numbers(rest if is_xyz else words, (1, 3, 4))[:3], 3)
        color: Array = np.clip(_RGB_FROM_XYZ @ values if is_xyz else values, 0.0, LARGEST)
        return color

    def map(self) -> Map:
        """Options may stand on either side of the file's name, which may hold spaces."""
        argument = without_comment(self.argument)
        found = list(re.finditer(r"\S+", argument))
        numbers: dict[str, list[float]] = {}
        words: dict[str, str] = {}
        name, index = [], 0
        while index < len(found):
            option, following = found[index][0].lower(), [word[0] for word in found[index + 1 : index + 4]]
            if option in _NUMERIC_OPTIONS:
                values = [*map(_number, following[: _NUMERIC_OPTIONS[option]]), None]
                numbers[option] = [value or 0.0 for value in values[: values.index(None)]]
                index += len(numbers[option])
            elif option in _WORD_OPTIONS and following:
                words[option] = following[0].lower()
                index += 1
            else:
                name.append(found[index])
            index += 1
        return Map(argument[name[0].start() : name[-1].end()] if name else "", numbers, words)


@dataclass
class Entry:
    """One `newmtl` and its statements, by keyword in lower case."""

    name: str
    path: Path
    from_blender: bool
    lines: dict[str, Line] = field(default_factory=dict)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Continued lines joined, each with the number of its first."""
    held: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        line = line.strip()
        if line.endswith((" \\", "\t\\")) and not line.startswith("#"):
            held.append(line[:-1].rstrip())
        else:
            yield number - len(held), " ".join([*held, line])
            held = []


def read_entries(path: Path) -> list[Entry]:
    text = with_plain_numbers(read_text(path))
    with at(path):
        check_items(text, " \t\n", MAX_WORDS, "words and lines")
    from_blender = bool(re.match(r"\s*# Blender\b[^\n]*MTL File", text))
    entries: list[Entry] = []
    for number, line in _lines(text):
        if not line or line.startswith("#"):
            continue
        keyword, argument, *_ = *line.split(None, 1), ""
        if keyword.lower() == "newmtl":
            entries.append(Entry(without_comment(argument), path, from_blender))
        elif entries:
            entries[-1].lines[_SPELLINGS.get(keyword.lower(), keyword.lower())] = Line(
                f"{path}:{number}", keyword, argument
            )
    return entries

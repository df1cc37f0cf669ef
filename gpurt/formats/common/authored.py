"""What the readers of other renderers' scene files share: error locations, warnings, limits, and finding files."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import GpurtError, warn
from ...images import read_image
from ...scene.fields import Array
from . import files

MAX_REPEATED_STATEMENTS, MAX_REPEATED_CHARACTERS = 50_000, 2**26
"""Limits on what including a file more than once may add.

Without them, each level of includes could double the scene.
"""


class LocatedError(GpurtError):
    """Its message begins with a file and a line."""

    def __init__(self, place: object, message: object) -> None:
        super().__init__(f"{place}: {' '.join(str(message).splitlines())}")

    def __reduce__(self) -> tuple[type[GpurtError], tuple[str]]:
        return GpurtError, (str(self),)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Like `errors.at`, but when these nest, only the innermost file and line go into the message."""
    try:
        yield
    except LocatedError:
        raise
    except GpurtError as error:
        raise LocatedError(place, error) from error.__cause__


def parse_numbers(text: str) -> Array:
    """Finite numbers, with white space between them."""
    if len(text) <= 2**20:
        return _numbers(text.split())
    return np.concatenate([_numbers(piece.split()) for piece in files.in_pieces(text)])


def _numbers(words: list[str]) -> Array:
    try:
        numbers = np.array(words, np.float64)
    except ValueError:
        numbers = np.array([_number_or_nan(word) for word in words])
    if not (fits := np.abs(numbers) < 1e39).all():
        raise GpurtError(f"{reprlib.repr(words[int(np.argmin(fits))])} is not a finite number; write it like -1.5e3")
    return numbers


def _number_or_nan(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


class Source:
    """One scene file while it is read, with all that it includes."""

    def __init__(self, path: Path) -> None:
        self.folders = [path.parent]
        self._notes: dict[str, dict[str, None]] = {}
        self._images: dict[Path, Array] = {}
        self._included: set[str] = set()
        self._statements = self._characters = 0

    def note(self, place: object, message: str) -> None:
        self._notes.setdefault(message, {})[str(place)] = None

    def report(self) -> None:
        """Warn of each note once, at its first place."""
        for message, places in self._notes.items():
            others = f" (and at {len(places) - 1} more places)" if len(places) > 2 else " (and at 1 more place)"
            warn(f"{next(iter(places))}: {message}{others if len(places) > 1 else ''}")

    def search(self, name: str, place: object = None) -> Path | None:
        """In `folders`, and then beside the file that `place`, a "file:line", is in."""
        folders = [*self.folders, Path(str(place).rpartition(":")[0]).parent] if place else self.folders
        return next(filter(None, (files.find_beside(folder, name) for folder in dict.fromkeys(folders))), None)

    def find(self, name: str, place: object = None) -> Path:
        if path := self.search(name, place):
            return path
        raise GpurtError(f"there is no file {name!r} in {self.folders[0]}; check its name and folder")

    def image(self, name: str, place: object) -> Array | None:
        """None, with a note, if it is missing."""
        path = self.search(name, place)
        if path is None:
            self.note(place, f"the image {name!r} is missing, and is left out")
            return None
        if path not in self._images:
            self._images[path] = read_image(path)
        return self._images[path]

    def is_repeat(self, path: Path, characters: int) -> bool:
        """Records an inclusion of `path`, and returns whether it was included before.

        If so, the caller passes each of its statements to `count_repeat`.
        """
        real = os.path.realpath(path)
        if real not in self._included:
            self._included.add(real)
            return False
        self.count_repeat(4, characters)
        return True

    def count_repeat(self, statements: int, characters: int = 0) -> None:
        self._statements += statements
        self._characters += characters
        if self._statements > MAX_REPEATED_STATEMENTS or self._characters > MAX_REPEATED_CHARACTERS:
            raise GpurtError(
                f"repeated includes and parameters expand to over {MAX_REPEATED_STATEMENTS:,} statements or "
                f"{MAX_REPEATED_CHARACTERS >> 20} MB; use instances for what repeats"
            )

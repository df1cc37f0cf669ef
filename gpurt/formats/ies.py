"""IES photometric files: LM-63 of 1986, 1991, 1995, 2002 and 2019."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np

from .. import limits
from ..errors import GpurtError, at, warn
from ..scene.fields import LARGEST, Array, converted, frozen, instance_of, number, optional
from .common.authored import parse_numbers
from .common.files import find_beside, read_text, reading
from .common.photometry import Photometry, even_profile

MAX_CHARACTERS = 2**25
_TILT = re.compile(r"^[ \t]*TILT[ \t]*=(.*)", re.IGNORECASE | re.MULTILINE)
_LATER_YEARS = re.compile(r"\s*IES(?:NA)?\s*:\s*LM-63-(?:1995|2\d{3})", re.IGNORECASE)
_TYPES = {1.0: "C", 2.0: "B", 3.0: "A"}


class _Numbers:
    """Numbers that are read in order, wherever the lines break."""

    def __init__(self, text: str) -> None:
        self.rest = parse_numbers(text.replace(",", " "))

    def take(self, count: float, what: str) -> Array:
        if count < 1 or count % 1:
            raise GpurtError(f"the number of {what} must be a whole number above 0, not {count:g}")
        if count > len(self.rest):
            raise GpurtError(f"this file ends after {len(self.rest):,} of its {count:,.0f} {what}; fetch it again")
        taken, self.rest = self.rest[: int(count)], self.rest[int(count) :]
        return taken

    def angles(self, count: float, what: str) -> Array:
        angles = self.take(count, what)
        if len(falls := np.flatnonzero(np.diff(angles) <= 0.0)):
            raise GpurtError(f"the {what} must rise, but {angles[falls[0] + 1]:g} follows {angles[falls[0]]:g}")
        return angles


def _text(path: Path) -> str:
    if len(text := read_text(path)) > MAX_CHARACTERS:
        raise GpurtError(f"{path}: this file has over {MAX_CHARACTERS:,} characters, the limit for an IES file")
    return text


def _tilt_factor(path: Path, source: str, numbers: _Numbers, tilt: float | None) -> float:
    """What the lamp gives at `tilt`, from the table that `source` names."""
    if source.upper() == "NONE":
        return 1.0
    if source.upper() != "INCLUDE":
        if (beside := find_beside(path.parent, source)) is None:
            warn(f"{path}: its TILT file {source[:80]!r} cannot be found, so the lamp is as bright at any tilt")
            return 1.0
        with at(beside.name):
            return _tilt_factor(path, "INCLUDE", _Numbers(_text(beside)), tilt)
    _, count = numbers.take(2, "numbers before the tilt angles")
    angles, factors = numbers.angles(count, "tilt angles"), numbers.take(count, "tilt factors")
    if tilt is None and np.ptp(factors):
        warn(f"{path}: this lamp's output depends on its tilt, which is taken as 0; give load_ies a tilt")
    elif tilt is not None and not angles[0] <= tilt <= angles[-1]:
        raise GpurtError(f"its TILT table runs from {angles[0]:g} to {angles[-1]:g} degrees, and tilt is {tilt:g}")
    return float(np.interp(tilt or 0.0, angles, factors))


def _photometry(path: Path, text: str, tilt: float | None) -> Photometry:
    # Before 1991, labels were free text, and one may start as this line does.
    line = next(reversed(list(_TILT.finditer(text))), None)
    if line is None:
        raise GpurtError("this is not an IES file, as no line starts with TILT=; export it as IES LM-63")
    numbers = _Numbers(re.sub(r"(?i)\bEND\s*\Z", "", text[line.end() :]))
    factor = _tilt_factor(path, line[1].strip(), numbers, tilt)
    _, _, multiplier, verticals, horizontals, kind, *_, ballast, second, _ = numbers.take(13, "numbers of the header")
    if kind not in _TYPES:
        raise GpurtError(f"the photometric type must be 1 (C), 2 (B) or 3 (A), not {kind:g}")
    # The number after the ballast factor was a second factor until 1995. It is now the file's generation type.
    factor *= multiplier * ballast * (1.0 if _LATER_YEARS.match(text) else second)
    if not factor > 0.0:
        raise GpurtError(f"its multiplier, ballast factors and tilt factor come to {factor:g}, and must be above 0")
    vertical, horizontal = (
        numbers.angles(verticals, "vertical angles"),
        numbers.angles(horizontals, "horizontal angles"),
    )
    candelas = numbers.take(verticals * horizontals, "candela values").reshape(len(horizontal), -1) * factor
    if len(numbers.rest):
        raise GpurtError(
            f"{len(numbers.rest):,} numbers follow its {verticals:g} x {horizontals:g} candela values; check those "
            "counts, and that decimals are written with a point"
        )
    if candelas.max() > LARGEST:
        raise GpurtError(f"it has an intensity of {candelas.max():g} cd, and the limit is {LARGEST:g}")
    if candelas.min() < 0.0:
        warn(f"{path}: {(candelas < 0.0).sum():,} of its candela values are negative, and are taken as 0")
    return Photometry(_TYPES[kind], horizontal, vertical, np.maximum(candelas, 0.0))


def load_ies(path: str | os.PathLike[str], *, tilt: float | None = None) -> Array:
    """An IES file's candelas, as the `profile` of a `PointLight` or a `SpotLight`.

    `tilt` is the angle in degrees at which the luminaire is mounted. It matters only to a file with a TILT table,
    whose lamp is brighter at some angles than at others. It does not turn the light.
    """
    path = Path(converted("path", instance_of(str | os.PathLike, "a path"), path))
    tilt = converted("tilt", optional(number(-360.0, 360.0)), tilt)
    with reading(path):
        text = _text(path)
        with at(path):
            profile = even_profile(_photometry(path, text, tilt), str(path))
            limits.spend(limits.PIXELS, profile.size)  # A file of a few lines may become a million values.
            return frozen(profile, np.float32)

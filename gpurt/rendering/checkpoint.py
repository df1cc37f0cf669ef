"""A render's state in a file: a ZIP archive of one JSON header and NumPy arrays. See docs/guide/long-renders.md."""

from __future__ import annotations

import json
import logging
import math
import os
import time
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..atomic import remove_leftovers, save
from ..backends.base import Array
from ..errors import GpurtError, warn
from ..images.writing import check_output
from ..kernels.layout.render import Count
from ..version import __version__
from .identity import difference
from .progressive import State
from .staging.stager import EDITION
from .sums import CATCHER_SUMS, Sums

log = logging.getLogger("gpurt")
FORMAT, VERSION = "gpurt checkpoint", 1
_HEADER, _MAX_HEADER = "header.json", 1 << 16
_MAX_SAMPLES = 2**25
_ARRAYS = {
    "color": ("<f8", (3,)),
    "samples": ("<i4", ()),
    "covered": ("<i4", ()),
    "albedo": ("<f4", (3,)),
    "normal": ("<f4", (3,)),
    "squares": ("<f8", (3,)),
    "goals": ("<i4", ()),
    "catching": ("<i4", ()),
    "caught": ("<f8", (3,)),
    "unshadowed": ("<f8", (3,)),
    "lost_squares": ("<f8", (3,)),
}
"""Each array's type, and its shape after (height, width)."""
_OPTIONAL = {"goals": "goals.npy", **dict.fromkeys(CATCHER_SUMS, "caught.npy")}
"""The arrays that a checkpoint has only if it has this member."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError, TypeError, AttributeError, RuntimeError)


class Defaults(NamedTuple):
    """Defaults that have changed since checkpoints were first written. A render resumes with those that it began with.

    `staging` is the edition of automatic cameras and lights. `shadow_catchers` says whether the command line's ground
    is one in a transparent picture. `points_and_curves` says whether it loads those of a file that has surfaces too,
    and `knows_clouds` whether the release that wrote it had them at all.
    """

    staging: int = EDITION
    auto_guiding: bool = True
    shadow_catchers: bool = True
    points_and_curves: bool = True
    knows_clouds: bool = True


def made_with(path: str | os.PathLike[str] | None) -> Defaults:
    """A file that is missing or unfit gives the present ones. `Checkpoint.load` says what is wrong with it."""
    if path is not None and os.path.isfile(path):  # noqa: PTH113 (It never raises.)
        with suppress(*_DAMAGE, OSError, OverflowError), zipfile.ZipFile(path) as archive:
            identity = _read_header(archive)["identity"]
            edition = 1 if identity.get("staging", 1) == 1 else EDITION
            guides, reads_clouds = (identity.get(name) is True for name in ("auto_guiding", "points_and_curves"))
            return Defaults(
                edition, guides, "caught.npy" in archive.namelist(), reads_clouds, "points_and_curves" in identity
            )
    return Defaults()


def _read_header(archive: zipfile.ZipFile) -> Any:
    with _member(archive, _HEADER) as file:
        return json.loads(file.read(_MAX_HEADER))


class Checkpoint:
    """The file of the render that has this `identity`."""

    def __init__(
        self, path: str | os.PathLike[str], identity: dict[str, Any], size: tuple[int, int], interval: float
    ) -> None:
        self.path = check_output(path, [Path(path).suffix.lower()])
        self._identity, self._shape, self._interval = identity, size[::-1], interval
        self._saved_at, self._saved_samples = time.perf_counter(), 0
        self._spare: Path | None = None
        """Where the samples go while `path` cannot be replaced."""

    def load(self) -> State | None:
        """None if there is no file yet. Any other file than a whole checkpoint of this render is refused."""
        state = None
        if self.path.exists():
            try:
                with zipfile.ZipFile(self.path) as archive:
                    state = self._read(archive)
            except (*_DAMAGE, OverflowError) as error:
                raise self._refusal("this is not a gpurt checkpoint, or it is damaged") from error
            except OSError as error:
                raise self._refusal(f"cannot read this checkpoint ({error.strerror or error})") from error
            self._saved_samples = int(state.sums.samples.sum(dtype=np.int64))
            log.info("resuming from %s, which has %.6g spp", self.path, self._saved_samples / math.prod(self._shape))
        remove_leftovers(self.path)
        return state

    def _refusal(self, cause: str) -> GpurtError:
        return GpurtError(f"{self.path}: {cause}; name another file, or delete this one to start afresh")

    def _read(self, archive: zipfile.ZipFile) -> State:
        header = _read_header(archive)
        if header["format"] != FORMAT:
            raise ValueError("another format")
        if header["version"] != VERSION:
            raise GpurtError(
                f"{self.path}: this checkpoint has version {header['version']!r:.20}, and this gpurt reads version "
                f"{VERSION}; upgrade gpurt, or name another file"
            )
        if cause := difference(header["identity"], self._identity):
            raise self._refusal(f"this checkpoint is from {cause}")
        arrays = {
            name: _read_array(archive, name, np.dtype(dtype), self._shape + shape)
            for name, (dtype, shape) in _ARRAYS.items()
            if (marker := _OPTIONAL.get(name)) is None or marker in archive.namelist()
        }
        goals, seconds = arrays.pop("goals", None), float(header["seconds"])
        counts = np.array([header["counts"].get(kind.name.lower(), 0) for kind in Count], np.int64)
        for numbers in (arrays["samples"], arrays["covered"], goals, arrays.get("catching")):
            if numbers is not None and (numbers.min() < 0 or numbers.max() > _MAX_SAMPLES):
                raise ValueError("a count is out of range")
        if not 0.0 <= seconds < math.inf or counts.shape != (len(Count),):
            raise ValueError("the totals are unfit")
        return State(Sums(counts=counts, **arrays), seconds, goals)

    @property
    def is_due(self) -> bool:
        return time.perf_counter() - self._saved_at >= self._interval

    def save(self, state: State) -> None:
        """Saves the state.

        A failure is only a warning, since the samples in memory should not be lost and a later save may succeed.
        """
        samples = int(state.sums.samples.sum(dtype=np.int64))
        try:
            if samples != self._saved_samples:
                self._replace(state)
                self._saved_samples = samples
        except OSError as error:
            warn(f"{self.path}: cannot save the checkpoint ({error.strerror or error}), so it stays as it was")
        self._saved_at = time.perf_counter()

    def _replace(self, state: State) -> None:
        def write(temporary: Path) -> None:
            with zipfile.ZipFile(temporary, "w") as archive:
                self._write(archive, state)

        written, refusal = save(self.path, write, self._spare)
        earlier, self._spare = self._spare, written if refusal else None
        if earlier and earlier != written:
            with suppress(OSError):
                earlier.unlink()
        if refusal and earlier != written:
            warn(
                f"{self.path} cannot be replaced ({refusal}), and may be open in another program; "
                f"until it can be, the checkpoint to resume from is {written}"
            )
        elif earlier and not refusal:
            log.info("the checkpoint is %s again", self.path)

    def _write(self, archive: zipfile.ZipFile, state: State) -> None:
        header = {
            "format": FORMAT,
            "version": VERSION,
            "gpurt": __version__,
            "identity": self._identity,
            "seconds": state.seconds,
            "counts": {kind.name.lower(): int(state.sums.counts[kind]) for kind in Count},
        }
        archive.writestr(_HEADER, json.dumps(header, indent=1))
        arrays = state.sums._asdict() | {"goals": state.goals}
        for name, (dtype, _) in _ARRAYS.items():
            if arrays[name] is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, np.ascontiguousarray(arrays[name], dtype), (1, 0), False)


def _member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """Opens a stored or deflated member.

    Python decompresses the other methods without a limit on size, so they are refused.
    """
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("another compression")
    return archive.open(name)


def _read_array(archive: zipfile.ZipFile, name: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Array:
    """Reads an array of the shape that the render expects, whatever the file claims.

    Reading to the end makes `zipfile` check the CRC.
    """
    with _member(archive, f"{name}.npy") as file:
        if np.lib.format.read_magic(file) != (1, 0):
            raise ValueError("another version of .npy")
        try:
            claimed = np.lib.format.read_array_header_1_0(file)
        except OSError:
            raise
        except Exception as error:  # It is parsed as Python's syntax, which fails in many ways.
            raise ValueError("no .npy header") from error
        if claimed != (shape, False, dtype):
            raise ValueError("another shape or type")
        return np.frombuffer(file.read(math.prod(shape) * dtype.itemsize + 1), dtype).reshape(shape)

"""The rows of COLMAP's cameras and images files, as text and as little-endian binary."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ..errors import GpurtError, at, warn
from ..scene.fields import suggestion
from .common import check_count


class Model(NamedTuple):
    """`projection` is None for a model that a `Camera` cannot hold."""

    projection: str | None
    parameters: str


MODELS = {
    "SIMPLE_PINHOLE": Model("perspective", "f cx cy"),
    "PINHOLE": Model("perspective", "fx fy cx cy"),
    "SIMPLE_RADIAL": Model("perspective", "f cx cy k1"),
    "RADIAL": Model("perspective", "f cx cy k1 k2"),
    "OPENCV": Model("perspective", "fx fy cx cy k1 k2 p1 p2"),
    "OPENCV_FISHEYE": Model("fisheye", "fx fy cx cy k1 k2 k3 k4"),
    "FULL_OPENCV": Model("perspective", "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6"),
    "FOV": Model(None, "fx fy cx cy omega"),
    "SIMPLE_RADIAL_FISHEYE": Model("fisheye", "f cx cy k1"),
    "RADIAL_FISHEYE": Model("fisheye", "f cx cy k1 k2"),
    "THIN_PRISM_FISHEYE": Model(None, "fx fy cx cy k1 k2 p1 p2 k3 k4 sx1 sy1"),
    "RAD_TAN_THIN_PRISM_FISHEYE": Model(None, "fx fy cx cy k0 k1 k2 k3 k4 k5 p0 p1 s0 s1 s2 s3"),
    "SIMPLE_DIVISION": Model(None, "f cx cy k"),
    "DIVISION": Model(None, "fx fy cx cy k"),
    "SIMPLE_FISHEYE": Model("fisheye", "f cx cy"),
    "FISHEYE": Model("fisheye", "fx fy cx cy"),
    "EUCM": Model(None, "fx fy cx cy alpha beta"),
    "EQUIRECTANGULAR": Model("panoramic", "w h"),
}
"""In the order of their ids in binary files."""

_CAMERA, _IMAGE, _COUNT, _POINT_BYTES = "<IiQQ", "<I7dI", "<Q", 24
_CAMERA_FIELDS, _IMAGE_FIELDS = "CAMERA_ID MODEL WIDTH HEIGHT PARAMS", "IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME"
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")


class CameraRow(NamedTuple):
    id: int
    model: str
    size: tuple[int, int]
    parameters: tuple[float, ...]


class ImageRow(NamedTuple):
    """`pose` is a quaternion (w, x, y, z) and a translation, from the world to the camera."""

    id: int
    pose: tuple[float, ...]
    camera: int
    name: str


Row = TypeVar("Row", CameraRow, ImageRow)


def by_id(rows: Iterable[Row], what: str) -> dict[int, Row]:
    found: dict[int, Row] = {}
    for row in rows:
        if found.setdefault(row.id, row) is not row:
            raise GpurtError(f"{what} {row.id} is there twice")
        check_count(len(found), f"{what}s")
    return found


class _Bytes:
    def __init__(self, content: bytes) -> None:
        self._content, self._at = content, 0

    def skip(self, count: int) -> int:
        """Returns where the skipped bytes start."""
        start, self._at = self._at, self._at + count
        if not start <= self._at <= len(self._content):
            raise GpurtError("this file ends early; it is truncated, or is not COLMAP's binary format")
        return start

    def take(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack_from(layout, self._content, self.skip(struct.calcsize(layout)))

    def name(self) -> str:
        end = self._content.find(b"\0", self._at)
        return self._content[self.skip(end + 1 - self._at) : end].decode(errors="surrogateescape")

    def rows(self) -> Iterator[int]:
        """Reads the count, and afterwards checks that the rows fill the file."""
        (count,) = self.take(_COUNT)
        if count > len(self._content):
            raise GpurtError(f"this file claims {count:,} rows; it is damaged, or is not COLMAP's binary format")
        yield from range(count)
        if left := len(self._content) - self._at:
            raise GpurtError(f"{left:,} bytes follow the last of this file's {count:,} rows, so it is damaged")


def _real(word: str) -> float:
    if not _NUMBER.fullmatch(word) or not math.isfinite(value := float(word)):
        remedy = "; use decimal points, and only spaces between numbers" if "," in word else ""
        raise GpurtError(f"{word!r:.40} is not a finite number{remedy}")
    return value


def _whole(word: str) -> int:
    if not (value := _real(word)).is_integer() or not 0 <= value < 2**32:
        raise GpurtError(f"{word!r:.40} is not a whole number from 0 to {2**32 - 1}")
    return int(value)


def _lines(text: str) -> Iterator[tuple[str, str]]:
    """The lines that say something, each after its place."""
    number, counted = 1, 0
    for found in re.finditer(r"^[^\S\n]*+([^#\s].*)", text, re.MULTILINE):
        number, counted = number + text.count("\n", counted, found.start()), found.start()
        yield f"line {number}", found[1].rstrip()


def _camera_of(line: str) -> CameraRow:
    words = line.partition("#")[0].split(maxsplit=32)
    if len(words) < 4:
        raise GpurtError(f"a camera is {_CAMERA_FIELDS}, with spaces between, not {line!r:.60}")
    if (name := words[1].upper()) not in MODELS:
        raise GpurtError(f"there is no camera model {words[1]!r:.40}{suggestion(name, MODELS)}")
    if len(words) - 4 != len(MODELS[name].parameters.split()):
        raise GpurtError(f"{name} takes a width, a height and {MODELS[name].parameters}, not {len(words) - 2} numbers")
    return CameraRow(_whole(words[0]), name, (_whole(words[2]), _whole(words[3])), tuple(map(_real, words[4:])))


def read_cameras(content: str | bytes) -> Iterator[CameraRow]:
    if isinstance(content, str):
        for place, line in _lines(content):
            with at(place):
                row = _camera_of(line)
            yield row
        return
    source, names = _Bytes(content), list(MODELS)
    for _ in source.rows():
        number, model, width, height = source.take(_CAMERA)
        if not 0 <= model < len(names):
            raise GpurtError(f"camera {number} has the unknown model {model}")
        count = len(MODELS[names[model]].parameters.split())
        yield CameraRow(number, names[model], (width, height), source.take(f"<{count}d"))


def _is_points(line: str) -> bool:
    """Whether a line is triples of X, Y and POINT3D_ID. Editors drop the empty ones, so lines cannot be counted."""
    words = line.split(maxsplit=12)
    return len(words) % 3 == 0 or len(words) > 12 if all(map(_NUMBER.fullmatch, words[:12])) else False


def _text_images(text: str, path: Path) -> Iterator[ImageRow]:
    if not text.strip():
        raise GpurtError("this file is empty; export the model again")
    count, follows_image = 0, False
    for place, line in _lines(text):
        if follows_image and _is_points(line):
            follows_image = False
            continue
        with at(place):
            if len(words := line.split(maxsplit=9)) < 10 or _is_points(line):
                raise GpurtError(f"an image is {_IMAGE_FIELDS}, with spaces between, not {line!r:.60}")
            row = ImageRow(_whole(words[0]), tuple(map(_real, words[1:8])), _whole(words[8]), words[9])
        count, follows_image = count + 1, True
        yield row
    if (claim := re.search(r"^# Number of images: ([0-9]{1,9})\b", text[:1000], re.MULTILINE)) and int(
        claim[1]
    ) > count:
        warn(f"{path}: its header counts {claim[1]} images, and it holds {count}; is it truncated?")


def read_images(content: str | bytes, path: Path) -> Iterator[ImageRow]:
    if isinstance(content, str):
        yield from _text_images(content, path)
        return
    source = _Bytes(content)
    for _ in source.rows():
        number, *pose, camera = source.take(_IMAGE)
        yield ImageRow(number, tuple(pose), camera, source.name())
        source.skip(_POINT_BYTES * source.take(_COUNT)[0])


def has_points(path: Path) -> bool:
    """Of a points3D file."""
    with path.open("rb") as file:
        start = file.read(4096)
    return any(start[:8]) if path.suffix == ".bin" else any(_lines(start.decode("utf-8-sig", "replace")))


def text_files(cameras: Sequence[CameraRow], images: Sequence[ImageRow]) -> dict[str, bytes]:
    """By each file's stem. An image's second line, which lists its 2D points, is empty."""
    lines = {
        "cameras": [f"# {_CAMERA_FIELDS}", f"# Number of cameras: {len(cameras)}"],
        "images": [f"# {_IMAGE_FIELDS}, then a line of 2D points", f"# Number of images: {len(images)}"],
        "points3D": ["# Number of points: 0"],
    }
    lines["cameras"] += (" ".join(map(str, (row.id, row.model, *row.size, *row.parameters))) for row in cameras)
    lines["images"] += (" ".join(map(str, (row.id, *row.pose, row.camera, row.name))) + "\n" for row in images)
    return {stem: "".join(f"{line}\n" for line in own).encode() for stem, own in lines.items()}


def binary_files(cameras: Sequence[CameraRow], images: Sequence[ImageRow]) -> dict[str, bytes]:
    names, none = list(MODELS), struct.pack(_COUNT, 0)
    rows = {
        "cameras": [
            struct.pack(f"{_CAMERA}{len(row.parameters)}d", row.id, names.index(row.model), *row.size, *row.parameters)
            for row in cameras
        ],
        "images": [
            struct.pack(_IMAGE, row.id, *row.pose, row.camera) + row.name.encode() + b"\0" + none for row in images
        ],
        "points3D": [],
    }
    return {stem: struct.pack(_COUNT, len(own)) + b"".join(own) for stem, own in rows.items()}

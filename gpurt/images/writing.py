"""Writing image files, each completely or not at all. Each writer returns the path that it wrote."""

from __future__ import annotations

import io
import os
import re
import reprlib
import sys
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..atomic import save, temporary_for
from ..errors import GpurtError, warn

Array = NDArray[Any]
PICTURE_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".webp": "WEBP"}
ANIMATION_FORMATS = {".gif": "GIF", ".webp": "WEBP", ".apng": "PNG"}
_ON_WINDOWS = sys.platform == "win32"


def check_output(path: str | os.PathLike[str], suffixes: Collection[str]) -> Path:
    """Raise now for whatever would stop `path` being written later."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise GpurtError(f"{reprlib.repr(path)} is not a path to write to")
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise GpurtError(f"{target}: cannot write this kind of file; end its name with one of {', '.join(suffixes)}")
    # Creating a trial file would not catch these: after a colon, Windows writes a hidden stream of another file.
    if _ON_WINDOWS and (invalid := re.search(r'[<>:"|?*\x01-\x1f]', target.name)):
        raise GpurtError(f"{target}: Windows allows no {invalid[0]!r} in a file's name; choose another name")
    try:
        if target.exists() and not target.is_file():
            raise GpurtError(f"{target}: this is a folder or a device; name a file")
        if not target.parent.is_dir():
            raise GpurtError(f"{target}: the folder {target.parent} does not exist; make it, or write elsewhere")
        with temporary_for(target) as trial:
            trial.touch(exist_ok=False)
    except OSError as error:
        raise GpurtError(f"{target}: cannot write here ({error.strerror}); choose another place") from error
    return target


def write_whole(path: Path, write: Callable[[Path], object]) -> Path:
    """Have `write` fill a temporary file, which then replaces `path`, or with a warning takes a name beside it."""
    try:
        written, refusal = save(path, write)
    except (OSError, RuntimeError, ValueError) as error:
        raise GpurtError(f"{path}: cannot write this file ({getattr(error, 'strerror', None) or error})") from error
    if refusal:
        warn(f"{path} cannot be replaced ({refusal}), and may be open in another program; wrote {written} instead")
    return written


def write_stream(stream: IO[bytes], suffix: str, write: Callable[[Path], object]) -> None:
    """Have `write` fill a temporary file with this suffix, and copy that to an open file, which stays open."""
    if isinstance(stream, io.TextIOBase):
        raise GpurtError("this file is open for text; open it with 'wb', or use io.BytesIO")
    try:
        with tempfile.TemporaryDirectory(prefix="gpurt-") as folder:
            write(temporary := Path(folder, f"picture{suffix}"))
            content = temporary.read_bytes()
        while content:
            count = stream.write(content)
            content = content[count:] if isinstance(stream, io.RawIOBase) else b""  # A raw file may take only a part.
        if hasattr(stream, "flush"):
            stream.flush()
    except (OSError, ValueError, TypeError) as error:
        is_read_only = isinstance(error, io.UnsupportedOperation)
        why = "it is not open for writing" if is_read_only else getattr(error, "strerror", None) or error
        raise GpurtError(f"cannot write to this open file ({why})") from error


def _write_encoded(path: Path, image: Any, kind: str, options: Mapping[str, Any]) -> Path:
    """Through memory, since Pillow does not notice when a full disk cuts a JPEG short."""

    def write(temporary: Path) -> None:
        encoded = io.BytesIO()
        image.save(encoded, kind, **options)
        temporary.write_bytes(encoded.getbuffer())

    return write_whole(path, write)


def write_picture(path: Path, pixels: Array) -> Path:
    """8-bit grey, RGB or RGBA, in the format that the suffix names."""
    from PIL import Image

    kind = PICTURE_FORMATS[path.suffix.lower()]
    options: dict[str, Any] = {"compress_level": 3} if kind == "PNG" else {"quality": 92}
    return _write_encoded(path, Image.fromarray(pixels), kind, options)


def write_animation(path: Path, pictures: Sequence[Array], fps: float) -> Path:
    """8-bit pictures of one size, in an endless loop."""
    from PIL import Image

    kind, (first, *rest) = ANIMATION_FORMATS[path.suffix.lower()], map(Image.fromarray, pictures)
    own: dict[str, dict[str, int]] = {"GIF": {"disposal": 2}, "WEBP": {"quality": 90}, "PNG": {}}
    options = {"save_all": True, "append_images": rest, "duration": round(1000.0 / fps), "loop": 0, **own[kind]}
    return _write_encoded(path, first, kind, options)


def write_exr(path: Path, channels: Mapping[str, Array], attributes: Mapping[str, str] | None = None) -> Path:
    """Each channel is (height, width), of float32 or uint32."""
    import OpenEXR

    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage, **(attributes or {})}
    planes = {name: np.ascontiguousarray(plane) for name, plane in channels.items()}
    return write_whole(path, lambda temporary: OpenEXR.File(header, planes).write(str(temporary)))


def write_npz(path: Path, arrays: Mapping[str, Any]) -> Path:
    def write(temporary: Path) -> None:
        with temporary.open("wb") as stream:  # Given a name, NumPy would add a suffix to it.
            np.savez_compressed(stream, **arrays)

    return write_whole(path, write)

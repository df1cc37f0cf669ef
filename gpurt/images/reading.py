"""Decoding image files. The format is told by the content, not the name."""

from __future__ import annotations

import io
import os
import re
import struct
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import GpurtError, at, warn
from ..limits import MAX_PIXELS
from .decoding import Array, Note, UnreadableImage, admit, made_finite, note_orientation
from .exr import decode_exr
from .primaries import note_profile
from .radiance import decode_radiance
from .tiff import Tiff

_PILLOW_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "TIFF", "PPM", "DDS", "TGA")  # None runs another program.
_TIFF_MARKS = (b"II", b"MM")
_PPM_HEADER = re.compile(rb"P([36])" + rb"(?>\s|#[^\n]*+)++(\d{1,9})" * 3 + rb"\s")
_ORIENTATION = 274
_muting = threading.Lock()


def read_image(path: str | os.PathLike[str]) -> Array:
    """A read-only (height, width, channels) array of uint8, uint16 or float32."""
    with at(path):
        try:
            if Path(path).exists() and not Path(path).is_file():
                raise GpurtError("this is not a file")
            content = Path(path).read_bytes()
        except (OSError, ValueError) as error:
            raise GpurtError(f"cannot read this image: {getattr(error, 'strerror', None) or error}") from error
        limits.credit(path, len(content))
        return decode_image(content, str(path))


def decode_image(content: bytes, name: str, *, is_srgb: bool = False) -> Array:
    """`name` is for warnings. `is_srgb` says that the format around the image overrules any colour profile."""
    if content.startswith(b"version https://git-lfs"):
        raise UnreadableImage("this is a Git LFS pointer, not the image; run `git lfs pull`")
    notes: list[str] = []
    try:
        with _muted() if content[:2] in (b"v/", *_TIFF_MARKS) else nullcontext(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow warns only about metadata and sizes, or just before an error.
            image = _decode(content, notes.append, is_srgb)
    except GpurtError:
        raise
    except MemoryError:
        raise GpurtError("there is not enough memory to read this image; make it smaller") from None
    except Exception as error:  # Decoders report damage with errors of many types.
        raise UnreadableImage(
            "this image is truncated or damaged, or in a format that gpurt does not read; "
            "save it again as PNG, JPEG, WebP, EXR or HDR"
        ) from error
    for note in notes:
        warn(f"{name}: {note}")
    image = np.array(image.reshape(*image.shape[:2], -1), order="C")
    image.flags.writeable = False
    return image


def _decode(content: bytes, note: Note, is_srgb: bool) -> Array:
    if decode := {b"v/": decode_exr, b"#?": decode_radiance, b"PF": _decode_pfm, b"Pf": _decode_pfm}.get(content[:2]):
        return decode(content, note)
    if content[:2] in _TIFF_MARKS and not (tiff := Tiff(content)).suits_pillow:
        return tiff.decode(note)
    if (header := _PPM_HEADER.match(content)) and 255 < int(header[4]) < 65536:
        return _decode_deep_ppm(content, header)
    return _decode_with_pillow(content, note, is_srgb)


@contextmanager
def _muted() -> Iterator[None]:
    """OpenEXR and libtiff print their complaints themselves, and have no setting that stops them."""
    with _muting, ExitStack() as undo:
        with suppress(OSError, AttributeError, ValueError):  # A program may have no standard error.
            sys.stderr.flush()
            kept = os.dup(2)
            undo.callback(os.close, kept)
            undo.callback(os.dup2, kept, 2)
            os.dup2(undo.enter_context(Path(os.devnull).open("wb")).fileno(), 2)
        with redirect_stdout(io.StringIO()):
            yield


def _decode_with_pillow(content: bytes, note: Note, is_srgb: bool) -> Array:
    from PIL import Image

    try:
        image = Image.open(io.BytesIO(content), formats=_PILLOW_FORMATS)
    except Image.DecompressionBombError:
        raise GpurtError(f"this image is too large; the limit is {MAX_PIXELS:,} pixels") from None
    admit(*image.size)
    orientation = _orientation(image, content)
    note_orientation(orientation, note)
    note_profile(None if is_srgb else image.info.get("icc_profile"), note)
    if image.mode in ("CMYK", "LAB"):
        note(f"its {image.mode} is converted without a colour profile; convert the image to sRGB")
    if str(getattr(image, "pixel_format", "")).startswith("BC6"):
        note("its high dynamic range is cut to 8 bits; save it as EXR")
    if image.format == "PNG" and content[12:16] == b"IHDR" and content[24] == 16:
        return _decode_deep_png(content)
    if image.format == "TIFF" and orientation in range(2, 9):  # Pillow turns this format alone, so it is turned back.
        turns = "FLIP_LEFT_RIGHT ROTATE_180 FLIP_TOP_BOTTOM TRANSPOSE ROTATE_90 TRANSVERSE ROTATE_270".split()
        return pixels_of(image.transpose(Image.Transpose[turns[orientation - 2]]))
    return pixels_of(image)


def _orientation(image: Any, content: bytes) -> int:
    """The EXIF tag, or 1 if that is absent or damaged. Pillow would decode a whole PNG to look for it."""
    if image.format != "PNG" or b"eXIf" in content:
        with suppress(SyntaxError, ValueError, TypeError, struct.error):
            return int(image.getexif().get(_ORIENTATION, 1))
    return 1


def pixels_of(image: Any) -> Array:
    """A Pillow image as grey or RGB, with its alpha if it has any. Its own array may hold a palette's rows or inks."""
    if image.mode == "F":
        return np.asarray(image, np.float32)
    if image.mode.startswith("I"):
        return np.asarray(np.clip(np.asarray(image), 0, 65535), np.uint16)
    grey = image.mode in ("1", "L", "LA", "La")
    return np.asarray(image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data))


def _decode_deep_ppm(content: bytes, header: re.Match[bytes]) -> Array:
    """Pillow keeps only 8 bits of each channel."""
    width, height, white = map(int, header.groups()[1:])
    admit(width, height)
    if header[1] == b"6":
        values = np.frombuffer(content, ">u2", 3 * width * height, header.end())
    else:
        values = np.fromstring(re.sub(rb"#.*", b"", content[header.end() :]), np.uint16, sep=" ")
    return np.asarray(np.rint(np.minimum(values / white, 1.0) * 65535.0), np.uint16).reshape(height, width, 3)


def _decode_deep_png(content: bytes) -> Array:
    """Decodes a 16-bit PNG.

    Pillow keeps only the high byte of 16-bit colour, so the file is decoded again with the byte order swapped, to get
    the low bytes.
    """
    from PIL import Image

    def unpacked(layout: str | None) -> Array:
        image: Any = Image.open(io.BytesIO(content), formats=["PNG"])
        if layout:
            tile = image.tile[0]
            image.tile = [tile._replace(args=layout) if hasattr(tile, "_replace") else (*tile[:3], layout)]
        return np.atleast_3d(np.asarray(image).astype(np.uint16))

    color_type, pixels = content[25], unpacked("RGBA" if content[25] == 4 else None)
    if color_type == 4:  # Grey and alpha, whose four bytes fit one pixel.
        pixels = pixels[..., 0::2] << 8 | pixels[..., 1::2]
    elif color_type != 0:
        pixels = pixels << 8 | unpacked("RGB;16L" if color_type == 2 else "RGBA;16L")
    clear = Image.open(io.BytesIO(content), formats=["PNG"]).info.get("transparency")
    return pixels if clear is None else np.dstack([pixels, (pixels != clear).any(axis=-1) * np.uint16(65535)])


def _decode_pfm(content: bytes, note: Note) -> Array:
    header = re.match(rb"P([Ff])\s+(\d+)\s+(\d+)\s+(\S+)\s", content)
    if not header:
        raise GpurtError("this PFM image has a damaged header")
    width, height, channels = int(header[2]), int(header[3]), 3 if header[1] == b"F" else 1
    admit(width, height)
    values = np.frombuffer(content, "<f4" if float(header[4]) < 0 else ">f4", width * height * channels, header.end())
    image = values.reshape(height, width, channels)[::-1].astype(np.float32) * np.float32(abs(float(header[4])))
    return made_finite(image, note)

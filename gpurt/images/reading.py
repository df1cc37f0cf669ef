"""Decoding image files. The format is told by the content, not the name."""

from __future__ import annotations

import io
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import limits
from ..errors import GpurtError, at, warn
from ..limits import MAX_PIXELS

Array = NDArray[Any]
_PILLOW_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "TIFF", "PPM", "DDS", "TGA")  # None runs another program.
_TIFF_MARKS = (b"II", b"MM")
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


def decode_image(content: bytes, name: str) -> Array:
    """`name` is for warnings."""
    decode = {b"v/": _decode_exr, b"#?": _decode_radiance, b"PF": _decode_pfm, b"Pf": _decode_pfm}.get(content[:2])
    if content.startswith(b"version https://git-lfs"):
        raise GpurtError("this is a Git LFS pointer, not the image; run `git lfs pull`")
    try:
        with _muted() if content[:2] in (b"v/", *_TIFF_MARKS) else nullcontext(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow warns only about metadata and sizes, or just before an error.
            image = (decode or _decode_with_pillow)(content)
    except GpurtError:
        raise
    except MemoryError:
        raise GpurtError("there is not enough memory to read this image; make it smaller") from None
    except Exception as error:  # Decoders report damage with errors of many types.
        raise GpurtError(
            "this image is truncated or damaged, or in a format that gpurt does not read; "
            "save it again as PNG, JPEG, WebP, EXR or HDR"
        ) from error
    image = np.array(image.reshape(*image.shape[:2], -1), order="C")
    if image.dtype.kind == "f" and (bad := ~(np.abs(image) <= 1e15)).any():
        warn(f"{name}: {bad.sum()} values are not finite, and are read as 0")
        image[bad] = 0.0
    image.flags.writeable = False
    return image


def _admit(width: int, height: int, planes: int = 4) -> None:
    """Refuse a size that is past the limits. Four `planes` count as one pixel."""
    if not 0 < width * height <= MAX_PIXELS:
        raise GpurtError(f"this image is {width} x {height}; the limit is {MAX_PIXELS:,} pixels")
    limits.spend(limits.PIXELS, width * height * max(4, planes) // 4)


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


def _decode_with_pillow(content: bytes) -> Array:
    from PIL import Image

    try:
        image = Image.open(io.BytesIO(content), formats=_PILLOW_FORMATS)
    except Image.DecompressionBombError:
        raise GpurtError(f"this image is too large; the limit is {MAX_PIXELS:,} pixels") from None
    _admit(*image.size)
    if image.format == "PNG" and content[12:16] == b"IHDR" and content[24] == 16:
        return _decode_deep_png(content)
    if image.mode == "F":
        return np.asarray(image, np.float32)
    if image.mode.startswith("I"):
        return np.asarray(np.clip(np.asarray(image), 0, 65535), np.uint16)
    grey = image.mode in ("1", "L", "LA")
    return np.asarray(image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data))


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


def _exr_channels(names: list[str]) -> list[str]:
    """RGB of the main layer, or else of the first that has it; or else luminance, or a lone channel. Alpha follows."""
    known = {name.upper(): name for name in names}
    layers = sorted(
        {name[: name.rfind(".") + 1] for name in known}, key=lambda at: (at != "", "COMBINED" not in at, at)
    )
    for wanted in ("RGB", "Y") if "RY" not in known else ("RGB",):
        for layer in layers:
            if all(layer + letter in known for letter in wanted):
                return [known[layer + letter] for letter in wanted + "A" if layer + letter in known]
    if len(names) != 1:
        raise GpurtError(f"this EXR image has the channels {ascii(names[:8])[1:-1]}; save it with R, G and B, or Y")
    return names


def _decode_exr(content: bytes) -> Array:
    """The data window of the first part. The library unpacks every channel of every part, so all of them count."""
    import OpenEXR

    values = 0
    for part in OpenEXR.File(io.BytesIO(content), header_only=True).parts:
        if part.header.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
            raise GpurtError("this is a deep EXR image; flatten it")
        lower, upper = part.header["dataWindow"]
        width, height = (int(upper[axis]) - int(lower[axis]) + 1 for axis in range(2))
        _admit(width, height, len(part.header["channels"]))
        values += width * height * len(part.header["channels"])
    if values > 4 * MAX_PIXELS:
        raise GpurtError(f"this EXR image's channels hold {values:,} values; the limit is {4 * MAX_PIXELS:,}")
    channels = OpenEXR.File(io.BytesIO(content), separate_channels=True).channels()
    return np.stack([channels[name].pixels for name in _exr_channels(list(channels))], axis=-1, dtype=np.float32)


def _decode_pfm(content: bytes) -> Array:
    header = re.match(rb"P([Ff])\s+(\d+)\s+(\d+)\s+(\S+)\s", content)
    if not header:
        raise GpurtError("this PFM image has a damaged header")
    width, height, channels = int(header[2]), int(header[3]), 3 if header[1] == b"F" else 1
    _admit(width, height)
    values = np.frombuffer(content, "<f4" if float(header[4]) < 0 else ">f4", width * height * channels, header.end())
    return values.reshape(height, width, channels)[::-1].astype(np.float32) * np.float32(abs(float(header[4])))


def _decode_radiance(content: bytes) -> Array:
    """Radiance's RGBE format (.hdr), flat or run-length encoded."""
    header = re.search(rb"\r?\n\r?\n([-+])Y (\d+) ([-+])X (\d+)\r?\n", content)
    if not header or b"xyze" in content[: header.start()]:
        raise GpurtError("this Radiance image is damaged, or is not RGBE stored row by row")
    height, width, place = int(header[2]), int(header[4]), header.end()
    _admit(width, height)
    marker, rows = bytes([2, 2, width >> 8 & 255, width & 255]), []
    for _ in range(height):
        if not (8 <= width < 32768 and content[place : place + 4] == marker):
            rows.append(np.frombuffer(content, np.uint8, 4 * width, place).reshape(width, 4))
            place += 4 * width
            continue
        planes, place = bytearray(), place + 4
        while len(planes) < 4 * width:
            count = content[place]
            planes += (
                content[place + 1 : place + 2] * (count - 128)
                if count > 128
                else content[place + 1 : place + 1 + count]
            )
            place += 2 if count > 128 else 1 + count
        rows.append(np.frombuffer(planes, np.uint8).reshape(4, width).T)
    rgbe = np.stack(rows)[:: 1 if header[1] == b"-" else -1, :: 1 if header[3] == b"+" else -1]
    exponents = rgbe[..., 3:].astype(np.int32)
    with np.errstate(over="ignore"):
        return np.where(exponents > 0, np.ldexp(rgbe[..., :3].astype(np.float32), exponents - 136), np.float32(0))

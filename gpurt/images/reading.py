"""Decoding image files. The format is told by the content, not the name."""

from __future__ import annotations

import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import GpurtError, at, warn

Array = NDArray[Any]
MAX_PIXELS = 2**27
_PILLOW_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "TIFF", "PPM", "DDS", "TGA")  # None runs another program.


def read_image(path: str | os.PathLike[str]) -> Array:
    """A read-only (height, width, channels) array of uint8, uint16 or float32."""
    with at(path):
        try:
            if Path(path).exists() and not Path(path).is_file():
                raise GpurtError("this is not a file")
            content = Path(path).read_bytes()
        except (OSError, ValueError) as error:
            raise GpurtError(f"cannot read this image: {getattr(error, 'strerror', None) or error}") from error
        return decode_image(content, str(path))


def decode_image(content: bytes, name: str) -> Array:
    """`name` is for warnings."""
    decode = {b"v/": _decode_exr, b"#?": _decode_radiance, b"PF": _decode_pfm, b"Pf": _decode_pfm}.get(content[:2])
    try:
        image = (decode or _decode_with_pillow)(content)
    except GpurtError:
        raise
    except Exception as error:  # Decoders report damage with errors of many types.
        reason = "" if "BytesIO" in str(error) else f" ({error})"
        raise GpurtError(f"this image is damaged, or in a format that gpurt does not read{reason}") from error
    image = np.array(image.reshape(*image.shape[:2], -1), order="C")
    if image.dtype.kind == "f" and (bad := ~(np.abs(image) <= 1e15)).any():
        warn(f"{name}: {bad.sum()} values are not finite, and are read as 0")
        image[bad] = 0.0
    image.flags.writeable = False
    return image


def _check_size(width: int, height: int) -> None:
    if not 0 < width * height <= MAX_PIXELS:
        raise GpurtError(f"this image is {width} x {height}; the limit is {MAX_PIXELS:,} pixels")


def _decode_with_pillow(content: bytes) -> Array:
    from PIL import Image

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        image = Image.open(io.BytesIO(content), formats=_PILLOW_FORMATS)
    _check_size(*image.size)
    if image.mode == "F":
        return np.asarray(image, np.float32)
    if image.mode.startswith("I"):
        return np.asarray(np.clip(np.asarray(image), 0, 65535), np.uint16)
    grey = image.mode in ("1", "L", "LA")
    return np.asarray(image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data))


def _decode_exr(content: bytes) -> Array:
    import OpenEXR

    header = OpenEXR.File(io.BytesIO(content), header_only=True).header()
    lower, upper = header["dataWindow"]
    _check_size(int(upper[0]) - int(lower[0]) + 1, int(upper[1]) - int(lower[1]) + 1)
    channels = OpenEXR.File(io.BytesIO(content), separate_channels=True).channels()
    names = [name for name in "RGBA" if name in channels] if set("RGB") <= set(channels) else sorted(channels)[-1:]
    return np.stack([channels[name].pixels.astype(np.float32) for name in names], axis=-1)


def _decode_pfm(content: bytes) -> Array:
    header = re.match(rb"P([Ff])\s+(\d+)\s+(\d+)\s+(\S+)\s", content)
    if not header:
        raise GpurtError("this PFM image has a damaged header")
    width, height, channels = int(header[2]), int(header[3]), 3 if header[1] == b"F" else 1
    _check_size(width, height)
    values = np.frombuffer(content, "<f4" if float(header[4]) < 0 else ">f4", width * height * channels, header.end())
    return values.reshape(height, width, channels)[::-1].astype(np.float32) * np.float32(abs(float(header[4])))


def _decode_radiance(content: bytes) -> Array:
    """Radiance's RGBE format (.hdr), flat or run-length encoded."""
    header = re.search(rb"\r?\n\r?\n([-+])Y (\d+) ([-+])X (\d+)\r?\n", content)
    if not header or b"xyze" in content[: header.start()]:
        raise GpurtError("this Radiance image is damaged, or is not RGBE stored row by row")
    height, width, place = int(header[2]), int(header[4]), header.end()
    _check_size(width, height)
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

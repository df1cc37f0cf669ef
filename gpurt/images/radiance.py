"""Decoding Radiance's pictures (.hdr), flat or run-length encoded."""

from __future__ import annotations

import re

import numpy as np

from ..errors import GpurtError
from . import primaries
from .decoding import Array, Note, admit, made_finite

_STANDARD_PRIMARIES = (0.64, 0.33, 0.29, 0.60, 0.15, 0.06, 1 / 3, 1 / 3)
"""Radiance's own, which programs write for Rec. 709."""


def _scanlines(content: bytes, place: int, width: int, height: int) -> Array:
    """Three mantissas and an exponent for each pixel."""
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
    return np.stack(rows)


def _values(header: bytes, name: bytes) -> list[float]:
    lines = b" ".join(re.findall(rb"(?m)^" + name + rb"=(.*)", header))
    return [float(word) for word in re.findall(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", lines)]


def decode_radiance(content: bytes, note: Note) -> Array:
    size = re.search(rb"\r?\n\r?\n([-+][XY]) +(\d+) +([-+][XY]) +(\d+) *\r?\n", content)
    if not size or size[1][1] == size[3][1]:
        raise GpurtError("this Radiance image is damaged: it has no line that gives its size")
    header, axes = content[: size.start()], (size[1], size[3])
    admit(int(size[4]), int(size[2]))
    rgbe = _scanlines(content, size.end(), int(size[4]), int(size[2]))
    rgbe = rgbe if size[1].endswith(b"Y") else rgbe.swapaxes(0, 1)
    rgbe = rgbe[:: 1 if b"-Y" in axes else -1, :: 1 if b"+X" in axes else -1]
    exponents = rgbe[..., 3:].astype(np.int32)
    with np.errstate(over="ignore"):
        image = np.where(exponents > 0, np.ldexp(rgbe[..., :3].astype(np.float32), exponents - 136), np.float32(0))
    image = made_finite(image, note)
    for name in ("EXPOSURE", "COLORCORR"):
        if any(factor > 0.0 and abs(factor - 1.0) > 1e-3 for factor in _values(header, name.encode())):
            note(f"its {name} is not undone, so its pixels are as bright as they are stored")
    if b"_xyze" in header:
        return primaries.to_rec709(image, primaries.XYZ, note)
    space = _values(header, b"PRIMARIES")[-8:]
    is_usual = len(space) < 8 or np.allclose(space, _STANDARD_PRIMARIES, atol=1e-3)
    return image if is_usual else primaries.to_rec709(image, space, note)

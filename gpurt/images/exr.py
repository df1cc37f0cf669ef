"""Decoding OpenEXR."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import GpurtError
from ..limits import MAX_PIXELS
from . import primaries
from .decoding import Array, Note, admit, made_finite

_SPACES = {
    "lin_rec709_scene": primaries.REC709,
    "lin_ap0_scene": primaries.ACES_AP0,
    "lin_ap1_scene": primaries.ACES_AP1,
    "lin_rec2020_scene": primaries.REC2020,
    "lin_p3d65_scene": primaries.DISPLAY_P3,
    "lin_adobergb_scene": primaries.ADOBE_RGB,
    "lin_ciexyzd65_scene": primaries.XYZ,
    "data": primaries.REC709,
    "unknown": primaries.REC709,
}
"""By the names of the header's `colorInteropID`."""
_RGB, _XYZ, _CHROMA = ("R", "G", "B"), ("X", "Y", "Z"), ("Y", "RY", "BY")


def _channels(names: list[str]) -> tuple[tuple[str, ...], list[str]]:
    """The kind of colour and its channels, with alpha last. The main layer is preferred, and then the first."""
    known = {name.upper(): name for name in names}
    layers = sorted(
        {name[: name.rfind(".") + 1] for name in known}, key=lambda at: (at != "", "COMBINED" not in at, at)
    )
    for kind in (_RGB, _XYZ, _CHROMA, ("Y",)):
        for layer in [""] if kind == _XYZ else layers:  # In a layer, X, Y and Z are a position or a normal.
            if all(layer + letter in known for letter in kind):
                return kind, [known[layer + letter] for letter in (*kind, "A") if layer + letter in known]
    if len(names) != 1:
        raise GpurtError(f"this EXR image has the channels {ascii(names[:8])[1:-1]}; save it with R, G and B, or Y")
    return ("Y",), names


def _size(window: Any) -> tuple[int, int]:
    lower, upper = window
    return int(upper[0]) - int(lower[0]) + 1, int(upper[1]) - int(lower[1]) + 1


def _check_size(content: bytes) -> None:
    """The library unpacks every channel of every part, so all of them count."""
    import OpenEXR

    values = 0
    for part in OpenEXR.File(io.BytesIO(content), header_only=True).parts:
        if part.header.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
            raise GpurtError("this is a deep EXR image; flatten it")
        width, height = _size(part.header["dataWindow"])
        admit(width, height, len(part.header["channels"]))
        values += width * height * len(part.header["channels"])
    if values > 4 * MAX_PIXELS:
        raise GpurtError(f"this EXR image's channels hold {values:,} values; the limit is {4 * MAX_PIXELS:,}")


def _space(header: dict[str, Any], note: Note) -> Sequence[float]:
    name = str(header.get("colorInteropID", "unknown"))
    if "chromaticities" in header and name != "data":
        return tuple(header["chromaticities"])
    if name not in _SPACES:
        note(f"its colour space {name[:40]!r} is read as linear Rec. 709")
    return _SPACES.get(name, primaries.REC709)


def _full_size(plane: Array, width: int, height: int) -> Array:
    """Chroma is usually stored for every second row and column."""
    if plane.shape == (height, width):
        return plane
    return plane.repeat(height // plane.shape[0], axis=0).repeat(width // plane.shape[1], axis=1)


def _from_chroma(image: Array) -> Array:
    """RY is (R - Y) / Y, and BY is (B - Y) / Y."""
    luminance = image[..., 0]
    red, blue = ((image[..., index] + 1.0) * luminance for index in (1, 2))
    return np.dstack([red, (luminance - 0.2126 * red - 0.0722 * blue) / 0.7152, blue, image[..., 3:]])


def decode_exr(content: bytes, note: Note) -> Array:
    """The data window of the first part."""
    import OpenEXR

    _check_size(content)
    file = OpenEXR.File(io.BytesIO(content), separate_channels=True)
    header, channels = file.header(), file.channels()
    (kind, names), (width, height) = _channels(list(channels)), _size(header["dataWindow"])
    if not np.array_equal(header["dataWindow"], header["displayWindow"]):
        note(f"its data window of {width} x {height} is read as the whole image, and its display window is ignored")
    if height == 6 * width and "envmap" in header:
        note("it is a cube map, and is read as a plain image; convert it to latitude and longitude")
    planes = [_full_size(channels[name].pixels, width, height) for name in names]
    image = made_finite(np.stack(planes, axis=-1, dtype=np.float32), note)
    if kind == _CHROMA:
        image = made_finite(_from_chroma(image), note)
    return primaries.to_rec709(image, primaries.XYZ if kind == _XYZ else _space(header, note), note)

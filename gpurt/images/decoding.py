"""What the image decoders share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import limits
from ..errors import GpurtError
from ..limits import MAX_PIXELS

Array = NDArray[Any]
Note = Callable[[str], None]
"""Takes a remark on an image, which becomes a warning once the image is decoded."""
LARGEST_HALF = 65504.0
_LARGEST = 1e15


class UnreadableImage(GpurtError):
    """The bytes are damaged, or are in no format that gpurt reads."""


def admit(width: int, height: int, planes: int = 4) -> None:
    """Refuse a size that is past the limits. Four `planes` count as one pixel."""
    if not 0 < width * height <= MAX_PIXELS:
        raise GpurtError(f"this image is {width} x {height}; the limit is {MAX_PIXELS:,} pixels")
    limits.spend(limits.PIXELS, width * height * max(4, planes) // 4)


def made_finite(image: Array, note: Note) -> Array:
    """What overflowed, such as a sun, stays the brightest thing in the image. Other invalid values become 0."""
    if not (invalid := ~(np.abs(image) <= _LARGEST)).any():
        return image
    overflowed, image = image > _LARGEST, np.where(invalid, np.float32(0), image)
    image[overflowed] = brightest = max(LARGEST_HALF, float(image.max()))
    fate = f"{brightest:g} where they overflowed, and otherwise as 0" if overflowed.any() else "0"
    note(f"{invalid.sum()} values are not finite, and are read as {fate}")
    return image


def note_orientation(orientation: object, note: Note) -> None:
    """Texture coordinates address the pixels as they are stored, so no image is turned."""
    if orientation in range(2, 9):
        note(f"its orientation tag of {orientation} is ignored, so it may not lie as a photo viewer shows it")

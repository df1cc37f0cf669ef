"""Values that vary over a surface. (0, 0) is an image's bottom left corner."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..images import pixels_of, read_image
from ..limits import MAX_PIXELS
from .fields import (
    LARGEST,
    Array,
    Checked,
    Converter,
    Field,
    InvalidValue,
    choice,
    floats,
    frozen,
    integer,
    invalid_value,
    number,
    numeric,
    optional,
    positive,
    rgb,
)

MAX_TEXTURE_SIDE = 32768
_UNCHANGED = ((1, 0, 0), (0, 1, 0))
_channel = optional(choice("r", "g", "b", "a"))
_wrap = choice("repeat", "clamp", "mirror")


def pixels(value: Any) -> Array:
    """The converter for a path, an array or a Pillow image to (height, width, channels) of uint8, uint16 or float32."""
    if isinstance(value, str | os.PathLike):
        value = read_image(value)
    elif hasattr(value, "getbands"):
        value = pixels_of(value)
    expected = "a path, or an array of shape (height, width) or (height, width, 1 to 4)"
    image = numeric(value, expected)
    if image.ndim == 2:
        image = image[..., None]
    if image.ndim != 3 or not 1 <= image.shape[2] <= 4 or not image.size:
        raise invalid_value(expected, value)
    if max(image.shape) > MAX_TEXTURE_SIDE or image.shape[0] * image.shape[1] > MAX_PIXELS:
        size = f"{image.shape[1]} x {image.shape[0]}"
        raise InvalidValue(f"is {size}; the limit is {MAX_TEXTURE_SIDE} a side, and {MAX_PIXELS:,} pixels")
    if image.dtype.kind == "f":
        if not np.abs(image).max() <= np.float64(LARGEST):
            raise InvalidValue("has pixels that are not finite")
    elif image.dtype not in (np.uint8, np.uint16):
        raise InvalidValue(f"must hold uint8, uint16 or floats, not {image.dtype}")
    dtype = np.float32 if image.dtype.kind == "f" else image.dtype
    # An array that is already read-only is not copied, so that textures made from the same image store it once.
    is_ours = image.flags.owndata and not image.flags.writeable and image.flags.c_contiguous and image.dtype == dtype
    return image if is_ours else frozen(image, dtype)


def _uv_matrix(value: Any) -> Array:
    matrix = numeric(value, "a 2 x 3 or 3 x 3 matrix")
    return floats(2, 3)(matrix[:2] if matrix.shape == (3, 3) else value)


class Texture(Checked, abstract=True):
    """Stands in for a colour or a number in a material."""


@dataclass(eq=False, repr=False)
class ImageTexture(Texture):
    """An image from a path or an array. 8-bit images stay 8-bit in memory.

    `color_space` "auto" takes an integer image for sRGB where it is a colour, and all else for linear. `channel` picks
    one channel, which is raised to `exponent`; a number takes red by default, and an opacity takes alpha if there is
    one. `transform` takes (u, v, 1) to the image's coordinates. `scale` multiplies the result.
    """

    image: Field[Array] = Field(pixels)
    color_space: Field[str] = Field(choice("auto", "srgb", "linear"), "auto")
    wrap_u: Field[str] = Field(_wrap, "repeat")
    wrap_v: Field[str] = Field(_wrap, "repeat")
    filter: Field[str] = Field(choice("bilinear", "nearest"), "bilinear")
    transform: Field[Array] = Field(_uv_matrix, _UNCHANGED)
    uv_set: Field[int] = Field(integer(0, 1), 0)
    channel: Field[str | None] = Field(_channel, None)
    exponent: Field[float] = Field(positive, 1.0)
    scale: Field[Array] = Field(rgb(), 1.0)

    def __repr__(self) -> str:
        return f"ImageTexture({self.image.shape[1]} x {self.image.shape[0]}, {self.image.dtype})"


@dataclass(eq=False)
class Checkerboard(Texture):
    """`repeat` pairs of squares along each side of the unit square, with `color1` at the origin."""

    color1: Field[Array] = Field(rgb(), 0.8)
    color2: Field[Array] = Field(rgb(), 0.2)
    repeat: Field[float] = Field(positive, 1.0)
    transform: Field[Array] = Field(_uv_matrix, _UNCHANGED)
    uv_set: Field[int] = Field(integer(0, 1), 0)


@dataclass(eq=False)
class VertexColors(Texture):
    """The mesh's `colors`, or white where it has none."""

    channel: Field[str | None] = Field(_channel, None)
    scale: Field[Array] = Field(rgb(), 1.0)


def uses_vertex_colors(item: object) -> bool:
    """Whether a material or a texture reads a mesh's colours."""
    level = {item} if isinstance(item, Checked) else set()
    seen = set(level)
    while level := {part for each in level for part in each.parts()} - seen:
        seen |= level
    return any(isinstance(each, VertexColors) for each in seen)


def _factors(value: Any) -> tuple[Texture, ...]:
    if not isinstance(value, list | tuple) or not value or not all(isinstance(item, Texture) for item in value):
        raise invalid_value("a list of textures", value)
    return tuple(factor for item in value for factor in (item.factors if isinstance(item, Product) else (item,)))


@dataclass(eq=False)
class Product(Texture):
    """Textures multiplied together."""

    factors: Field[tuple[Texture, ...]] = Field(_factors)


def color_or_texture(high: float = 1.0) -> Converter[Array | Texture]:
    color = rgb(high)
    return lambda value: value if isinstance(value, Texture) else color(value)


def number_or_texture(value: Any) -> float | Texture:
    """From 0 to 1."""
    return value if isinstance(value, Texture) else number(0.0, 1.0)(value)

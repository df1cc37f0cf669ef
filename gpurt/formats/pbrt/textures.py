"""pbrt's textures. Its v runs up an image, as ours does."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...scene import Checkerboard, ImageTexture
from ...scene.fields import Array
from ..common import texture_arithmetic as arithmetic
from ..common.texture_arithmetic import ColorOrTexture, grey
from .parameters import Parameters

GetColorOrTexture = Callable[[Parameters, str, float | Array], ColorOrTexture]
"""Returns a parameter that may be a colour or name a texture."""


def _uv_matrix(given: Parameters) -> Array:
    if (mapping := given.string("mapping", "uv")) != "uv":
        given.note(f"the mapping {mapping!r} is replaced by the shape's own uvs")
        given.ignore("v1", "v2")
    along_u = given.number("uscale", 1.0), 0.0, given.number("udelta", 0.0)
    return np.array([along_u, (0.0, given.number("vscale", 1.0), given.number("vdelta", 0.0))])


def _is_srgb(given: Parameters, image: Array) -> bool:
    usual = given.boolean("gamma", image.dtype.kind == "u")
    encoding = given.string("encoding", "sRGB" if usual else "linear").lower()
    if encoding not in ("srgb", "linear", "gamma 1", "gamma 1.0", "gamma 2.2"):
        given.note(f"the encoding {encoding!r} is read as sRGB")
    return encoding not in ("linear", "gamma 1", "gamma 1.0")


def _image_map(given: Parameters) -> ColorOrTexture:
    image = given.source.image(given.string("filename"), given.place)
    if image is None:
        given.ignore(*given.statement.parameters)
        return grey(0.5)
    given.ignore("maxanisotropy", "trilinear")
    if (wrap := given.string("wrap", "repeat")) not in ("repeat", "clamp"):
        given.note(f"the wrap mode {wrap!r} is read as 'clamp'")
        wrap = "clamp"
    is_number = given.statement.names[1] == "float"
    has_alpha = image.shape[2] % 2 == 0 and is_number and given.version == 4 and np.ptp(image[..., -1]) > 0
    texture: ColorOrTexture = ImageTexture(
        image,
        "srgb" if _is_srgb(given, image) else "linear",
        wrap,
        wrap,
        "nearest" if given.string("filter", "") == "point" else "bilinear",
        _uv_matrix(given),
        channel="a" if has_alpha else None,
    )
    if is_number and given.version == 4:
        texture = arithmetic.as_grey(texture, given.note, grey(1.0 / 3.0))
    texture = _scaled(texture, grey(given.number("scale", 1.0)), given)
    return (
        arithmetic.combined(lambda value: 1.0 - value, texture, note=given.note) if given.boolean("invert") else texture
    )


def _scaled(first: ColorOrTexture, second: ColorOrTexture, given: Parameters) -> ColorOrTexture:
    if any(isinstance(factor, np.ndarray) and factor.min() < 0.0 for factor in (first, second)):
        given.note("a texture's negative scale is read as positive")
    first, second = (abs(each) if isinstance(each, np.ndarray) else each for each in (first, second))
    return arithmetic.product(first, second, given.note)


def _bilinear(corners: list[Array], given: Parameters) -> ColorOrTexture:
    """Two texels by two, whose centres lie on the unit square's corners."""
    transform = 0.5 * _uv_matrix(given) + [0.0, 0.0, 0.25]
    image = np.array(corners)[[[1, 3], [0, 2]]]
    return ImageTexture(image, "linear", "clamp", "clamp", transform=transform)


def make_texture(given: Parameters, get: GetColorOrTexture) -> ColorOrTexture:
    def constant(name: str, default: float) -> Array:
        return arithmetic.constant(get(given, name, default), given.note)

    match given.type:
        case "imagemap":
            return _image_map(given)
        case "constant":
            return get(given, "value", 1.0)
        case "scale":
            factors = [get(given, given.either(*names), 1.0) for names in (("tex1", "tex"), ("tex2", "scale"))]
            return _scaled(factors[0], factors[1], given)
        case "mix":
            parts = get(given, "tex1", 0.0), get(given, "tex2", 1.0), get(given, "amount", 0.5)
            return arithmetic.combined(lambda a, b, share: a + (b - a) * share, *parts, note=given.note)
        case "checkerboard" if given.integer("dimension", 2) == 2:
            given.ignore("aamode")
            return Checkerboard(constant("tex1", 1.0), constant("tex2", 0.0), 0.5, _uv_matrix(given))
        case "bilerp":
            return _bilinear([constant(f"v{corner}", int(corner[1])) for corner in ("00", "01", "10", "11")], given)
        case "checkerboard" | "directionmix":
            color: Array = (arithmetic.mean(get(given, "tex1", 1.0)) + arithmetic.mean(get(given, "tex2", 0.0))) / 2.0
            given.skip("is replaced by its mean" + " in three dimensions" * (given.type == "checkerboard"))
            return color
    given.skip("is replaced by grey")
    return grey(0.5)

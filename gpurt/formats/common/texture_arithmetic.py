"""Texture arithmetic for importers: operations on values that may be a colour or a texture, and on whole materials.

What gpurt's materials cannot express is baked into an image or approximated, and `note` reports each approximation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...images.color import srgb_to_linear
from ...scene import Blend, Checkerboard, Diffuse, ImageTexture, Material, Product, Texture, VertexColors
from ...scene.fields import Array
from .spectra import LUMINANCE

ColorOrTexture = Array | Texture
"""A constant is an array of three numbers.

An image's `color_space` is never "auto", so it means the same in any field.
"""
Note = Callable[[str], None]
MAX_FACTORS = 16


def grey(value: float) -> Array:
    return np.full(3, float(value))


def linear_pixels(image: Array, srgb: bool) -> Array:
    """(height, width, 3) floats."""
    colors = image[..., :3] if image.shape[2] > 2 else image[..., :1]
    values = colors / np.float32(np.iinfo(image.dtype).max) if image.dtype.kind == "u" else colors
    return np.broadcast_to(srgb_to_linear(values) if srgb else values, (*image.shape[:2], 3))


def _texels(texture: ImageTexture) -> Array:
    image, srgb = texture.image, texture.color_space == "srgb"
    if texture.channel == "a":
        image, srgb = (image[..., -1:] if image.shape[2] % 2 == 0 else np.ones((1, 1, 1), np.float32)), False
    elif texture.channel and image.shape[2] > 2:
        image = image[..., "rgb".index(texture.channel), None]
    texels: Array = linear_pixels(image, srgb) ** np.float32(texture.exponent) * texture.scale.astype(np.float32)
    return texels


def mean(operand: ColorOrTexture) -> Array:
    average: Array
    if isinstance(operand, ImageTexture):
        average = _texels(operand).mean(axis=(0, 1), dtype=np.float64)
    elif isinstance(operand, Checkerboard):
        average = (operand.color1 + operand.color2) / 2.0
    elif isinstance(operand, Product):
        average = np.prod([mean(factor) for factor in operand.factors], axis=0)
    else:
        average = grey(0.5) if isinstance(operand, Texture) else operand
    return average


def constant(operand: ColorOrTexture, note: Note) -> Array:
    if isinstance(operand, Texture):
        note("gpurt takes no texture for this value, and uses the texture's mean")
    return mean(operand)


def combined(function: Callable[..., Array], *operands: ColorOrTexture, note: Note) -> ColorOrTexture:
    """Applies `function`, of arrays whose last axis is RGB, and bakes the result into the first image or checkerboard.

    Any other texture that does not line up with that one is replaced by its mean.
    """
    lead = next((operand for operand in operands if isinstance(operand, ImageTexture | Checkerboard)), None)

    def values(operand: ColorOrTexture) -> Array:
        if isinstance(operand, ImageTexture) and isinstance(lead, ImageTexture):
            if operand.image.shape[:2] == lead.image.shape[:2] and np.array_equal(operand.transform, lead.transform):
                return _texels(operand)
        elif isinstance(operand, Checkerboard) and isinstance(lead, Checkerboard):
            if np.array_equal(operand.transform * operand.repeat, lead.transform * lead.repeat):
                return np.array([operand.color1, operand.color2])
        return constant(operand, note)

    result = function(*map(values, operands))
    result = np.maximum(np.broadcast_to(result, (*result.shape[:-1], 3)), 0.0)
    if isinstance(lead, ImageTexture):
        return replace(lead, image=result, color_space="linear", channel=None, exponent=1.0, scale=1.0)
    return result if lead is None else replace(lead, color1=result[0], color2=result[1])


def product(first: ColorOrTexture, second: ColorOrTexture, note: Note) -> ColorOrTexture:
    if isinstance(second, Texture):
        if not isinstance(first, Texture):
            return product(second, first, note)
        both = Product((first, second))
        return both if len(both.factors) <= MAX_FACTORS else product(first, constant(second, note), note)
    if isinstance(first, Product):
        return Product((product(first.factors[0], second, note), *first.factors[1:]))
    if isinstance(first, ImageTexture | VertexColors):
        return replace(first, scale=first.scale * second)
    return combined(np.multiply, first, second, note=note)


def as_color(operand: ColorOrTexture, note: Note) -> ColorOrTexture:
    """As a reflectance: a constant is clamped to the range from 0 to 1."""
    if isinstance(operand, Texture):
        return operand
    if operand.min() < 0.0 or operand.max() > 1.002:
        note("a colour is cut to the range from 0 to 1")
    return np.clip(operand, 0.0, 1.0)


def as_grey(operand: ColorOrTexture, note: Note, weights: Array = LUMINANCE) -> ColorOrTexture:
    """The same in each channel. An image that is grey already stays as it is stored."""
    if isinstance(operand, ImageTexture) and np.ptp(operand.scale) == 0.0:
        colors = operand.image[..., :3]
        if operand.channel or colors.shape[2] < 3 or (colors == colors[..., :1]).all():
            return replace(operand, channel=operand.channel or "r")
    if isinstance(operand, Product):
        return Product([as_grey(factor, note, weights) for factor in operand.factors])
    if isinstance(operand, VertexColors):
        return replace(operand, channel=operand.channel or "g")
    return combined(lambda color: (color @ weights)[..., None], operand, note=note)


def as_fraction(operand: ColorOrTexture, note: Note) -> float | Texture:
    value = as_grey(operand, note)
    if not isinstance(value, Texture) and value[0] > 1.001:
        note("a value above 1 is cut to 1")
    return value if isinstance(value, Texture) else min(float(value[0]), 1.0)


def roughness_of(alpha: ColorOrTexture, note: Note) -> float | Texture:
    """Converts a microfacet distribution's alpha to roughness, which is its square root."""
    alpha = as_grey(alpha, note)
    if isinstance(alpha, ImageTexture):
        return replace(alpha, channel=alpha.channel or "r", exponent=alpha.exponent / 2.0, scale=np.sqrt(alpha.scale))
    return as_fraction(combined(np.sqrt, alpha, note=note), note)


def number_of(value: float | Texture, note: Note) -> float:
    return min(float(constant(value, note)[0]), 1.0) if isinstance(value, Texture) else value


def leaves(material: Material) -> set[Material]:
    """The materials that it is a blend of, or itself."""
    level = {material}
    while any(isinstance(part, Blend) for part in level):
        level = {leaf for part in level for leaf in ((part.first, part.second) if isinstance(part, Blend) else (part,))}
    return level


def each_part(material: Material, change: Callable[[Material], Material]) -> Material:
    """A copy in which `change` has been made to each material that is not a blend."""
    done: dict[Material, Material] = {}

    def visit(part: Material) -> Material:
        if part not in done:
            if isinstance(part, Blend):
                done[part] = replace(part, first=visit(part.first), second=visit(part.second))
            else:
                done[part] = change(part)
        return done[part]

    return visit(material)


def with_surface(material: Material, **fields: Any) -> Material:
    """A copy with these fields set, such as `two_sided` or a normal map.

    For a blend they are set on its parts, which own them.
    """
    return each_part(material, lambda part: replace(part, **fields))


def blended(first: Material, second: Material, weight: float | Texture, note: Note) -> Material:
    """Returns a `Blend`.

    Its parts may not have opacity, so theirs moves to the blend, and the weight is adjusted to match.
    """
    if not (first.cuts_out or second.cuts_out):
        return Blend(first, second, weight)
    shares = [value if isinstance(value, Texture) else grey(value) for value in (first.opacity, second.opacity, weight)]
    opacity = combined(lambda a, b, w: a * (1.0 - w) + b * w, *shares, note=note)
    share = combined(lambda a, b, w: b * w / np.maximum(a * (1.0 - w) + b * w, 1e-9), *shares, note=note)
    parts = replace(first, opacity=1.0), replace(second, opacity=1.0)
    return Blend(*parts, as_fraction(share, note), opacity=as_fraction(opacity, note))


def emitting(material: Material, radiance: ColorOrTexture, note: Note, both_sides: bool = False) -> Material:
    if material.opacity == 0.0:
        note("a light that rays pass through is made opaque")
        material = Diffuse(0.0)
    return replace(material, emission=radiance, emit_both_sides=both_sides)


def through_uv_map(material: Material, uv_map: Array) -> Material:
    """A copy whose textures take a shape's (u, v, 1) through the 3 x 3 `uv_map` first."""
    done: dict[int, Any] = {}

    def visit(value: Any) -> Any:
        if id(value) in done:
            return done[id(value)]
        result = value
        if isinstance(value, ImageTexture | Checkerboard):
            result = replace(value, transform=value.transform @ uv_map)
        elif isinstance(value, tuple):
            result = tuple(map(visit, value))
        elif isinstance(value, Material | Product) and any(True for _ in value.parts()):
            result = replace(value, **{name: visit(getattr(value, name)) for name in value.__dataclass_fields__})
        done[id(value)] = result
        return result

    mapped: Material = visit(material)
    return mapped

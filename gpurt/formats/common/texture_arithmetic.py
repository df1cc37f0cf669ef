"""Arithmetic on what fills a material's field, a colour or a texture, and on materials themselves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...images.color import srgb_to_linear
from ...scene import Blend, Checkerboard, Diffuse, ImageTexture, Material, Product, Texture, VertexColors
from ...scene.fields import Array
from .spectra import LUMINANCE

Paint = Array | Texture
"""A constant is three numbers. An image's `color_space` is never "auto", so it means the same in any field."""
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


def mean(paint: Paint) -> Array:
    average: Array
    if isinstance(paint, ImageTexture):
        average = _texels(paint).mean(axis=(0, 1), dtype=np.float64)
    elif isinstance(paint, Checkerboard):
        average = (paint.color1 + paint.color2) / 2.0
    elif isinstance(paint, Product):
        average = np.prod([mean(factor) for factor in paint.factors], axis=0)
    else:
        average = grey(0.5) if isinstance(paint, Texture) else paint
    return average


def constant(paint: Paint, note: Note) -> Array:
    if isinstance(paint, Texture):
        note("gpurt takes no texture for this value, and uses the texture's mean")
    return mean(paint)


def combined(function: Callable[..., Array], *paints: Paint, note: Note) -> Paint:
    """`function` of arrays whose last axis is RGB, worked into the first image or checkerboard among `paints`."""
    lead = next((paint for paint in paints if isinstance(paint, ImageTexture | Checkerboard)), None)

    def values(paint: Paint) -> Array:
        if isinstance(paint, ImageTexture) and isinstance(lead, ImageTexture):
            if paint.image.shape[:2] == lead.image.shape[:2] and np.array_equal(paint.transform, lead.transform):
                return _texels(paint)
        elif isinstance(paint, Checkerboard) and isinstance(lead, Checkerboard):
            if np.array_equal(paint.transform * paint.repeat, lead.transform * lead.repeat):
                return np.array([paint.color1, paint.color2])
        return constant(paint, note)

    result = function(*map(values, paints))
    result = np.maximum(np.broadcast_to(result, (*result.shape[:-1], 3)), 0.0)
    if isinstance(lead, ImageTexture):
        return replace(lead, image=result, color_space="linear", channel=None, exponent=1.0, scale=1.0)
    return result if lead is None else replace(lead, color1=result[0], color2=result[1])


def product(first: Paint, second: Paint, note: Note) -> Paint:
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


def as_color(paint: Paint, note: Note) -> Paint:
    """A reflectance."""
    if isinstance(paint, Texture):
        return paint
    if paint.min() < 0.0 or paint.max() > 1.002:
        note("a colour is cut to the range from 0 to 1")
    return np.clip(paint, 0.0, 1.0)


def as_grey(paint: Paint, note: Note, weights: Array = LUMINANCE) -> Paint:
    """The same in each channel. An image that is grey already stays as it is stored."""
    if isinstance(paint, ImageTexture) and np.ptp(paint.scale) == 0.0:
        colors = paint.image[..., :3]
        if paint.channel or colors.shape[2] < 3 or (colors == colors[..., :1]).all():
            return replace(paint, channel=paint.channel or "r")
    if isinstance(paint, Product):
        return Product([as_grey(factor, note, weights) for factor in paint.factors])
    if isinstance(paint, VertexColors):
        return replace(paint, channel=paint.channel or "g")
    return combined(lambda color: (color @ weights)[..., None], paint, note=note)


def as_fraction(paint: Paint, note: Note) -> float | Texture:
    value = as_grey(paint, note)
    if not isinstance(value, Texture) and value[0] > 1.001:
        note("a value above 1 is cut to 1")
    return value if isinstance(value, Texture) else min(float(value[0]), 1.0)


def roughness_of(alpha: Paint, note: Note) -> float | Texture:
    """From the width of a microfacet distribution."""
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
    """A copy with sides or maps, which a blend leaves to its parts."""
    return each_part(material, lambda part: replace(part, **fields))


def blended(first: Material, second: Material, weight: float | Texture, note: Note) -> Material:
    """A `Blend`, which takes over its parts' opacity."""
    if not (first.cuts_out or second.cuts_out):
        return Blend(first, second, weight)
    shares = [value if isinstance(value, Texture) else grey(value) for value in (first.opacity, second.opacity, weight)]
    opacity = combined(lambda a, b, w: a * (1.0 - w) + b * w, *shares, note=note)
    share = combined(lambda a, b, w: b * w / np.maximum(a * (1.0 - w) + b * w, 1e-9), *shares, note=note)
    parts = replace(first, opacity=1.0), replace(second, opacity=1.0)
    return Blend(*parts, as_fraction(share, note), opacity=as_fraction(opacity, note))


def emitting(material: Material, radiance: Paint, note: Note, both_sides: bool = False) -> Material:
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

"""Textures and their texels."""

from __future__ import annotations

import numpy as np

from ..backends.base import Array
from ..backends.pool import Pool
from ..images.color import srgb_to_linear
from ..kernels.layout import shading
from ..kernels.layout.geometry import Block
from ..kernels.layout.shading import TextureKind, Wrap
from ..scene import Checkerboard, ImageTexture, Product, Texture, VertexColors

_LINEAR_CURVE, _SRGB_CURVE = 0, 256


def byte_curves() -> Array:
    levels = np.arange(256) / 255.0
    return np.concatenate([levels, srgb_to_linear(levels)]).astype(np.float32)


def factors_of(texture: Texture) -> tuple[Texture, ...]:
    return texture.factors if isinstance(texture, Product) else (texture,)


def is_srgb(texture: ImageTexture, is_color: bool) -> bool:
    if texture.color_space == "auto":
        return is_color and texture.image.dtype.kind == "u"
    return texture.color_space == "srgb"


def as_rgba(image: Array, opaque: float) -> Array:
    channels = image.shape[-1]
    rgba = np.full((*image.shape[:-1], 4), opaque, image.dtype)
    rgba[..., :3] = image[..., :3] if channels > 2 else image[..., :1]
    if channels % 2 == 0:
        rgba[..., 3] = image[..., -1]
    return rgba


def linear_rgba(image: Array, srgb: bool) -> Array:
    """Float32, not negative."""
    rgba = as_rgba(image.astype(np.float32) / (np.iinfo(image.dtype).max if image.dtype.kind == "u" else 1), 1.0)
    if srgb:
        rgba[..., :3] = srgb_to_linear(rgba[..., :3])
    return np.maximum(rgba, 0.0, out=rgba)


class Texels:
    """The texels of every image, each stored once.

    They outlive a change of materials, so that images are not uploaded again.
    """

    def __init__(self) -> None:
        self.pool = Pool(Block)
        self._stored: dict[tuple[int, bool, tuple[int, ...]], tuple[Array, TextureKind, int]] = {}

    def holds_only(self, images: list[Array]) -> bool:
        return {key for key, _, _ in self._stored} <= set(map(id, images))

    def store(self, image: Array, srgb: bool) -> tuple[TextureKind, int]:
        key = id(image), srgb and image.dtype != np.uint8, image.shape  # Even a read-only array can be reshaped.
        if key not in self._stored:
            if image.dtype != np.uint8:
                kind, texels = TextureKind.RGBA_FLOATS, linear_rgba(image, srgb)
            elif image.shape[2] == 1:
                kind, texels = TextureKind.GREY_BYTES, image
            else:
                kind, texels = TextureKind.RGBA_BYTES, as_rgba(image, 255)
            self._stored[key] = image, kind, self.pool.append_bytes(texels)
        return self._stored[key][1:]


class TextureTable:
    def __init__(self, texels: Texels) -> None:
        self.pool, self._texels = Pool(shading.Texture), texels

    def add(self, texture: Texture, use: str) -> int:
        """The first row of its chain of factors. `use` is color, normal, number or opacity."""
        factors = factors_of(texture)
        first = self.pool.take(len(factors))
        for index, factor in enumerate(factors, first):
            row = self.pool.rows[index]
            row["next"], row["channel"], row["exponent"] = index + 1, -1, 1.0
            if isinstance(factor, Checkerboard):
                row["kind"], row["scale"], row["other"] = TextureKind.CHECKERBOARD, factor.color1, factor.color2
                (row["to_u"], row["to_v"]), row["uv_set"] = factor.transform * factor.repeat, factor.uv_set
            elif isinstance(factor, VertexColors | ImageTexture):
                has_alpha = isinstance(factor, VertexColors) or factor.image.shape[2] % 2 == 0
                channel = factor.channel or {"number": "r", "opacity": "a" if has_alpha else "r"}.get(use)
                row["channel"], row["scale"] = "rgba".index(channel) if channel else -1, factor.scale
                row["kind"] = TextureKind.VERTEX_COLORS
            if isinstance(factor, ImageTexture):
                self._add_image(row, factor, is_srgb(factor, use == "color"))
        self.pool.rows["next"][-1] = -1
        return first

    def _add_image(self, row: Array, texture: ImageTexture, srgb: bool) -> None:
        row["kind"], row["texels"] = self._texels.store(texture.image, srgb)
        row["height"], row["width"] = texture.image.shape[:2]
        (row["to_u"], row["to_v"]), row["uv_set"] = texture.transform, texture.uv_set
        row["wrap_u"], row["wrap_v"] = Wrap[texture.wrap_u.upper()], Wrap[texture.wrap_v.upper()]
        row["nearest"], row["exponent"] = texture.filter == "nearest", texture.exponent
        row["curve"] = _SRGB_CURVE if srgb else _LINEAR_CURVE

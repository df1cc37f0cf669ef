"""Textures that are split into a file for each unit square of (u, v), joined into one image."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ... import limits
from ...errors import warn
from ...images import read_image
from ...scene.fields import Array
from ...scene.textures import MAX_TEXTURE_SIDE
from .files import find_beside

TOKEN = re.compile(r"<udim>|<uvtile>|%\(udim\)d", re.IGNORECASE)
_COLUMNS, _MOST_ROWS = 10, 10


def find_tiles(folder: Path, name: str) -> dict[tuple[int, int], Path]:
    """By column and row. The tile at the origin is 1001 for <UDIM>, and u1_v1 for <UVTILE>."""
    tiles, is_numbered = {}, "<uvtile>" not in name.lower()
    for row, column in np.ndindex(_MOST_ROWS, _COLUMNS):
        mark = str(1001 + column + _COLUMNS * row) if is_numbered else f"u{column + 1}_v{row + 1}"
        if path := find_beside(folder, TOKEN.sub(mark, name)):
            tiles[column, row] = path
    return tiles


def _converted(image: Array, dtype: np.dtype[np.generic], colors: int, has_alpha: bool) -> Array:
    """With as many channels and bits as the richest tile."""
    white, own_white = (np.iinfo(kind.name).max if kind.kind == "u" else 1.0 for kind in (dtype, image.dtype))
    result = np.full((*image.shape[:2], colors + has_alpha), white, dtype)
    scaled = image if dtype == image.dtype else image * np.float32(white / own_white)
    result[..., :colors] = scaled[..., : 3 if image.shape[2] > 2 else 1]
    if image.shape[2] % 2 == 0:
        result[..., -1] = scaled[..., -1]
    return result


def join_tiles(paths: dict[tuple[int, int], Path], place: str) -> tuple[Array, tuple[int, int]]:
    """The image, and how many tiles it spans in u and in v. Tiles grow to the size of the largest; gaps are black."""
    tiles = {cell: read_image(path) for cell, path in paths.items()}
    columns, rows = (1 + max(cell[axis] for cell in tiles) for axis in range(2))
    height, width = largest = tuple(max(tile.shape[axis] for tile in tiles.values()) for axis in range(2))
    while max(columns * width, rows * height) > MAX_TEXTURE_SIDE or columns * width * rows * height > limits.MAX_PIXELS:
        height, width = (height + 1) // 2, (width + 1) // 2
    if (height, width) != largest:
        warn(f"{place}: the texture's tiles are reduced to {width} x {height}, so that together they fit one image")
    limits.spend(limits.PIXELS, columns * width * rows * height)
    dtype = np.result_type(*tiles.values())
    if dtype.kind == "f" and any(tile.dtype.kind == "u" for tile in tiles.values()):
        warn(f"{place}: some of the texture's tiles hold floats, so the others are read as linear too")
    colors = 3 if any(tile.shape[2] > 2 for tile in tiles.values()) else 1
    has_alpha = any(tile.shape[2] % 2 == 0 for tile in tiles.values())
    image = np.zeros((rows * height, columns * width, colors + has_alpha), dtype)
    image[...] = _converted(np.zeros((1, 1, 1), dtype), dtype, colors, has_alpha)
    for (column, row), tile in tiles.items():
        down, across = (
            (2 * np.arange(new) + 1) * old // (2 * new) for new, old in zip((height, width), tile.shape, strict=False)
        )
        top, left = (rows - 1 - row) * height, column * width
        resized = tile.take(down, axis=0).take(across, axis=1)
        image[top : top + height, left : left + width] = _converted(resized, dtype, colors, has_alpha)
    image.flags.writeable = False
    return image, (columns, rows)

"""The images that MTL and PLY files name."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError, warn
from ...images import read_image
from ...scene.fields import Array
from . import udim
from .files import find_beside


class ModelImage(NamedTuple):
    """`span` is how much of u and of v the image covers, which is over 1 if it is made of tiles."""

    pixels: Array
    span: tuple[int, int] = (1, 1)

    def transform(self, scale: Array | float = 1.0, shift: Array | float = 0.0) -> Array:
        """An `ImageTexture`'s, for (u, v) that are scaled and then shifted."""
        matrix: Array = np.column_stack([np.diag(np.ones(2) * scale), np.ones(2) * shift]) / np.c_[list(self.span)]
        return matrix


def sample_of(image: Array) -> Array:
    """Up to 64 x 64 of its pixels, from 0 to 1."""
    sample = image[:: 1 + len(image) // 64, :: 1 + image.shape[1] // 64]
    shares: Array = sample / (np.iinfo(image.dtype).max if image.dtype.kind == "u" else 1)
    return shares


def is_grey(image: Array) -> bool:
    """Apart from the noise of lossy compression."""
    return image.shape[2] < 3 or bool(np.ptp(sample_of(image)[..., :3], axis=2).mean() < 0.02)


def has_clear_texels(image: Array) -> bool:
    if image.shape[2] % 2:
        return False
    return bool(image[..., -1].min() < 0.98 * (np.iinfo(image.dtype).max if image.dtype.kind == "u" else 1))


class ModelImages:
    """Each is read once. One that is missing or damaged is a warning."""

    def __init__(self) -> None:
        self._named: dict[tuple[Path, str], ModelImage | None] = {}
        self._read: dict[object, ModelImage | None] = {}

    def get(self, folder: Path, name: str, place: str) -> ModelImage | None:
        if (folder, name) not in self._named:
            self._named[folder, name] = self._load(folder, name, place)
        return self._named[folder, name]

    def _load(self, folder: Path, name: str, place: str) -> ModelImage | None:
        last = re.split(r"[/\\]", name)[-1]
        names = dict.fromkeys((name, last, f"textures/{last}"))
        path, tiles = next(filter(None, (find_beside(folder, option) for option in names)), None), None
        if path is None and udim.TOKEN.search(last):
            tiles = next(filter(None, (udim.find_tiles(folder, option) for option in names)), None)
        key = tuple(tiles.values()) if tiles else path or name
        if key not in self._read:
            self._read[key], problem = None, f"{name!r} cannot be found"
            try:
                if tiles:
                    self._read[key] = ModelImage(*udim.join_tiles(tiles, place))
                elif path:
                    self._read[key] = ModelImage(read_image(path))
            except GpurtError as error:
                problem = f"cannot be read ({error})"
            if self._read[key] is None:
                warn(f"{place}: the texture {problem}, so it is left out")
        return self._read[key]

"""Wavefront MTL: diffuse, emissive, mirror and glass materials."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..errors import GpurtError, at
from ..scene import Diffuse, Glass, Material, Mirror
from ..scene.fields import Array
from .files import read_text


def _numbers(statements: dict[str, list[str]], keyword: str, default: float) -> Array:
    try:
        return np.resize([float(word) for word in statements.get(keyword, [])] or [default], 3)
    except ValueError as error:
        raise GpurtError(f"{keyword} needs numbers: {error}") from error


def _material(name: str, statements: dict[str, list[str]]) -> Material:
    model, emission = _numbers(statements, "illum", 2)[0], _numbers(statements, "ke", 0.0)
    if model in (4, 6, 7):
        return Glass(_numbers(statements, "ni", 1.5)[0], name=name, emission=emission)
    if model in (3, 5):
        return Mirror(np.clip(_numbers(statements, "ks", 1.0), 0.0, 1.0), name=name, emission=emission)
    return Diffuse(np.clip(_numbers(statements, "kd", 0.5), 0.0, 1.0), name=name, emission=emission)


def read_mtl(path: Path) -> dict[str, Material]:
    entries: dict[str, dict[str, list[str]]] = {}
    statements: dict[str, list[str]] = {}
    for line in read_text(path).split("\n"):
        keyword, *words = line.partition("#")[0].split() or [""]
        if keyword == "newmtl":
            statements = entries[" ".join(words)] = {}
        statements[keyword.lower()] = words
    materials = {}
    for name, statements in entries.items():
        with at(f"{path}: material {name}"):
            materials[name] = _material(name, statements)
    return materials

"""Wavefront OBJ. Each run of one object and one material becomes a mesh, whose `face_id`s count the file's faces."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ..errors import GpurtError, at, warn
from ..scene import Material, Mesh, Scene
from .files import read_text
from .mtl import read_mtl
from .polygons import triangulate

_WIDTHS = {"v": 3, "vt": 2, "vn": 3}


class _Reader:
    def __init__(self, path: Path, ignored: tuple[str, ...]) -> None:
        self.path, self.ignored = path, ignored
        self.values: dict[str, list[list[float]]] = {name: [] for name in _WIDTHS}
        self.corners: list[list[int]] = []
        self.sizes: list[int] = []
        self.parts: list[int] = []
        self.part_numbers: dict[tuple[str | None, str | None], int] = {}
        self.name: str | None = None
        self.material: str | None = None
        self.materials: dict[str, Material] = {}

    def statement(self, keyword: str, words: list[str]) -> None:
        if keyword in self.ignored:
            return
        if keyword in _WIDTHS:
            numbers = [float(word) for word in words[: _WIDTHS[keyword]]] + [0.0] * (
                keyword == "vt" and len(words) == 1
            )
            if len(numbers) < _WIDTHS[keyword] or not all(map(math.isfinite, numbers)):
                raise GpurtError(f"{keyword} needs {_WIDTHS[keyword]} finite numbers, not {' '.join(words)!r}")
            self.values[keyword].append(numbers)
        elif keyword == "f":
            self.corners += map(self._corner, words)
            self.sizes.append(len(words))
            self.parts.append(self.part_numbers.setdefault((self.name, self.material), len(self.part_numbers)))
        elif keyword in ("o", "g"):
            self.name = " ".join(words) or None
        elif keyword == "usemtl":
            self.material = " ".join(words)
        elif keyword == "mtllib":
            library = self.path.parent / " ".join(words)
            if library.is_file():
                self.materials |= read_mtl(library)
            else:
                warn(f"{self.path}: the material library {library.name} is missing, so its materials are grey")

    def _corner(self, word: str) -> list[int]:
        rows = []
        for keyword, text in zip(_WIDTHS, [*word.split("/"), "", ""], strict=False):
            count = len(self.values[keyword])
            if (text or keyword == "v") and not 0 < abs(int(text)) <= count:
                raise GpurtError(f"the index {text} is out of range: there are {count} of {keyword} so far")
            rows.append(-1 if not text else int(text) - 1 if int(text) > 0 else count + int(text))
        return rows

    def scene(self) -> Scene:
        scene = Scene(default_lighting=True)
        vertices, uvs, normals = (np.array(self.values[name]).reshape(-1, width) for name, width in _WIDTHS.items())
        corners = np.array(self.corners, np.int64).reshape(-1, 3)
        triangles, polygons = triangulate(vertices, corners[:, 0], np.array(self.sizes, np.int64))
        parts = np.array(self.parts, np.int64)[polygons]
        for (name, material), number in self.part_numbers.items():
            used, faces = np.unique(corners[triangles[parts == number].reshape(-1)], axis=0, return_inverse=True)
            mesh = Mesh(vertices[used[:, 0]], faces.reshape(-1, 3), face_ids=polygons[parts == number])
            mesh.uvs = uvs[used[:, 1]] if len(used) and used[:, 1].min() >= 0 else None
            mesh.normals = normals[used[:, 2]] if len(used) and used[:, 2].min() >= 0 else None
            scene.add(mesh, self.materials.get(material or ""), name=name or material)
        return scene


def read(path: Path, ignored: tuple[str, ...] = ()) -> Scene:
    reader = _Reader(path, ignored)
    for number, line in enumerate(read_text(path).replace("\\\n", " ").split("\n"), 1):
        if words := line.partition("#")[0].split():
            try:
                reader.statement(words[0], words[1:])
            except (GpurtError, ValueError) as error:
                raise GpurtError(f"{path}:{number}: {error}") from error
    with at(path):
        return reader.scene()


def read_mesh(path: Path) -> Mesh:
    """The whole file as one mesh, without its materials, and with only the normals and UVs that it gives."""
    nodes = read(path, ("o", "g", "usemtl", "mtllib")).nodes
    if not nodes or not isinstance(nodes[0].content, Mesh):
        raise GpurtError(f"{path}: this file has no faces")
    return nodes[0].content

"""The Stanford polygon format, as text or in either byte order."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import GpurtError, at
from ..scene import Mesh, Scene
from ..scene.fields import Array
from .files import read_bytes
from .polygons import triangulate

_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_TYPES |= {np.dtype(code).name: code for code in _TYPES.values()}


class _Property(NamedTuple):
    name: str
    type: str
    length_type: str | None


def _element(
    body: Array, place: int, count: int, properties: list[_Property], order: str | None
) -> tuple[dict[str, Array], int]:
    """Columns by name, with a list's lengths under "name#". `body` is bytes, or for text its numbers."""

    def take(code: str, length: int) -> Array:
        nonlocal place
        start, place = place, place + length * (np.dtype(code).itemsize if order else 1)
        if place > len(body) or length < 0:
            raise GpurtError("the file ends before all that its header lists")
        return body[start:place].view(order + code) if order else body[start:place]

    if not any(p.length_type for p in properties):
        dtype = np.dtype([(p.name, (order + p.type) if order else "f8") for p in properties])
        rows = take("u1", count * (dtype.itemsize if order else len(properties))).view(dtype)
        return {p.name: rows[p.name] for p in properties}, place
    lists: dict[str, list[Array]] = {p.name: [] for p in properties}
    for _ in range(count):
        for p in properties:
            lists[p.name].append(take(p.type, int(take(p.length_type, 1)[0]) if p.length_type else 1))
    columns = {name: np.concatenate([np.zeros(0), *values]) for name, values in lists.items()}
    return columns | {
        f"{name}#": np.array([len(value) for value in values], int) for name, values in lists.items()
    }, place


def read_mesh(path: Path) -> Mesh:
    content = read_bytes(path)
    with at(path):
        end = re.search(rb"end_header[ \t]*(\r\n|\n|\r)", content)
        if not content.startswith(b"ply") or not end:
            raise GpurtError("this is not a PLY file: it has no header from ply to end_header")
        elements: list[tuple[str, int, list[_Property]]] = []
        order, tables, place = None, {}, 0
        try:
            for words in map(str.split, content[: end.start()].decode("latin-1").splitlines()):
                if words[:1] == ["format"]:
                    order = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}[words[1]]
                elif words[:1] == ["element"]:
                    elements.append((words[1], int(words[2]), []))
                elif words[:1] == ["property"]:
                    elements[-1][2].append(
                        _Property(words[-1], _TYPES[words[-2]], _TYPES[words[2]] if words[1] == "list" else None)
                    )
            body = (
                np.frombuffer(content, np.uint8, offset=end.end())
                if order
                else np.array(content[end.end() :].split(), np.float64)
            )
            for name, count, properties in elements:
                tables[name], place = _element(body, place, count, properties, order)
            vertex, face = tables["vertex"], tables["face"]
            key = "vertex_indices" if "vertex_indices" in face else "vertex_index"
            vertices, corners = np.column_stack([vertex[axis] for axis in "xyz"]), face[key].astype(np.int64)
        except (KeyError, IndexError, ValueError) as error:
            raise GpurtError(f"this PLY file is damaged, or has no faces ({error})") from error
        mesh = Mesh(vertices, [], np.column_stack([vertex["n" + axis] for axis in "xyz"]) if "nx" in vertex else None)
        if corners.size and not 0 <= corners.min() <= corners.max() < len(vertices):
            raise GpurtError(f"a face has an index out of range: there are {len(vertices)} vertices")
        triangles, mesh.face_ids = triangulate(mesh.vertices, corners, face[key + "#"])
        mesh.faces = corners[triangles]
        return mesh


def read(path: Path) -> Scene:
    scene = Scene(default_lighting=True)
    scene.add(read_mesh(path), name=path.stem)
    return scene

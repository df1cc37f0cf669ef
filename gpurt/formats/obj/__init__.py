"""Wavefront OBJ. The faces of one group and one material make a mesh, whose `face_id`s count the file's faces."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError, at, warn
from ...scene import ImageTexture, Material, Mesh, Scene
from ...scene.fields import Array
from ...scene.shapes import smooth_normals
from ..common.assembly import MAX_OBJECTS, Attribute, Polygons, plain_material, weld
from ..common.files import find_beside, read_bytes, scene_name
from ..common.polygons import triangulate
from ..common.scanner import Text
from .mtl import Library
from .mtl_syntax import without_comment
from .syntax import ObjFile

_NO_MATERIAL = ("", "default", "none", "null", "off")


class _Part(NamedTuple):
    name: str
    material: str


def _parse(path: Path) -> ObjFile:
    file = ObjFile(Text(path, read_bytes(path)))
    if not (file.sizes >= 3).any():
        raise GpurtError(f"{path}: no face has three corners, so there is nothing to render")
    file.warn_of_skipped()
    return file


def _polygons(file: ObjFile, normals: Array, normal_rows: Array | None) -> Polygons:
    """A corner without a normal or a UV gets zeros, and a normal of zeros shades flat."""
    polygons = Polygons(file.vertices, file.corners, file.sizes)
    for name, values, rows in (("uvs", file.uvs, file.uv_rows), ("normals", normals, normal_rows)):
        if rows is not None:
            rows[rows < 0] = len(values)
            polygons.attributes[name] = Attribute(np.vstack([values, np.zeros_like(values[:1])]), rows)
    if (colors := file.linear_colors()) is not None:
        polygons.attributes["colors"] = Attribute(colors)
    return polygons


def _smoothed(file: ObjFile) -> tuple[Array, Array | None]:
    """The normals and each corner's row of them, with more for the corners of smoothing groups that have none."""
    if not file.smoothing.any() or (file.normal_rows is not None and file.normal_rows.min() >= 0):
        return file.normals, file.normal_rows
    rows = np.full(len(file.corners), -1, np.int32) if file.normal_rows is None else file.normal_rows
    groups = np.repeat(np.searchsorted(np.unique(file.smoothing), file.smoothing).astype(np.int32), file.sizes)
    shared, sources, _ = weld(file.corners, len(file.vertices), [groups])
    normals = smooth_normals(file.vertices[sources], shared[triangulate(file.vertices, file.corners, file.sizes)[0]])
    rows = np.where((rows < 0) & np.repeat(file.smoothing != 0, file.sizes), shared + len(file.normals), rows)
    return np.vstack([file.normals, normals.astype(np.float32)]), rows


def _parts(file: ObjFile, by_name: bool) -> tuple[dict[_Part, int], Array]:
    """Each part's number, by its first face, and each face's part."""
    parts: dict[_Part, int] = {}
    numbers = np.empty(len(file.sizes), np.int32)
    owner = group = material = ""
    start = 0
    for keyword, argument, face, _ in (*file.statements, ("", "", len(numbers), 0)):
        if face > start:
            name = f"{owner}/{group}" if owner and group and owner != group else owner or group
            numbers[start:face] = parts.setdefault(_Part(name if by_name else "", material), len(parts))
            start = face
        if keyword == "o":
            owner, group = without_comment(argument), ""
        elif keyword == "g":
            group = " ".join(without_comment(argument).split())
        elif keyword == "usemtl":
            material = without_comment(argument)
    if len(parts) <= MAX_OBJECTS:
        return parts, numbers
    if not by_name:
        raise GpurtError(f"{file.text.path}: this file uses {len(parts):,} materials; the limit is {MAX_OBJECTS:,}")
    warn(f"{file.text.path}: there are more than {MAX_OBJECTS:,} groups, so those of one material are merged")
    return _parts(file, False)


def _find_library(folder: Path, name: str) -> Path | None:
    """Also tries the name with .gz, and without its folder, as libraries get zipped or moved with their models."""
    names = (name, name + ".gz", re.split(r"[/\\]", name)[-1])
    return next(filter(None, (find_beside(folder, option) for option in names)), None)


def _library(file: ObjFile) -> tuple[Library, bool]:
    """All the libraries that the file names, and whether each was found. One name may hold spaces."""
    library, folder = Library(float(max(np.ptp(column) for column in file.vertices.T))), file.text.path.parent
    arguments = {without_comment(s.argument): s.offset for s in file.statements if s.keyword == "mtllib"}
    missing = []
    for argument, offset in arguments.items():
        if path := _find_library(folder, argument):
            library.read(path)
            continue
        for name in dict.fromkeys(re.split(r'(?:(?<=\.mtl)|(?<=\.mtl"))\s+', argument, flags=re.IGNORECASE)):
            if path := _find_library(folder, name):
                library.read(path)
            elif name:
                missing.append((name, offset))
    namesake = f"{scene_name(file.text.path)}.mtl"
    undefined = (s for s in file.statements if s.keyword == "usemtl" and without_comment(s.argument) not in library)
    if (missing or not arguments) and (user := next(undefined, None)) and (path := _find_library(folder, namesake)):
        library.read(path)  # Renaming a model and its library together leaves the old name inside.
        if without_comment(user.argument) in library:
            warn(f"{file.text.place(user.offset)}: no mtllib leads to this material, so it is taken from {path.name}")
            return library, True
    if missing:
        name, offset = missing[0]
        more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        warn(
            f"{file.text.place(offset)}: the material library {name!r}{more} cannot be found, so its materials are grey"
        )
    return library, not missing


def _warn_of_undefined(file: ObjFile, library: Library, used: set[str]) -> None:
    """Exporters write `usemtl default` and the like for no material."""
    undefined = {name for name in used if name not in library and name.lower().strip("()") not in _NO_MATERIAL}
    for keyword, argument, _, offset in file.statements:
        if keyword == "usemtl" and (name := without_comment(argument)) in undefined:
            more = f" and {len(undefined) - 1:,} more" if len(undefined) > 1 else ""
            warn(f"{file.text.place(offset)}: no material library defines {name!r}{more}, so grey is used")
            return


def _has_images(material: Material) -> bool:
    return any(_has_images(p) if isinstance(p, Material) else isinstance(p, ImageTexture) for p in material.parts())


def read(path: Path) -> Scene:
    file, scene = _parse(path), Scene(default_lighting=True)
    parts, numbers = _parts(file, True)
    library, is_complete = _library(file)
    if is_complete:
        _warn_of_undefined(file, library, {part.material for part in parts})
    file.text.content = b""  # No more lines will be named, and the text is as large as the meshes.
    with at(path):
        polygons = _polygons(file, *_smoothed(file))
        meshes = polygons.meshes(numbers)
    colored, unmapped = set(), []
    if file.colors is not None:
        colored = set(np.unique(polygons.for_corners(numbers)[~np.isnan(file.colors[:, 0])[file.corners]]).tolist())
    for (name, material), number in parts.items():
        if mesh := meshes.get(number):
            for attribute in ("uvs", "normals"):
                if (values := getattr(mesh, attribute)) is not None and not values.any():
                    setattr(mesh, attribute, None)
            if number not in colored:
                mesh.colors = None
            made = library.material(material, number in colored) if material in library else plain_material(mesh)
            if made and mesh.uvs is None and _has_images(made):
                unmapped.append(material)
            scene.add(mesh, made, name=name or material or scene_name(path))
    if unmapped:
        warn(f"{path}: faces of the material {unmapped[0]!r} have no UVs, so its textures repeat on each triangle")
    return scene


def read_mesh(path: Path) -> Mesh:
    """The whole file as one mesh, without its materials, and with only the normals and UVs that it gives."""
    file = _parse(path)
    with at(path):
        return _polygons(file, file.normals, file.normal_rows).mesh()

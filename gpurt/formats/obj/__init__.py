"""Wavefront OBJ. The faces of one group and one material make a mesh, whose `face_id`s count the file's faces."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError, at, warn
from ...scene import Mesh, Scene
from ...scene.fields import Array
from ...scene.shapes import smooth_normals
from ..common.assembly import MAX_OBJECTS, Attribute, Polygons, plain_material, weld
from ..common.clouds import diagonal, has_images, points_of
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


def _parse(path: Path, needs_faces: bool) -> ObjFile:
    file = ObjFile(Text(path, read_bytes(path)))
    if (needs_faces or len(file.sizes)) and not (file.sizes >= 3).any():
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


def _parts(file: ObjFile, by_name: bool, offsets: Array | None = None) -> tuple[dict[_Part, int], Array]:
    """Each part's number, by its first face, and each face's part. Or the same for the statements at `offsets`."""
    parts: dict[_Part, int] = {}
    numbers = np.empty(len(file.sizes if offsets is None else offsets), np.int32)
    owner = group = material = ""
    start = 0
    for keyword, argument, faces_before, offset in (*file.statements, ("", "", len(numbers), 2**62)):
        face = faces_before if offsets is None else int(np.searchsorted(offsets, offset))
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
    return _parts(file, False, offsets)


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


def _add_loose(
    scene: Scene, file: ObjFile, library: Library, loose_parts: list[tuple[dict[_Part, int], Array]]
) -> None:
    """Adds the lines and points, or the vertices of a file that has nothing else."""
    path, colors = file.text.path, file.linear_colors()
    for elements, (parts, numbers) in zip(file.loose, loose_parts, strict=True):
        named = list(parts)
        for number, shape in elements.shapes(numbers, file.vertices, colors, diagonal(file.vertices)) if parts else ():
            name, material = named[number]
            made = library.material(material, colors is not None) if material in library else None
            if made and has_images(made):
                warn(f"{path}: the textures of {material!r} repeat on each point and each segment of a line")
            scene.add(shape, made, name=name or material or scene_name(path))
    if not scene.nodes:
        warn(f"{path}: this file has no faces, so its vertices are drawn as points; if it should, it is truncated")
        rows = file.is_usable
        scene.add(points_of(file.vertices[rows], None if colors is None else colors[rows]), name=scene_name(path))


def read(path: Path) -> Scene:
    file, scene = _parse(path, False), Scene(default_lighting=True)
    parts, numbers = _parts(file, True)
    loose_parts = [_parts(file, True, each.offsets) if len(each.offsets) else ({}, each.offsets) for each in file.loose]
    library, is_complete = _library(file)
    if is_complete:
        _warn_of_undefined(
            file, library, {part.material for own, _ in [(parts, numbers), *loose_parts] for part in own}
        )
    file.text.content = b""  # No more lines will be named, and the text is as large as the meshes.
    if parts:
        _add_meshes(scene, file, library, parts, numbers)
    if not parts or any(own for own, _ in loose_parts):
        _add_loose(scene, file, library, loose_parts)
    return scene


def _add_meshes(scene: Scene, file: ObjFile, library: Library, parts: dict[_Part, int], numbers: Array) -> None:
    with at(path := file.text.path):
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
            if made and mesh.uvs is None and has_images(made):
                unmapped.append(material)
            scene.add(mesh, made, name=name or material or scene_name(path))
    if unmapped:
        warn(f"{path}: faces of the material {unmapped[0]!r} have no UVs, so its textures repeat on each triangle")


def read_mesh(path: Path) -> Mesh:
    """The whole file as one mesh, without its materials, and with only the normals and UVs that it gives."""
    file = _parse(path, True)
    with at(path):
        return _polygons(file, file.normals, file.normal_rows).mesh()

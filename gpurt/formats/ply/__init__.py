"""The Stanford polygon format: what its elements mean."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import GpurtError, at, warn
from ...images.color import linear_to_srgb
from ...scene import Diffuse, ImageTexture, Mesh, Scene
from ...scene.color_ranges import white_of
from ...scene.fields import Array
from ..common.assembly import Attribute, Polygons, finite, linear_colors, plain_material
from ..common.clouds import cloud_model, intensity_colors, lines_of
from ..common.files import read_bytes, scene_name
from ..common.model_images import ModelImages, has_clear_texels
from .syntax import Element, PlyFile

_NORMALS = ("nx ny nz", "normal_x normal_y normal_z")
_UVS = ("u v", "s t", "texture_u texture_v", "texture_s texture_t", "uv_0 uv_1", "texcoord_u texcoord_v")
_LINEAR_COLORS = ("color_0 color_1 color_2",)
"""As Mitsuba writes them."""
_COLORS = (
    "red green blue alpha",
    "red green blue",
    "r g b a",
    "r g b",
    "diffuse_red diffuse_green diffuse_blue",
    "color_r color_g color_b",
    *_LINEAR_COLORS,
)
_LIKE_A_COLOR = re.compile(r"colou?r|rgb|(?:^|_)(?:red|green|blue)(?:_|$)|^f_dc_")
_INDICES = ("vertex_indices", "vertex_index")
_SPLAT_COLOR, _CONSTANT_HARMONIC = "f_dc_0 f_dc_1 f_dc_2", 0.5 / np.sqrt(np.pi)


def _spelling(element: Element, spellings: tuple[str, ...]) -> list[str] | None:
    scalars = element.columns.keys() - element.lengths.keys()
    return next((names for names in map(str.split, spellings) if scalars.issuperset(names)), None)


def _table(element: Element, *spellings: str) -> Array | None:
    names = _spelling(element, spellings)
    return np.column_stack([element.columns[name] for name in names]) if names else None


def _colors(path: Path, element: Element) -> Array | None:
    names, values = _spelling(element, _COLORS), _table(element, *_COLORS)
    if names is None or values is None:
        if unread := list(filter(_LIKE_A_COLOR.search, element.columns)):
            warn(f"{path}: the {element.name} property {unread[0][:40]!r} is skipped; name colours red, green and blue")
        return None
    code = element.properties[names[0]].type
    if " ".join(names) in _LINEAR_COLORS and code in "efd":
        return np.maximum(finite(values, path, "colours"), 0.0)
    if code == "b":  # Declared signed, and filled to 255.
        values = np.where(values < 0, values + 256.0, values)
    white = None if code in "efd" else 255.0 if code in "bB" else max(255.0, white_of(values[:, :3]))
    return linear_colors(values, path, white)


def _lists(path: Path, element: Element) -> tuple[Array, Array]:
    name = next((name for name in _INDICES if name in element.lengths), None)
    if name is None:
        others = [name for name in element.lengths if element.properties[name].type not in "efd"]
        if len(others) != 1:
            raise GpurtError(f"{path}: the element {element.name} has no list property named vertex_indices")
        (name,) = others
        warn(f"{path}: the element {element.name} has no vertex_indices, so {name[:40]!r} is read in its place")
    return element.columns[name], element.lengths[name]


def _unstrip(indices: Array, lengths: Array) -> Array:
    """The corners of strips' triangles. -1 starts a new strip, and so does each row."""
    indices = np.insert(indices.astype(np.float64), np.cumsum(lengths), -1.0)
    places = np.arange(len(indices))
    steps = places - np.maximum.accumulate(np.where(indices == -1, places, -1))
    lasts = places[steps >= 3]
    is_odd = steps[lasts] % 2 == 0
    a, b, c = indices[lasts - 2 + is_odd], indices[lasts - 1 - is_odd], indices[lasts]
    corners: Array = np.column_stack([a, b, c])[(a != b) & (b != c) & (c != a)].reshape(-1)
    return corners


def _vertices(file: PlyFile) -> tuple[Element, Array]:
    vertex = file.elements.get("vertex")
    if vertex is None or (positions := _table(vertex, "x y z")) is None:
        raise GpurtError(f"{file.path}: this file has no vertices with x, y and z")
    return vertex, positions


def _cloud_colors(path: Path, vertex: Element) -> Array | None:
    if (harmonics := _table(vertex, _SPLAT_COLOR)) is not None:
        warn(f"{path}: Gaussian splats are drawn as opaque balls at their centres, without their shapes or sheen")
        return linear_colors((0.5 + _CONSTANT_HARMONIC * harmonics).clip(0.0, 1.0), path, 1.0)
    if (colors := _colors(path, vertex)) is not None:
        return colors
    intensity = _table(vertex, "intensity", "scalar_intensity", "reflectance")
    return None if intensity is None else intensity_colors(intensity[:, 0])


def _without_faces(file: PlyFile) -> Scene:
    """Its edges as lines, or else its vertices as points."""
    path, (vertex, positions), edge = file.path, _vertices(file), file.elements.get("edge")
    colors, ends = _cloud_colors(path, vertex), _table(edge, "vertex1 vertex2") if edge else None
    if file.surplus:
        warn(f"{file.surplus} are more than the header lists, and are skipped")
    _warn_of_others(file, "vertex" if ends is None else "edge")
    if edge is None or ends is None:
        radii = _table(vertex, "radius")
        return cloud_model(path, positions, colors, vertex.place, None if radii is None else radii[:, 0])
    if not (fits := ((ends >= 0) & (ends < vertex.count) & (ends == np.floor(ends))).all(axis=1)).all():
        raise GpurtError(f"{edge.place(int(fits.argmin()))}: this edge names no vertex; there are {vertex.count:,}")
    rows, own, scene = ends.astype(np.int64).ravel(), _colors(path, edge), Scene(default_lighting=True)
    colors = own.repeat(2, axis=0) if own is not None else None if colors is None else colors[rows]
    with at(path), np.errstate(all="ignore"):
        scene.add(lines_of(positions[rows], np.full(edge.count, 2), colors), name=scene_name(path))
    return scene


def _warn_of_others(file: PlyFile, *used: str) -> None:
    if others := sorted(file.elements.keys() - {"vertex", "camera", "range_grid", *used}):
        warn(f"{file.path}: these elements are skipped: {', '.join(others)[:200]}")


def _polygons(file: PlyFile) -> Polygons:
    path, (vertex, vertices) = file.path, _vertices(file)
    face, strips = file.elements.get("face"), file.elements.get("tristrips")
    if face is None and strips is None:
        raise GpurtError(f"{path}: this is a cloud of {vertex.count:,} points with no faces, where a mesh is needed")
    polygons = Polygons(vertices, *(_lists(path, face) if face else (np.zeros(0, np.int32),) * 2))
    if strips:
        corners = _unstrip(*_lists(path, strips))
        polygons.corners = np.append(polygons.corners, corners)
        polygons.sizes = np.append(polygons.sizes, np.full(len(corners) // 3, 3))
    polygons.check(vertex.place, lambda row: face.place(row) if face and row < face.count else f"{path}: tristrips")
    if file.surplus:
        warn(f"{file.surplus} are more than the header lists, and are skipped")
    for name, spellings in (("normals", _NORMALS), ("uvs", _UVS)):
        if (values := _table(vertex, *spellings)) is not None:
            polygons.attributes[name] = Attribute(finite(values, path, name))
    if (colors := _colors(path, vertex)) is not None:
        polygons.attributes["colors"] = Attribute(colors)
    if face and not strips:
        _add_face_attributes(path, face, polygons)
    elif face and (_spelling(face, _COLORS) or "texcoord" in face.lengths):
        warn(f"{path}: the faces' colours and UVs are skipped, as the file has strips too")
    return polygons


def _add_face_attributes(path: Path, face: Element, polygons: Polygons) -> None:
    """Colours, unless the vertices have some that vary, and MeshLab's UVs for each corner."""
    if (colors := _colors(path, face)) is not None and polygons.takes_face_colors(colors, path):
        polygons.color_faces(colors)
    if (lengths := face.lengths.get("texcoord")) is None:
        return
    has_uvs = lengths == 2 * polygons.sizes
    if (odd := np.flatnonzero(~has_uvs & (lengths > 0) & (polygons.sizes > 0))).size:
        warn(f"{face.place(int(odd[0]))}: texcoord lists without two numbers for each corner are skipped")
    uvs = np.zeros((len(polygons.corners), 2), np.float32)
    given_uvs = face.columns["texcoord"][np.repeat(has_uvs, lengths)].reshape(-1, 2)
    uvs[polygons.for_corners(has_uvs)] = finite(given_uvs, path, "uvs")
    distinct, rows = np.unique(uvs.view(np.uint64)[:, 0], return_inverse=True)
    polygons.attributes["uvs"] = Attribute(distinct.view(np.float32).reshape(-1, 2), rows)


def read_mesh(path: Path, *, is_linear: bool = False) -> Mesh:
    """`is_linear` takes the file's colours for linear, whatever they are named."""
    file = PlyFile(path, read_bytes(path))
    polygons = _polygons(file)
    with at(path):
        mesh = polygons.mesh()
    spellings = (_spelling(element, _COLORS) or [] for element in file.elements.values())
    if is_linear and mesh.colors is not None and not any(" ".join(names) in _LINEAR_COLORS for names in spellings):
        mesh.colors = linear_to_srgb(mesh.colors[:, :3])
    return mesh


def read(path: Path) -> Scene:
    file, scene, textures = PlyFile(path, read_bytes(path)), Scene(default_lighting=True), ModelImages()
    if file.elements.keys().isdisjoint(("face", "tristrips")):
        return _without_faces(file)
    polygons, parts = _polygons(file), None
    _warn_of_others(file, "face", "tristrips")
    found = (re.fullmatch(r"comment\s+TextureFile\s+(.+)", line, re.IGNORECASE) for line in file.comments)
    names = [match[1] for match in found if match]
    if names and "uvs" not in polygons.attributes:
        warn(f"{path}: the texture {names[0]!r} is left out, as the file has no texture coordinates")
        names = []
    numbers = _table(file.elements["face"], "texnumber") if "face" in file.elements else None
    if len(names) > 1 and numbers is not None and len(numbers) == len(polygons.sizes):
        parts = np.where((numbers >= 0) & (numbers < len(names)), numbers, len(names))[:, 0].astype(np.int32)
    elif len(names) > 1:
        warn(f"{path}: the faces have no texnumber, so all get the first of the {len(names)} textures")
    del file
    with at(path):
        meshes = polygons.meshes(parts)
    for number, mesh in meshes.items():
        material = plain_material(mesh)
        if number < len(names) and (image := textures.get(path.parent, names[number], str(path))):
            material = Diffuse(ImageTexture(image.pixels, transform=image.transform()), name=names[number])
            if has_clear_texels(image.pixels):
                warn(f"{path}: the transparent texels of {names[number]!r} are drawn opaque, as PLY has no opacity")
        scene.add(mesh, material, name=scene_name(path))
    return scene

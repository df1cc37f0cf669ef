"""Primitives as meshes, points and curves: modes, attributes, morph targets and skins."""

from __future__ import annotations

import itertools

import numpy as np

from ...errors import at
from ...scene import Curves, Mesh, Points
from ...scene.color_ranges import white_of
from ...scene.fields import Array
from ...scene.transforms import unit_rows
from ..common.clouds import has_images, lines_of, points_of, skips_points_and_curves
from . import draco, tangents
from .accessors import WIDTHS, Accessors
from .document import Document
from .entries import Entry
from .materials import Look

_MODES = {0: "points", 1: "lines", 2: "line loop", 3: "line strip", 4: "triangles", 5: "strip", 6: "fan"}
_WITHOUT_AREA = ("points", "lines", "line loop", "line strip")
_TYPES = {"POSITION": ("VEC3",), "NORMAL": ("VEC3",), "TEXCOORD": ("VEC2",), "COLOR": ("VEC3", "VEC4")}
_FACE_BYTES, _NUMBER_BYTES = 64, 16


def _triangles(indices: Array, mode: str) -> Array:
    if mode == "triangles":
        return indices[: len(indices) // 3 * 3].reshape(-1, 3)
    row = np.arange(max(0, len(indices) - 2))
    corners = (row, row + 1 + row % 2, row + 2 - row % 2) if mode == "strip" else (row + 1, row + 2, 0 * row)
    triangles: Array = indices[np.column_stack(corners)]
    return triangles


def _polylines(indices: Array, mode: str) -> Array:
    """A row for each point, each line, or the one strip or loop."""
    if mode == "points":
        return indices[:, None]
    if mode == "lines" or len(indices) < 2:
        return indices[: len(indices) // 2 * 2].reshape(-1, 2)
    return (np.append(indices, indices[0]) if mode == "line loop" else indices)[None]


class _Primitive:
    """Its faces, and its attributes at only the vertices that they use: primitives often share one long list."""

    def __init__(self, document: Document, accessors: Accessors, entry: Entry, mode: str) -> None:
        self._document, self._accessors, self.entry, self.mode = document, accessors, entry, mode
        self.attributes = entry.child("attributes")
        faces, self._unpacked = draco.decode(document, entry) if entry.has_extension(draco.EXTENSION) else (None, {})
        self._count = len(self._whole(self.attributes, "POSITION", "VEC3"))
        faces = self._faces(mode) if faces is None else faces
        if faces.size and faces.max() >= self._count:
            raise entry.error(f"has the index {faces.max()}, but only {self._count:,} vertices")
        self._rows, self.faces = tangents.used_rows(faces, self._count)

    def _faces(self, mode: str) -> Array:
        indices = self._accessors.read(self.entry, "indices", "SCALAR")[:, 0] if "indices" in self.entry else None
        if indices is not None and indices.dtype.kind != "u":
            if not ((indices >= 0) & (indices < self._count) & (indices == np.floor(indices))).all():
                raise self.entry.error("has indices that are not unsigned integers")
            self._document.remark(self.entry.place, "its indices should have an unsigned type")
        count = self._count if indices is None else len(indices)
        self._document.spend(self.entry, _FACE_BYTES * (count // 3 if mode == "triangles" else count))
        if mode == "triangles" and count % 3:
            self._document.remark(self.entry.place, "the last triangle is incomplete, and is skipped")
        if mode == "lines" and count % 2:
            self._document.remark(self.entry.place, "the last line is incomplete, and is skipped")
        assemble = _polylines if mode in _WITHOUT_AREA else _triangles
        return assemble(np.arange(count) if indices is None else indices.astype(np.int64), mode)

    def _whole(self, owner: Entry, name: str, *types: str) -> Array:
        if owner is not self.attributes or name not in self._unpacked:
            return self._accessors.read(owner, name, *types)
        if self._unpacked[name].shape[1:] not in [(WIDTHS[kind],) for kind in types]:
            raise owner.error(f"has a compressed {name} that is not a {' or a '.join(types)}")
        return self._unpacked[name]

    def has(self, name: str) -> bool:
        """Whether it has an attribute, for every vertex."""
        if name not in self.attributes:
            return False
        count = len(self._whole(self.attributes, name, *_TYPES.get(name.partition("_")[0], ("VEC4",))))
        if count != self._count:
            cause = f"left out, as it has {count:,} values for {self._count:,} vertices"
            self._document.remark(self.attributes.place_of(name), cause)
        return count == self._count

    def read(self, name: str, target: Entry | None = None) -> Array:
        """A new float64 array, of an attribute or of what a morph target adds to it."""
        owner = target or self.attributes
        types = ("VEC3", "VEC4") if target and name == "TANGENT" else _TYPES.get(name.partition("_")[0], ("VEC4",))
        whole = self._whole(owner, name, *types)
        if len(whole) != self._count:
            raise owner.error(f"has {len(whole):,} of {name}, but the primitive has {self._count:,} of POSITION")
        self._document.spend(owner, _NUMBER_BYTES * len(self._rows) * whole.shape[1])
        values = (whole if len(self._rows) == self._count else whole[self._rows]).astype(np.float64)
        if name.startswith("COLOR") and whole.dtype.kind == "u" and values.max(initial=0.0) > 1.0:
            self._document.remark(owner.place_of(name), "its integers are read as normalized, though not marked so")
            values /= np.iinfo(whole.dtype).max
        if not (is_finite := np.isfinite(values)).all():
            if name == "POSITION":
                raise owner.error(f"has a POSITION that is not finite in row {self._rows[is_finite.all(1).argmin()]}")
            self._document.remark(owner.place_of(name), "numbers that are not finite are read as 0")
            values[~is_finite] = 0.0
        return values

    def morphed(self, name: str, weights: tuple[float, ...]) -> Array:
        values = self.read(name)
        for weight, target in zip(weights, self.entry.children("targets"), strict=False):
            if weight and name in target:
                change = self.read(name, target)[:, : 3 if name == "TANGENT" else values.shape[1]]
                values[:, : change.shape[1]] += weight * change
        return values

    def skin_matrices(self, joints: Array) -> Array:
        """For each vertex, the 3 x 4 blend of its joints' matrices. Quantised weights may not quite sum to 1."""
        self._document.spend(self.entry, 2 * 96 * len(self._rows))
        blend, total = np.zeros((len(self._rows), 3, 4)), np.zeros(len(self._rows))
        for number in itertools.takewhile(lambda number: f"JOINTS_{number}" in self.attributes, itertools.count()):
            weights = np.maximum(self.read(f"WEIGHTS_{number}"), 0.0)
            chosen = np.where(weights > 0.0, self.read(f"JOINTS_{number}"), 0.0)
            if chosen.min() < 0 or chosen.max() >= len(joints):
                raise self.attributes.error(f"has a JOINTS_{number} outside its skin's {len(joints)} joints")
            for column, weight in zip(chosen.astype(np.int64).T, weights.T, strict=True):
                blend += joints[column, :3] * weight[:, None, None]
            total += weights.sum(axis=1)
        blend[total == 0.0], total[total == 0.0] = joints[0, :3], 1.0
        return blend / total[:, None, None]


def _skin(arrays: dict[str, Array], faces: Array, matrices: Array) -> Array:
    """Skins `arrays` in place. Returns the faces, with the winding reversed where the joints mirror them."""
    linear = matrices[:, :, :3]
    cofactors = np.cross(np.roll(linear, -1, axis=1), np.roll(linear, -2, axis=1))
    signs = np.where(np.einsum("ni,ni->n", linear[:, 0], cofactors[:, 0]) < 0.0, -1.0, 1.0)[:, None]
    arrays["vertices"] = np.einsum("nij,nj->ni", linear, arrays["vertices"]) + matrices[:, :, 3]
    if "normals" in arrays:
        arrays["normals"] = unit_rows(np.einsum("nij,nj->ni", cofactors, arrays["normals"]) * signs)
    if "tangents" in arrays:
        moved = unit_rows(np.einsum("nij,nj->ni", linear, arrays["tangents"][:, :3]))
        arrays["tangents"] = np.column_stack([moved, arrays["tangents"][:, 3:] * signs])
    return np.where(signs[faces].sum(axis=1) < 0.0, faces[:, [0, 2, 1]], faces)


def _add_tangents(arrays: dict[str, Array], faces: Array, look: Look) -> Array:
    """Adds tangents to `arrays` if a normal map needs them, and returns the faces."""
    texture = look.normal_map
    if texture is None or "tangents" in arrays:
        return faces
    if "normals" not in arrays:
        if texture.uv_set == 0 and np.array_equal(texture.transform[:, :2], np.eye(2)):
            return faces  # On a flat-shaded face, kernels derive the same tangents themselves.
        arrays.update({name: values[faces.reshape(-1)] for name, values in arrays.items()})
        a, b, c = (arrays["vertices"][corner::3] for corner in range(3))
        arrays["normals"] = np.repeat(unit_rows(np.cross(b - a, c - a)), 3, axis=0)
        faces = np.arange(faces.size).reshape(-1, 3)
    uvs = arrays["second_uvs" if texture.uv_set else "uvs"] @ texture.transform[:, :2].T
    rows, faces, found = tangents.generate(arrays["vertices"], arrays["normals"], uvs, faces)
    arrays.update({name: values[rows] for name, values in arrays.items()}, tangents=found)
    return faces


def _data_of(primitive: Entry) -> object:
    """All that a primitive's geometry is read from, as a key."""
    compressed = primitive.extension(draco.EXTENSION)
    lists = primitive.child("attributes"), compressed.child("attributes"), *primitive.children("targets")
    named = tuple(frozenset((name, item.whole(name)) for name in item.values if name in item) for item in lists)
    sources = ((primitive, "indices"), (primitive, "mode"), (compressed, "bufferView"))
    return named, *(entry.whole(key) if key in entry else None for entry, key in sources)


class Meshes:
    """Primitives with the same data in the same pose are one `Mesh`, whatever meshes and nodes they are in."""

    def __init__(self, document: Document, accessors: Accessors) -> None:
        self._document, self._accessors = document, accessors
        self._meshes: dict[object, Mesh | Points | Curves | None] = {}
        self._first_with: dict[object, Entry] = {}
        self._data: dict[Entry, Entry] = {}
        """For each primitive, the first that has the same data."""

    def is_drawn(self, primitive: Entry) -> bool:
        mode = primitive.coded("mode", _MODES, 4)
        if mode in _WITHOUT_AREA and skips_points_and_curves():
            self._document.remark(primitive.place, "points and lines are skipped")
        elif mode in _WITHOUT_AREA and primitive.has_extension(draco.EXTENSION):
            self._document.remark(primitive.place, "points and lines that Draco compressed are skipped")
        elif "POSITION" not in primitive.child("attributes"):
            self._document.remark(primitive.place, "skipped, as it has no POSITION")
        else:
            return True
        return False

    def of(
        self, primitive: Entry, look: Look, weights: tuple[float, ...], joints: Array | None
    ) -> Mesh | Points | Curves | None:
        """None if it has no faces. `joints` has a matrix into the world for each joint of a skin."""
        if primitive not in self._data:
            self._data[primitive] = self._first_with.setdefault(_data_of(primitive), primitive)
        data = self._data[primitive]
        if joints is not None:
            self._document.spend(primitive, joints.nbytes)
        bumps = look.normal_map and (look.normal_map.uv_set, look.normal_map.transform.tobytes())
        key = data, look.coordinate_sets, look.needed_sets, bumps, weights, None if joints is None else joints.tobytes()
        if key not in self._meshes:
            source = _Primitive(self._document, self._accessors, primitive, primitive.coded("mode", _MODES, 4))
            build = self._build_cloud if source.mode in _WITHOUT_AREA else self._build
            self._meshes[key] = build(source, look, weights, joints) if len(source.faces) else None
        return self._meshes[key]

    def _in_range(self, source: _Primitive, colors: Array, weights: tuple[float, ...]) -> Array:
        if not weights and colors.max() > 1.01:
            white, place = white_of(colors[:, :3]), source.attributes.place_of("COLOR_0")
            self._document.remark(place, f"should run from 0 to 1, and is read as 0 to {white:g}")
            colors[:, :3], colors[:, 3:] = colors[:, :3] / white, colors[:, 3:] / white_of(colors[:, 3:])
        clipped: Array = np.clip(colors, 0.0, 1.0)
        return clipped

    def _build_cloud(
        self, source: _Primitive, look: Look, weights: tuple[float, ...], joints: Array | None
    ) -> Points | Curves:
        positions, rows, colors = source.morphed("POSITION", weights), source.faces.ravel(), None
        if joints is not None:
            positions = np.einsum("nij,nj->ni", source.skin_matrices(joints), np.insert(positions, 3, 1.0, axis=1))
        if source.has("COLOR_0"):
            colors = self._in_range(source, source.morphed("COLOR_0", weights), weights)[rows]
        if has_images(look.material):
            self._document.remark(source.entry.place, "its textures repeat on each point or segment")
        with at(source.entry.place):
            if source.mode == "points":
                return points_of(positions[rows], colors)
            return lines_of(positions[rows], np.full(len(source.faces), source.faces.shape[1]), colors)

    def _build(self, source: _Primitive, look: Look, weights: tuple[float, ...], joints: Array | None) -> Mesh:
        names = {"vertices": "POSITION", "normals": "NORMAL", "colors": "COLOR_0"}
        if source.has("NORMAL"):  # Tangents mean nothing without them.
            names["tangents"] = "TANGENT"
        arrays = {field: source.morphed(name, weights) for field, name in names.items() if source.has(name)}
        for field, number in zip(("uvs", "second_uvs"), look.coordinate_sets, strict=False):
            if source.has(name := f"TEXCOORD_{number}"):
                arrays[field] = source.morphed(name, weights) * (1.0, -1.0) + (0.0, 1.0)
            elif number in look.needed_sets:
                self._document.remark(source.entry.place, f"its material needs {name}, which is read as (0, 0)")
                arrays[field] = np.tile((0.0, 1.0), (len(arrays["vertices"]), 1))
        if "colors" in arrays:
            arrays["colors"] = self._in_range(source, arrays["colors"], weights)
        faces = source.faces
        if joints is not None:
            faces = _skin(arrays, faces, source.skin_matrices(joints))
        faces = _add_tangents(arrays, faces, look)
        with at(source.entry.place):
            return Mesh(faces=faces, **arrays)

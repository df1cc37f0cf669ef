"""From a file's lists of vertices, polygons and attributes to meshes, whose attributes are one to a vertex."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError, at, warn
from ...images.color import srgb_to_linear
from ...scene import Diffuse, Material, Mesh, Scene, VertexColors
from ...scene.color_ranges import as_fractions, white_of
from ...scene.fields import LARGEST, Array
from .files import scene_name
from .polygons import triangulate

MAX_OBJECTS = 20_000
Place = Callable[[int], str]
"""Turns a row number into its location in the file, for a message."""


class Attribute(NamedTuple):
    """`rows` has each corner's row of `values`. Without it there is a row for each vertex."""

    values: Array
    rows: Array | None = None


@dataclass
class Polygons:
    """`corners` lists each polygon's vertices in turn, and `sizes` how many each has."""

    vertices: Array
    corners: Array
    sizes: Array
    attributes: dict[str, Attribute] = field(default_factory=dict)

    def for_corners(self, of_faces: Array) -> Array:
        return np.repeat(of_faces, self.sizes)

    def takes_face_colors(self, colors: Array, place: object) -> bool:
        """Whether the vertices have no colours that vary. Exporters fill in one colour where they have none."""
        given = self.attributes.get("colors")
        if given is None or (given.values == given.values[0]).all():
            return True
        if (colors != colors[0]).any():
            warn(f"{place}: the faces' colours are skipped, as the vertices have their own")
        return False

    def color_faces(self, colors: Array) -> None:
        self.attributes["colors"] = Attribute(colors, self.for_corners(np.arange(len(colors), dtype=np.int32)))

    def skip_faces(self, invalid: Array, problem: str) -> None:
        """Empties the polygons that have an `invalid` corner, with a warning. The others keep their rows.

        If they are half of all or more, the file is not merely flawed, and `problem` is an error.
        """
        faulty = np.zeros(len(self.sizes), bool)
        faulty[self.for_corners(np.arange(len(self.sizes)))[invalid]] = True
        if 2 * faulty.sum() >= np.count_nonzero(self.sizes):
            raise GpurtError(problem)
        fate = f"faces with this fault are skipped ({faulty.sum():,} in all)" if faulty.any() else "no face uses it"
        warn(f"{problem}; {fate}")
        kept = ~self.for_corners(faulty)
        self.corners, self.sizes = self.corners[kept], np.where(faulty, 0, self.sizes)
        for name, (values, rows) in self.attributes.items():
            self.attributes[name] = Attribute(values, None if rows is None else rows[kept])

    def check(self, vertex_place: Place, face_place: Place) -> None:
        """Make the corners int32 and the vertices finite, or raise. Faces that are at fault are skipped."""
        corners, count, short = self.corners, len(self.vertices), np.flatnonzero(self.sizes < 3)
        with np.errstate(invalid="ignore"):
            self.corners = corners.astype(np.int32, copy=False)
        is_whole = corners.dtype.kind != "f" or np.array_equal(corners, self.corners)
        if corners.size and not (is_whole and 0 <= corners.min() and int(corners.max()) < count):
            invalid = (corners != self.corners) | (self.corners < 0) | (self.corners >= count)
            wrong = int(np.argmax(invalid))
            problem = (
                f"{face_place(int(np.searchsorted(np.cumsum(self.sizes), wrong, 'right')))}: the index "
                f"{float(corners[wrong]):.10g} names no vertex; there are {count:,}, numbered from 0"
            )
            if is_whole and (corners.min(), corners.max()) == (1, count):
                warn(f"{problem}; the file is read as counting from 1")
                self.corners = self.corners - 1
            else:
                self.skip_faces(invalid, problem)
        if count and not -LARGEST <= float(self.vertices.min()) <= float(self.vertices.max()) <= LARGEST:
            invalid = _invalid_rows(self.vertices)  # Scanners mark the points that they missed.
            if (used := self.corners[invalid[self.corners]]).size:
                first = int(used.min())
                problem = coordinate_problem(vertex_place(first), self.vertices[first])
                self.skip_faces(invalid[self.corners], problem)
            self.vertices = np.where(invalid[:, None], 0.0, self.vertices)
        if not (self.sizes >= 3).any():
            raise GpurtError(f"{face_place(0)}: no face has three corners, so there is nothing to render")
        if short.size:
            warn(f"{face_place(int(short[0]))}: faces of fewer than three corners are skipped ({len(short):,} in all)")

    def mesh(self) -> Mesh:
        return self.meshes(None)[0]

    def meshes(self, parts: Array | None) -> dict[int, Mesh]:
        """Returns a mesh for each distinct number in `parts`, which has one per polygon.

        A single mesh keeps the file's vertex order.
        """
        if parts is not None and parts.min() < parts.max():
            return self._split(parts)
        keys = [rows for _, rows in self.attributes.values() if rows is not None]
        indices, sources, examples = weld(self.corners, len(self.vertices), keys)
        if (self.sizes == 3).all():
            faces, owners = indices.reshape(-1, 3), None
        else:
            triangles, owners = triangulate(self.vertices, self.corners, self.sizes)
            faces = indices[triangles]
        return {0 if parts is None else int(parts[0]): self._mesh(faces, owners, sources if keys else None, examples)}

    def _split(self, parts: Array) -> dict[int, Mesh]:
        keys = [rows for _, rows in self.attributes.values() if rows is not None]
        corner_parts = self.for_corners(parts)
        indices, sources, examples = weld(self.corners, len(self.vertices), [corner_parts, *keys])
        triangles, owners = triangulate(self.vertices, self.corners, self.sizes)
        used = np.flatnonzero(examples >= 0)
        numbers = np.unique(parts[self.sizes >= 3])
        local, meshes = np.empty(len(sources), np.int32), {}
        for number, rows, faces in zip(
            numbers.tolist(),
            _sorted_by(corner_parts[examples[used]], numbers),
            _sorted_by(parts[owners], numbers),
            strict=True,
        ):
            rows = used[rows]
            local[rows] = np.arange(len(rows))
            corners = local[indices[triangles.take(faces, axis=0)]]
            meshes[number] = self._mesh(corners, owners[faces], sources[rows], examples[rows])
        return meshes

    def _mesh(self, faces: Array, face_ids: Array | None, sources: Array | None, examples: Array) -> Mesh:
        def of_vertices(values: Array) -> Array:
            return values if sources is None else values.take(sources, axis=0)

        attributes = {
            name: of_vertices(values) if rows is None else values.take(rows[examples], axis=0)
            for name, (values, rows) in self.attributes.items()
        }
        return Mesh(of_vertices(self.vertices), faces, face_ids=face_ids, **attributes)


def coordinate_problem(place: str, vertex: Array) -> str:
    """What to say of a vertex that is not finite, or too far away."""
    value = vertex[np.argmin(np.abs(vertex) <= LARGEST)]
    return f"{place}: a coordinate must be finite and within {LARGEST:g}, but is {value:g}"


def _invalid_rows(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(~(np.abs(values.astype(np.float64)) <= LARGEST).all(axis=1))


def _sorted_by(keys: Array, wanted: Array) -> list[Array]:
    """For each value of `wanted`, the indices at which `keys` has it."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    bounds = zip(np.searchsorted(ordered, wanted), np.searchsorted(ordered, wanted, "right"), strict=True)
    return [order[start:end] for start, end in bounds]


def weld(corners: Array, count: int, keys: list[Array]) -> tuple[Array, Array, Array]:
    """Splits vertices at attribute seams: each is duplicated until the corners that share it agree in all `keys`.

    There are `count` vertices, and keys are not negative. Returns each corner's vertex, and for each vertex its
    original and one of its corners (or -1). Duplicates come last. Only the corners at seams are sorted.
    """
    sources = np.arange(count if keys else 0, dtype=np.int32)
    if not keys:
        return corners, sources, sources
    examples, differs = np.full(count, -1, np.int32), np.zeros(len(corners), bool)
    examples[corners] = np.arange(len(corners), dtype=np.int32)
    for key in keys:
        differs |= key[examples][corners] != key
    strays = np.flatnonzero(differs)
    if not len(strays):
        return corners, sources, examples
    combined = corners[strays].astype(np.int64)
    for key in keys:
        span = int(key.max()) + 1
        if (int(combined.max()) + 1) * span >= 2**63:
            combined = np.unique(combined, return_inverse=True)[1]
        combined = combined * span + key[strays]
    order = np.argsort(combined)
    combined, strays = combined[order], strays[order]
    is_first = np.append(True, combined[1:] != combined[:-1])
    indices, firsts = corners.copy(), strays[is_first]
    indices[strays] = np.cumsum(is_first, dtype=np.int32) + (count - 1)
    return indices, np.append(sources, corners[firsts]), np.append(examples, firsts.astype(np.int32))


def finite(values: Array, place: object, what: str) -> Array:
    """As float32, with zeros for the rows that are not finite. A normal of zeros shades flat."""
    if values.size and not -LARGEST <= float(values.min()) <= float(values.max()) <= LARGEST:
        invalid = _invalid_rows(values)
        warn(f"{place}: {what} that are not finite are ignored ({invalid.sum():,} in all)")
        values = np.where(invalid[:, None], 0.0, values)
    return values.astype(np.float32, copy=False)


def linear_colors(encoded: Array, place: object, white: float | None = None) -> Array:
    """Converts rows of sRGB, with or without alpha, to linear. Without `white`, their range is told from them."""
    with np.errstate(over="ignore"):
        values = np.nan_to_num(encoded.astype(np.float32), posinf=0.0)
    colors, alpha = values[:, :3], values[:, 3:]
    if encoded.dtype == np.uint8:
        colors[:] = srgb_to_linear(np.arange(256) / 255.0).astype(np.float32)[encoded[:, :3]]
    else:
        colors[:] = srgb_to_linear(as_fractions(colors, white or white_of(colors), place))
    alpha[:] = np.clip(alpha / (white or white_of(alpha)), 0.0, 1.0)
    return values


def plain_material(mesh: Mesh) -> Material | None:
    """For a mesh to which its file gives no material."""
    return None if mesh.colors is None else Diffuse(VertexColors(), name="vertex colors")


def model_of(path: Path, polygons: Polygons) -> Scene:
    scene = Scene(default_lighting=True)
    with at(path):
        mesh = polygons.mesh()
    scene.add(mesh, plain_material(mesh), name=scene_name(path))
    return scene

"""Triangle meshes, and the shapes that every kernel variant has."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import GpurtError
from .color_maps import ColorMap, map_colors
from .color_ranges import from_whole_numbers
from .device_fields import CopiedField, DeviceField, count_rows, host_value
from .fields import (
    Array,
    Checked,
    Field,
    InvalidValue,
    choice,
    converted,
    floats,
    frozen,
    invalid_value,
    number,
    numeric,
    optional,
    vector,
)
from .foreign_meshes import has_material, is_foreign_mesh, mesh_arrays
from .transforms import unit_rows

MAX_FACES = 2**28
extent = number(1e-15)


class Shape(Checked, abstract=True):
    @property
    def is_solid(self) -> bool:
        """Whether it is an exact shape, closed and bounded, so that any line crosses it an even number of times."""
        return False

    @property
    def bounds(self) -> Array:
        """The lower and upper corners of the box around it, as (2, 3). They are NaN if it is empty or has no end.

        The box is tight, except that a CSG intersection or difference may be smaller than its operands show.
        """
        from .bounds import bounds_of

        return bounds_of(self)

    def as_mesh(self) -> Mesh | None:
        """The triangles that stand for this shape, or None if kernels intersect it exactly."""
        return None

    def spend(self) -> None:
        """Count what it will cost to build against the budgets of the file that is being read."""


class Tessellated(Shape, abstract=True):
    """A shape that the host turns into triangles, once for each state of its fields."""

    _mesh: tuple[int, Mesh] | None = None

    def tessellate(self) -> Mesh:
        raise NotImplementedError

    def expected_triangles(self) -> float:
        """An estimate made without tessellating.

        It is 0 for shapes with about as many triangles as they have points.
        """
        return 0

    def spend(self) -> None:
        limits.spend(limits.TRIANGLES, self.expected_triangles())

    def as_mesh(self) -> Mesh:
        if self._mesh is None or self._mesh[0] != self.revision:
            self._mesh = self.revision, self.tessellate()
        return self._mesh[1]


def indices(*shape: int) -> Any:
    expected = "an array of whole numbers of shape " + ("(n, 3)" if shape else "(n,)")

    def convert(value: Any) -> Array:
        array = numeric(value, expected, "iu")
        if array.size == 0:
            array = np.empty((0, *shape), np.int32)
        if array.ndim == 0 or array.shape[1:] != shape:
            raise invalid_value(expected, value)
        if len(array) > MAX_FACES:
            raise InvalidValue(f"has {len(array):,} rows; the limit is {MAX_FACES:,}")
        if array.size and (array.min() < 0 or int(array.max()) >= 2**31):
            place = tuple(np.argwhere((array < 0) | (array.astype(np.float64) >= 2**31))[0])
            raise InvalidValue(f"has the index {array[place]} in row {place[0]}, which is out of range")
        return frozen(array, np.int32)

    return convert


def color_rows(field: str) -> Any:
    """Linear RGB or RGBA, kept as RGBA. Floats are kept as they are, and whole numbers are scaled to run to 1."""

    def convert(value: Any) -> Array:
        array = numeric(value, "an array of shape (n, 3) or (n, 4)")
        if array.dtype.kind != "f" and array.ndim == 2 and array.shape[1] in (3, 4) and array.min(initial=0) >= 0:
            array = from_whole_numbers(array, field)
        if array.ndim == 2 and array.shape[1] == 3:
            array = np.column_stack([array, np.ones(len(array), array.dtype)])
        return floats(-1, 4, low=0.0, dtype=np.float32)(array)

    return convert


uv_rows = optional(floats(-1, 2, dtype=np.float32))


@dataclass(eq=False, repr=False, init=False)
class Mesh(Shape):
    """Triangles whose front is where their corners run anticlockwise. It is flat-shaded unless it has `normals`.

    `normals`, `uvs`, `colors`, `tangents` (xyz and a sign, as in glTF) and `second_uvs` have a row for each vertex.
    `face_ids` gives each triangle the `face_id` that hits report, where that is not its row.

    In place of `vertices` and `faces` it takes a mesh of trimesh or Open3D, with its texture coordinates and colours.
    `Group.add` takes such a mesh's material as well.

    `vertices` and `normals` may be arrays on a GPU. They are not copied, and each `Tracer.update` reads them again.
    """

    vertices: Field[Array] = DeviceField(floats(-1, 3))
    faces: Field[Array] = CopiedField(indices(3))
    normals: Field[Array | None] = DeviceField(optional(floats(-1, 3, dtype=np.float32)), None)
    uvs: Field[Array | None] = CopiedField(uv_rows, None)
    colors: Field[Array | None] = CopiedField(optional(color_rows("Mesh.colors")), None)
    tangents: Field[Array | None] = CopiedField(optional(floats(-1, 4, dtype=np.float32)), None)
    second_uvs: Field[Array | None] = CopiedField(uv_rows, None)
    face_ids: Field[Array | None] = CopiedField(optional(indices()), None)

    _left_material = False
    _highest = (np.empty((0, 3), np.int32), -1)
    """The faces that were last checked and their highest index, so that new vertices cost no pass over them."""

    def __init__(
        self,
        vertices: Any,
        faces: Any = None,
        normals: Any = None,
        uvs: Any = None,
        colors: Any = None,
        tangents: Any = None,
        second_uvs: Any = None,
        face_ids: Any = None,
    ) -> None:
        fields = {"normals": normals, "uvs": uvs, "colors": colors, "tangents": tangents}
        fields |= {"second_uvs": second_uvs, "face_ids": face_ids}
        is_foreign = faces is None and is_foreign_mesh(vertices)
        fields |= mesh_arrays(vertices, fields) if is_foreign else {"vertices": vertices, "faces": faces}
        for name in Mesh.__dataclass_fields__:
            setattr(self, name, fields[name])
        if is_foreign and has_material(vertices):
            self._left_material = True
        self.check()

    def check(self) -> None:
        count = converted("Mesh.vertices", count_rows, self.vertices)
        if self._highest[0] is not self.faces:
            self._highest = self.faces, int(self.faces.max(initial=-1))
        if self._highest[1] >= count:
            row = int(np.argmax((self.faces >= count).any(axis=1)))
            raise GpurtError(f"face {row} has the index {self.faces[row].max()}, but the mesh has {count} vertices")
        for name in ("normals", "uvs", "colors", "tangents", "second_uvs", "face_ids"):
            rows, (wanted, unit) = (
                getattr(self, name),
                (len(self.faces), "faces") if name == "face_ids" else (count, "vertices"),
            )
            if rows is not None and (found := converted(f"Mesh.{name}", count_rows, rows)) != wanted:
                raise GpurtError(f"Mesh.{name} has {found} rows, but the mesh has {wanted} {unit}")

    def as_mesh(self) -> Mesh:
        return self

    def colored(
        self,
        values: ArrayLike,
        colormap: ColorMap = "viridis",
        limits: tuple[float | None, float | None] | None = None,
        nan_color: ArrayLike = 0.2,
        *,
        per: str | None = None,
    ) -> Mesh:
        """A copy whose `colors` show a number for each vertex or each face, as `map_colors` colours it.

        A face is a row of `faces`, or what `face_ids` numbers. `per` is "vertex" or "face", and is needed only if there
        are as many of both. With a colour for each face, triangles no longer share vertices.
        """
        colors = map_colors(values, colormap, limits, nan_color)
        if self._counted_by(colors.shape[:-1], converted("per", optional(choice("vertex", "face")), per)) == "vertex":
            return replace(self, colors=colors)
        of_triangles = colors if self._face_count() != len(colors) or self.face_ids is None else colors[self.face_ids]
        corners = self.faces.reshape(-1)
        rows = {name: host_value(self, name) for name in ("vertices", "normals", "uvs", "tangents", "second_uvs")}
        split = {name: array[corners] for name, array in rows.items() if array is not None}
        faces = np.arange(len(corners)).reshape(-1, 3)
        return replace(self, faces=faces, colors=np.repeat(of_triangles, 3, axis=0), **split)

    def _face_count(self) -> int:
        return len(self.faces) if self.face_ids is None else int(self.face_ids.max(initial=-1)) + 1

    def _counted_by(self, shape: tuple[int, ...], per: str | None) -> str:
        """Whether an array of this shape has a value for each "vertex" or each "face"."""
        vertices, triangles, faces = count_rows(self.vertices), len(self.faces), self._face_count()
        counts = {"vertex": [(vertices,)], "face": [(triangles,), (faces,)]}
        fitting = [unit for unit, shapes in counts.items() if shape in shapes and per in (None, unit)]
        if len(fitting) == 2:
            raise GpurtError(f"the mesh has {vertices:,} vertices and as many faces; pass per='vertex' or per='face'")
        if not fitting:
            raise GpurtError(
                f"values must have one number for each {per or 'vertex or each face'}, but has the shape {shape}; the"
                f" mesh has {vertices:,} vertices and {faces:,} faces"
                + f", of {triangles:,} triangles"
                * (triangles != faces)
            )
        return fitting[0]

    def __getstate__(self) -> dict[str, Any]:
        """A copy has all its arrays on the host, since a GPU's memory means nothing to another process."""
        state = {name: value for name, value in vars(self).items() if name != "_highest"}
        return state | {name: host_value(self, name) for name in ("vertices", "normals")}

    def __repr__(self) -> str:
        return f"Mesh({count_rows(self.vertices):,} vertices, {len(self.faces):,} faces)"


def has_left_material(mesh: Mesh) -> bool:
    """Whether it was made of another library's mesh that had a material."""
    return mesh._left_material


def smooth_normals(vertices: Array, faces: Array) -> Array:
    """A normal for each vertex: those of the faces around it, weighted by their angles there."""
    edges = [unit_rows(vertices[faces[:, (corner + 1) % 3]] - vertices[faces[:, corner]]) for corner in range(3)]
    face_normals, sums = unit_rows(np.cross(edges[0], edges[1])), np.zeros((len(vertices), 3))
    for corner in range(3):
        angles = np.arccos(np.clip(-np.einsum("ij,ij->i", edges[corner], edges[corner - 1]), -1.0, 1.0))
        for axis in range(3):
            sums[:, axis] += np.bincount(faces[:, corner], angles * face_normals[:, axis], len(vertices))
    return unit_rows(sums)


@dataclass(eq=False)
class Sphere(Shape):
    center: Field[Array] = Field(vector, (0, 0, 0))
    radius: Field[float] = Field(extent, 1.0)

    @property
    def is_solid(self) -> bool:
        return True


@dataclass(eq=False)
class Rectangle(Tessellated):
    """`corner + u * edge_u + v * edge_v` for u and v from 0 to 1. Its front faces along edge_u x edge_v."""

    corner: Field[Array] = Field(vector, (-1, -1, 0))
    edge_u: Field[Array] = Field(vector, (2, 0, 0))
    edge_v: Field[Array] = Field(vector, (0, 2, 0))

    def tessellate(self) -> Mesh:
        uvs = np.array([(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0)])
        vertices = self.corner + uvs @ np.array([self.edge_u, self.edge_v])
        return Mesh(vertices, [(0, 1, 2), (0, 2, 3)], uvs=uvs, face_ids=[0, 0])

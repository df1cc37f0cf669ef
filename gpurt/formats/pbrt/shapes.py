"""pbrt's shapes."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import GpurtError
from ...scene import LoopSubdivision, Material, Mesh, Sphere
from ...scene.fields import Array
from ...scene.transforms import IDENTITY, transform_points
from .. import ply
from ..common import revolved
from ..common.placing import SAME_UV, PlacedShape, baked, flattens, mirrors, turned_over
from ..common.revolved import Revolved, RevolvedShapes
from .parameters import Parameters

_BARE_UVS = np.array([[1.0, 1.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
"""A triangle without uvs has (1, 1) at its last corner, where ours has (0, 1)."""


def _points_and_faces(given: Parameters, corners: int) -> tuple[Array, Array]:
    points, faces = given.rows("P", 3), given.rows("indices", corners)
    if points is None or (faces is None and len(points) != corners):
        raise GpurtError(f'a {given.type} needs "point3 P" and "integer indices"')
    faces = np.arange(corners)[None] if faces is None else faces
    if not (fits := (faces == np.round(faces)) & (faces >= 0) & (faces < len(points))).all():
        raise GpurtError(f"this {given.type} has the index {faces[~fits][0]:g}, but {len(points)} points")
    return points, faces.astype(np.int32)


def _for_points(given: Parameters, name: str, width: int, count: int) -> Array | None:
    """A row for each point. As in pbrt, a list of another length is dropped, except that pbrt 3 allows spare uvs."""
    rows = given.rows(name, width)
    if rows is None or len(rows) == count:
        return rows
    has_spares = given.version == 3 and width == 2 and len(rows) > count
    given.note(f"{name!r} does not have one value for each point; {'the rest are' if has_spares else 'it is'} skipped")
    return rows[:count] if has_spares else None


def _listed_mesh(given: Parameters) -> Mesh:
    given.ignore("faceIndices")
    points, faces = _points_and_faces(given, 3 if given.type == "trianglemesh" else 4)
    wanted = ("N", 3), (given.either("st", "uv"), 2), ("S", 3)
    normals, uvs, tangents = (_for_points(given, name, width, len(points)) for name, width in wanted)
    if given.type == "trianglemesh":
        tangents = None if tangents is None else np.column_stack([tangents, np.ones(len(tangents))])
        return Mesh(points, faces, normals, uvs, tangents=tangents)
    sides = points[faces[:, 1:]] - points[faces[:, :1]]
    if (np.abs(np.linalg.det(sides)) > 1e-4 * np.linalg.norm(sides, axis=2).prod(axis=1)).any():
        given.note("a twisted bilinear patch is drawn as two triangles")
    if uvs is None:
        points, uvs = points[faces.ravel()], np.tile([(0, 0), (1, 0), (0, 1), (1, 1)], (len(faces), 1))
        normals = normals[faces.ravel()] if normals is not None else None
        faces = np.arange(faces.size).reshape(-1, 4)
    triangles = faces[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3)
    return Mesh(points, triangles, normals, uvs, face_ids=np.arange(len(triangles)) // 2)


def _height_field(given: Parameters) -> Mesh:
    columns, rows, heights = given.integer("nu", 0), given.integer("nv", 0), given.rows("Pz", 1)
    if heights is None or min(columns, rows) < 2 or len(heights) != columns * rows:
        raise GpurtError("a heightfield needs nu and nv of 2 or more, and nu * nv heights in Pz")
    uvs = np.stack(np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows)), axis=-1).reshape(-1, 2)
    corners = np.arange(len(uvs)).reshape(rows, columns)[:-1, :-1, None]
    faces = corners + np.array([0, 1, columns + 1, 0, columns + 1, columns])
    return Mesh(np.hstack([uvs, heights]), faces.reshape(-1, 3), uvs=uvs)


def _quadric(given: Parameters) -> Revolved | None:
    radius, degrees = given.number("radius", 1.0), given.number("phimax", 360.0)

    def heights(low: float, high: float) -> list[float]:
        return sorted([given.number("zmin", low), given.number("zmax", high)])

    match given.type:
        case "sphere":
            low, high = heights(-radius, radius)
            return revolved.sphere(radius, low, high, degrees)
        case "disk":
            height = given.number("height", 0.0)
            line = np.array([(radius, 0.0, height), (given.number("innerradius", 0.0), 0.0, height)])
        case "cylinder":
            line = np.array([(radius, 0.0, height) for height in heights(-1.0, 1.0)])
        case "cone":
            line = np.array([(radius, 0.0, 0.0), (0.0, 0.0, given.number("height", 1.0))])
        case "hyperboloid":
            line = np.array([given.numbers("p1", 0, 0, 0), given.numbers("p2", 1, 1, 1)])
        case "paraboloid":
            low, high = heights(0.0, 1.0)
            if high <= 0.0:
                raise GpurtError("a paraboloid's zmax must be above 0")
            steps, low = np.linspace(0.0, 1.0, revolved.RINGS + 1) ** 2, max(low, 0.0)  # Close where it bends most.
            z = low + (high - low) * steps
            return Revolved(np.column_stack([radius * np.sqrt(z / high), 0.0 * z, z]), degrees, power=2.0)
        case _:
            return None
    return revolved.ruled(line[0], line[1], degrees)


def area_of(placed: PlacedShape) -> float:
    """Of a shape that is a light."""
    if isinstance(placed.shape, Sphere):
        return float(4.0 * np.pi * placed.shape.radius**2 * abs(np.linalg.det(placed.transform)) ** (2.0 / 3.0))
    mesh = placed.shape.as_mesh()
    assert mesh is not None
    a, b, c = transform_points(placed.transform, mesh.vertices)[mesh.faces.T]
    return float(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2.0)


class Shapes:
    """A PLY file that is used many times is read and stored once."""

    def __init__(self) -> None:
        self._revolved = RevolvedShapes()
        self._files: dict[tuple[Path, bool], Mesh] = {}

    def _file(self, given: Parameters, reverse: bool) -> Mesh:
        key = given.source.find(given.string("filename"), given.place), reverse
        if key not in self._files:
            mesh = replace(ply.read_mesh(key[0]), colors=None)
            self._files[key] = turned_over(mesh) if reverse else mesh
        return self._files[key]

    def _subdivision(self, given: Parameters, reverse: bool) -> LoopSubdivision:
        (points, faces), levels = _points_and_faces(given, 3), given.integer(given.either("nlevels", "levels"), 3)
        given.ignore("scheme")
        surface = LoopSubdivision(points, faces[:, ::-1] if reverse else faces, levels)
        surface.spend()
        return surface

    def place(self, given: Parameters, transform: Array, reverse: bool, material: Material) -> PlacedShape | None:
        if given.type == "loopsubdiv":
            return PlacedShape(self._subdivision(given, reverse), transform, _BARE_UVS)
        if given.type == "plymesh":
            mesh = self._file(given, reverse)
        elif given.type in ("trianglemesh", "bilinearmesh", "heightfield"):
            mesh = _height_field(given) if given.type == "heightfield" else _listed_mesh(given)
            mesh = turned_over(mesh) if reverse else mesh
        elif surface := _quadric(given):
            # pbrt's rays see a mirrored quadric inside out, but its lights are sampled the right way round.
            return self._revolved.place(
                surface, transform, material, reverse ^ (mirrors(transform) and not material.emits)
            )
        else:
            given.skip()
            return None
        if flattens(transform):
            mesh, transform = baked(mesh, transform), IDENTITY
        return PlacedShape(mesh, transform, _BARE_UVS if mesh.uvs is None else SAME_UV)

"""Meshes from files, with the normals and the front that Mitsuba gives them."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import at
from ...images.color import linear_to_srgb
from ...scene import Mesh
from ...scene.fields import Array
from ...scene.shapes import smooth_normals
from ...scene.transforms import IDENTITY, unit_rows
from .. import obj, ply
from ..common.files import read_bytes
from ..common.placing import FLIP_V, SAME_UV, PlacedShape, baked, flattens, mirrors, turned_over
from .plugin import Plugin
from .serialized import decode_mesh


def unit_cube() -> Mesh:
    """From -1 to 1. Each side is given by its corner at (u, v) = (0, 0), and the directions of u and v."""
    x, y, z = np.eye(3)
    sides = [(-x - y - z, z, x), (x + y + z, -x, -z), (x - y + z, y, -z), (z - x - y, y, x), (-x - y - z, y, z)]
    sides.append((y - x - z, -y, x))
    uvs = np.array([(0.0, 1.0), (1.0, 1.0), (1.0, 0.0), (0.0, 0.0)])
    vertices = np.concatenate([corner + 2.0 * uvs @ [along_u, along_v] for corner, along_u, along_v in sides])
    faces = 4 * np.arange(6)[:, None, None] + [(0, 1, 2), (3, 0, 2)]
    return Mesh(vertices, faces.reshape(-1, 3), uvs=np.tile(uvs, (6, 1)))


def _creased(mesh: Mesh, degrees: float) -> Mesh:
    """A copy that is smooth across each edge whose faces meet at less than that angle."""
    corners = mesh.faces.ravel()
    points = np.unique(mesh.vertices, axis=0, return_inverse=True)[1].ravel()[corners].astype(np.int64)
    a, b, c = mesh.vertices[mesh.faces.T]
    normals, following = (
        unit_rows(np.cross(b - a, c - a)),
        np.roll(np.arange(len(corners)).reshape(-1, 3), -1, 1).ravel(),
    )
    edges, reverses = points << 32 | points[following], points[following] << 32 | points
    order = np.argsort(edges)
    twins = order[np.minimum(np.searchsorted(edges[order], reverses), len(order) - 1)]
    cosines = np.einsum("ij,ij->i", np.repeat(normals, 3, axis=0), normals[twins // 3])
    joined = (edges[twins] == reverses) & (cosines > math.cos(math.radians(degrees)))
    # Pointer jumping: each corner links to the next around its vertex, and doubling the links gives each smooth fan one
    # label.
    links, fans = np.where(joined, following[twins], np.arange(len(corners))), np.arange(len(corners))
    for _ in range(len(corners).bit_length()):
        fans, links = np.minimum(fans, fans[links]), links[links]
    fans = fans[links]
    smooth = smooth_normals(mesh.vertices[corners], fans.reshape(-1, 3))[fans]
    uvs, colors = (None if rows is None else rows[corners] for rows in (mesh.uvs, mesh.colors))
    faces = np.arange(len(corners)).reshape(-1, 3)
    return Mesh(mesh.vertices[corners], faces, smooth, uvs, colors, face_ids=mesh.face_ids)


def _has_mirrored_uvs(mesh: Mesh) -> bool:
    if mesh.uvs is None:
        return False
    a, b, c = mesh.uvs[mesh.faces[:: 1 + len(mesh.faces) // 1000].T]
    return bool(np.sign((b - a)[:, 0] * (c - a)[:, 1] - (b - a)[:, 1] * (c - a)[:, 0]).sum() < 0.0)


def _flip_v(mesh: Mesh) -> Mesh:
    return mesh if mesh.uvs is None else replace(mesh, uvs=mesh.uvs * [1.0, -1.0] + [0.0, 1.0])


def oriented(mesh: Mesh, turn: bool, transform: Array) -> tuple[Mesh, Array]:
    """The mesh, turned over if `turn`, and its uv map.

    Mitsuba's normal maps have green along normal x u, and ours along v, so v is made to run that way.
    """
    mesh = turned_over(mesh) if turn else mesh
    return (_flip_v(mesh), FLIP_V) if _has_mirrored_uvs(mesh) != mirrors(transform) else (mesh, SAME_UV)


class Meshes:
    """A file that is used many times is read once, and stored once for each way that it is used."""

    def __init__(self) -> None:
        self._packed: dict[Path, bytes] = {}
        self._read: dict[tuple[Path, int], tuple[Mesh, bool]] = {}
        self._ready: dict[tuple[object, ...], tuple[Mesh, Array]] = {}

    def _load(self, plugin: Plugin) -> tuple[Mesh, bool]:
        path = plugin.source.find(plugin.string("filename"), plugin.element.place)
        index = plugin.integer("shape_index", 0) if plugin.type == "serialized" else -1
        if (path, index) in self._read:
            return self._read[path, index]
        if plugin.type == "serialized":
            self._packed[path] = self._packed.get(path) or read_bytes(path)
            with at(path):
                self._read[path, index] = decode_mesh(self._packed[path], index)
        elif plugin.type == "ply":
            self._read[path, index] = ply.read_mesh(path, is_linear=not plugin.is_old), False
        else:
            mesh = obj.read_mesh(path)
            if mesh.colors is not None and not plugin.is_old:  # We take a file's colours for sRGB; Mitsuba 3 does not.
                mesh = replace(mesh, colors=linear_to_srgb(mesh.colors[:, :3]))
            self._read[path, index] = mesh, False
        return self._read[path, index]

    def place(self, plugin: Plugin, transform: Array, flip: bool) -> PlacedShape:
        mesh, is_faceted = self._load(plugin)
        is_faceted |= plugin.boolean("face_normals")
        flips_v, crease = plugin.boolean("flip_tex_coords", plugin.type == "obj"), plugin.number("max_smooth_angle", -1)
        if flattens(transform):
            mesh, transform = baked(mesh, transform), IDENTITY
        linear = transform[:3, :3]
        # Mitsuba computes smooth normals after the transform. That differs from computing them before it only under a
        # non-uniform scale.
        metric = linear.T @ linear
        is_uneven = not np.allclose(metric / metric[0, 0], np.eye(3), atol=1e-3)
        stretch = linear.tobytes() if is_uneven and mesh.normals is None and not is_faceted else None
        key = mesh, is_faceted, flips_v, crease, flip, mirrors(transform), stretch
        if key not in self._ready:
            follows_winding = is_faceted or mesh.normals is None or crease >= 0.0
            if is_faceted or not len(mesh.faces):
                mesh = replace(mesh, normals=None)
            elif crease >= 0.0:
                mesh = _creased(mesh, crease)
            elif mesh.normals is None:
                normals = smooth_normals(mesh.vertices @ linear.T, mesh.faces) @ linear * np.sign(np.linalg.det(linear))
                mesh = replace(mesh, normals=unit_rows(normals))
            turn = flip != (follows_winding and mirrors(transform))
            self._ready[key] = oriented(_flip_v(mesh) if flips_v else mesh, turn, transform)
        mesh, uv_map = self._ready[key]
        return PlacedShape(mesh, transform, uv_map)

"""Surfaces of revolution about z. u is the share of the sweep from +x toward +y, and v runs along the profile."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError
from ...scene import Cone, Disc, Glass, Material, Mesh, Principled, Shape, Sphere, scale
from ...scene.fields import Array
from ...scene.transforms import unit_rows
from .placing import SAME_UV, PlacedShape, turned_over
from .texture_arithmetic import leaves

SEGMENTS, RINGS = 128, 64
MAX_TRIANGLES = 2**24
"""In all the surfaces of a file that are tessellated."""
_Z_FROM_Y = np.array([[0.0, 0.0, -1.0, 0.0], [-1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0]])
"""Our round shapes' u starts at -z and turns about y. This has it start at +x and turn about z."""


class Revolved(NamedTuple):
    """A surface of revolution. `profile` times `size` holds its points, evenly spaced in v^(1 / `power`).

    `exact` is the same surface as an analytic shape about y, if gpurt has one.
    """

    profile: Array
    degrees: float = 360.0
    exact: Shape | None = None
    size: float = 1.0
    power: float = 1.0


def sphere(radius: float, low: float = -math.inf, high: float = math.inf, degrees: float = 360.0) -> Revolved:
    """Between the heights `low` and `high`."""
    whole = Sphere(radius=radius)
    ends = np.arcsin(np.clip([low / radius, high / radius], -1.0, 1.0))
    angles = np.linspace(ends.min(), ends.max(), RINGS + 1)
    profile = np.column_stack([np.cos(angles).round(12), np.zeros_like(angles), np.sin(angles)])
    return Revolved(profile, degrees, whole if np.ptp(ends) == np.pi else None, radius)


def ruled(start: Array, end: Array, degrees: float = 360.0) -> Revolved:
    """What a line sweeps out: a disc, a cylinder, a cone or a hyperboloid."""
    (first, aside, low), (last, other_aside, high) = start.tolist(), end.tolist()
    if aside or other_aside or min(first, last) < 0.0:
        return Revolved(np.linspace(start, end, RINGS + 1), degrees)
    if low == high:
        exact: Shape = Disc((0, low, 0), radius=first, inner_radius=last)
    else:
        base, top = (first, last) if low < high else (last, first)
        exact = Cone((0, min(low, high), 0), (0, max(low, high), 0), base, top, capped=False)
    return Revolved(np.array([start, end]), degrees, exact)


def _tessellated(profile: Array, degrees: float, power: float, uv_map: Array) -> Mesh:
    columns = max(2, math.ceil(SEGMENTS * degrees / 360.0)) + 1
    u, v = np.meshgrid(np.linspace(0.0, 1.0, columns), np.linspace(0.0, 1.0, len(profile)) ** power)
    turns = np.exp(1j * np.radians(u * degrees % 360.0))

    def swept(vectors: Array) -> Array:
        flat = (vectors[:, :1] + 1j * vectors[:, 1:2]) * turns
        return np.stack([flat.real, flat.imag, np.broadcast_to(vectors[:, 2:], flat.shape)], axis=-1).reshape(-1, 3)

    around = np.where(profile[:, :2].any(axis=1, keepdims=True), np.cross((0.0, 0.0, 1.0), profile), (0.0, 1.0, 0.0))
    normals = unit_rows(np.cross(around, np.gradient(profile, axis=0, edge_order=2 if len(profile) > 2 else 1)))
    corners = np.arange(u.size).reshape(u.shape)[:-1, :-1, None, None]
    faces = corners + np.array([(0, 1, columns + 1), (0, columns + 1, columns)])
    on_axis = np.repeat(~profile[:, :2].any(axis=1), columns)
    faces = faces[on_axis[faces].sum(axis=-1) < 2]
    uvs = np.column_stack([u.ravel(), v.ravel(), np.ones(u.size)]) @ uv_map[:2].T
    return Mesh(swept(profile), faces, swept(normals), uvs)


def _needs_uvs(material: Material) -> bool:
    """Whether the material depends on uvs, through a texture or anisotropic roughness."""
    brushed = (getattr(part, "roughness", None) for part in leaves(material))
    is_brushed = any(isinstance(roughness, tuple) and roughness[0] != roughness[1] for roughness in brushed)
    return is_brushed or any(True for _ in material.parts())


def _has_front(material: Material) -> bool:
    parts = leaves(material)
    return material.emits or any(isinstance(part, Glass | Principled) or not part.two_sided for part in parts)


class RevolvedShapes:
    """Makes a surface of revolution an exact shape where that renders the same, and otherwise a mesh.

    A mesh is needed for a partial sweep, for inward normals that matter, for a disc that needs polar uvs, and for any
    emitter but a sphere, since no other exact shape is sampled as a light. Equal meshes are shared.
    """

    def __init__(self) -> None:
        self._meshes: dict[tuple[bytes, float, bytes, bool], Mesh] = {}
        self._triangles = 0

    def place(
        self, surface: Revolved, transform: Array, material: Material, inward: bool, uv_map: Array = SAME_UV
    ) -> PlacedShape:
        profile, degrees, exact, size, power = surface
        if not 0.0 < degrees:
            raise GpurtError(f"a shape cannot sweep through {degrees:g} degrees")
        degrees, is_polar = min(degrees, 360.0), isinstance(exact, Disc) and _needs_uvs(material)
        if isinstance(exact, Disc) and inward:
            transform, inward = transform @ np.diag([1.0, 1.0, -1.0, 1.0]), False
            profile, exact = (
                profile * [1.0, 1.0, -1.0],
                Disc(-exact.center, (0, 1, 0), exact.radius, exact.inner_radius),
            )
        is_unsampled = material.emits and not isinstance(exact, Sphere)
        if exact and degrees == 360.0 and not (is_polar or is_unsampled or (inward and _has_front(material))):
            return PlacedShape(exact, transform @ _Z_FROM_Y, uv_map)
        if len(profile) == 2 and (_needs_uvs(material) or not material.emits):  # Long triangles would skew u.
            profile = np.linspace(profile[0], profile[1], RINGS // 4 + 1)
        # A uv map that mirrors is not baked into the mesh but left to the textures, so that u x v still points along
        # the normal.
        baked, left = (uv_map, SAME_UV) if np.linalg.det(uv_map) > 0.0 else (SAME_UV, uv_map)
        key = profile.tobytes(), degrees, baked.tobytes(), inward
        if key not in self._meshes:
            mesh = _tessellated(profile, degrees, power, baked)
            self._meshes[key], self._triangles = (
                turned_over(mesh) if inward else mesh,
                self._triangles + len(mesh.faces),
            )
            if self._triangles > MAX_TRIANGLES:
                raise GpurtError(f"partial and curved shapes need over {MAX_TRIANGLES:,} triangles; use instances")
        return PlacedShape(self._meshes[key], transform @ scale(size), left)

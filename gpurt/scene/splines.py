"""Bezier and NURBS patches. Their front faces along (the way that u grows) x (the way that v grows)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import GpurtError
from .fields import Array, Field, floats, integer, numeric, optional
from .shapes import Mesh, Tessellated
from .tessellation import (
    EDGE_SHARE,
    check_triangle_count,
    distances_from_lines,
    grid_faces,
    guess_triangle_count,
    has_three_corners,
    tolerance_for,
    tolerance_or_none,
)
from .transforms import unit_rows

MAX_DEGREE = 15
_INSET = 1e-6
"""Normals are taken this far inside a patch, since one may have none at a pole and two at a crease."""


def _patches(value: Any) -> Array:
    array = numeric(value, "an array of shape (n, 4, 4, 3)")
    return floats(-1, 4, 4, 3)(array[None] if array.ndim == 3 else array)


def _blend(weights: Array, points: Array) -> Array:
    """Blends along the second axis of `points`, which becomes the third.

    The sum is symmetric, so a reversed curve gives bit-identical points, and patches that share an edge do not crack.
    """
    terms = [weight[:, None] * points[:, index, :, None] for index, weight in enumerate(weights)]
    is_point = (points == points[:, :1]).all(axis=1)[:, :, None]
    blended: Array = (terms[0] + terms[3]) + (terms[1] + terms[2])
    return np.where(is_point, points[:, 0, :, None] * np.round(weights.sum(axis=0))[:, None], blended)


def _bernstein(t: Array, rest: Array) -> Array:
    return np.array([rest * rest * rest, 3 * t * (rest * rest), 3 * rest * (t * t), t * t * t])


@dataclass(eq=False, repr=False)
class BezierPatches(Tessellated):
    """Bicubic patches: `control_points[patch, u, v]`, or one patch. `face_id` is the patch.

    All are cut into the same grid, so two that share the control points of an edge meet without a crack.
    """

    control_points: Field[Array] = Field(_patches)
    tolerance: Field[float | None] = Field(tolerance_or_none, None)

    def check(self) -> None:
        if not len(self.control_points):
            raise GpurtError("BezierPatches.control_points is empty")

    def _segments(self) -> int:
        """By the bound of Filip, Magedson and Markot, "Surface Algorithms Using Bounds on Derivatives"."""
        points = self.control_points
        bends = (6 * np.diff(points, 2, 1), 18 * np.diff(np.diff(points, 1, 1), 1, 2), 6 * np.diff(points, 2, 2))
        worst = sum(np.linalg.norm(bend, axis=-1).max(axis=(1, 2)) for bend in bends)
        needed = math.sqrt(float(np.max(worst)) / (8 * tolerance_for(self.tolerance, points)))
        return max(1, math.ceil(min(needed, 1e9)))

    def expected_triangles(self) -> float:
        return 2 * len(self.control_points) * self._segments() ** 2

    def tessellate(self) -> Mesh:
        points, count = self.control_points, self._segments()
        check_triangle_count(self.expected_triangles())
        t = np.arange(count + 1) / count
        weights = _bernstein(t, t[::-1])
        vertices = _blend(weights, _blend(weights, points)).reshape(-1, 3)
        inset = np.clip(t, _INSET, 1 - _INSET)
        rest = 1 - inset
        weights = _bernstein(inset, rest)
        slopes = np.array([-rest * rest, rest * (rest - 2 * inset), inset * (2 * rest - inset), inset * inset])
        local = points - points[:, :1, :1]
        along_u, along_v = _blend(weights, _blend(slopes, local)), _blend(slopes, _blend(weights, local))
        normals = unit_rows(np.cross(unit_rows(along_u), unit_rows(along_v))).reshape(-1, 3)
        uvs = np.tile(np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1).reshape(-1, 2), (len(points), 1))
        faces = (grid_faces(count + 1, count + 1) + np.arange(len(points))[:, None, None] * len(t) ** 2).reshape(-1, 3)
        kept = np.flatnonzero(has_three_corners(vertices, faces))
        return Mesh(vertices, faces[kept], normals, uvs, face_ids=kept // (2 * count**2))

    def __repr__(self) -> str:
        return f"BezierPatches({len(self.control_points)} patches)"


class _Basis:
    """The B-splines along one direction, with their knots scaled so that the surface runs from 0 to 1."""

    def __init__(self, name: str, count: int, degree: int, knots: Array | None) -> None:
        if count <= degree:
            raise GpurtError(f"NurbsSurface has {count} points along {name}; degree {degree} needs {degree + 1}")
        if knots is None:
            knots = np.clip(np.arange(count + degree + 1.0) - degree, 0, count - degree)
        if len(knots) != count + degree + 1:
            raise GpurtError(f"NurbsSurface.knots_{name} has {len(knots)} knots, and needs {count + degree + 1}")
        if (np.diff(knots) < 0).any() or knots[count] - knots[degree] < 1e-15:
            raise GpurtError(f"NurbsSurface.knots_{name} must never fall, and must rise from knot {degree} to {count}")
        self.degree, self.knots = degree, (knots - knots[degree]) / (knots[count] - knots[degree])
        self.breaks, repeats = np.unique(self.knots[degree : count + 1], return_counts=True)
        if (repeats[1:-1] > degree).any():
            raise GpurtError(f"NurbsSurface.knots_{name} repeats an inner knot over {degree} times, which tears it")
        self.creases = self.breaks[1:-1][repeats[1:-1] == degree]

    def first_cuts(self) -> Array:
        """The initial parameter values: `degree` to each knot span, so that no bend is missed between them."""
        steps = np.arange(self.degree) / self.degree
        return np.append(self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * steps, 1.0)

    def apply(self, t: Array, points: Array, slope: bool = False) -> Array:
        """De Boor's algorithm, along the first axis of `points`, which becomes the second. Or the derivative."""
        degree, knots = self.degree, self.knots
        span = np.searchsorted(knots, np.minimum(t, self.breaks[-2]), side="right") - 1
        work = [points[span - degree + index] for index in range(degree + 1)]
        for level in range(1, degree + 1):
            for index in range(degree, level - 1, -1):
                start, end = knots[span + index - degree, None, None], knots[span + index + 1 - level, None, None]
                change = (work[index] - work[index - 1]) / (end - start)
                is_slope = slope and level == degree
                work[index] = degree * change if is_slope else work[index - 1] + change * (t[:, None, None] - start)
        blended: Array = work[degree]
        return blended.swapaxes(0, 1)

    def with_creases(self, t: Array) -> tuple[Array, Array]:
        """`t` with each crease twice, and where to take the normal for each."""
        t = np.sort(np.concatenate([t, self.creases]))
        gaps = np.diff(t, prepend=0.0, append=1.0)
        before, after = gaps[:-1], gaps[1:]
        return t, t + 100 * _INSET * (after * (before == 0) - before * (after == 0))


def _halved(t: Array, chosen: Array | slice = slice(None)) -> Array:
    return np.sort(np.concatenate([t, ((t[:-1] + t[1:]) / 2)[chosen]]))


@dataclass(eq=False, repr=False)
class NurbsSurface(Tessellated):
    """A rational B-spline surface with `control_points[u, v]`. Without knots, they are even and clamped at the ends."""

    control_points: Field[Array] = Field(floats(-1, -1, 3))
    degree_u: Field[int] = Field(integer(1, MAX_DEGREE), 3)
    degree_v: Field[int] = Field(integer(1, MAX_DEGREE), 3)
    knots_u: Field[Array | None] = Field(optional(floats(-1)), None)
    knots_v: Field[Array | None] = Field(optional(floats(-1)), None)
    weights: Field[Array | None] = Field(optional(floats(-1, -1, low=1e-15)), None)
    tolerance: Field[float | None] = Field(tolerance_or_none, None)

    def check(self) -> None:
        self._bases()
        if self.weights is not None and self.weights.shape != self.control_points.shape[:2]:
            raise GpurtError(f"NurbsSurface.weights must have the shape {self.control_points.shape[:2]}")

    def expected_triangles(self) -> float:
        rows, columns = (len(basis.first_cuts()) for basis in self._bases())
        return max(2 * rows * columns, guess_triangle_count(self.tolerance, self.control_points))

    def _bases(self) -> tuple[_Basis, _Basis]:
        rows, columns, _ = self.control_points.shape
        return _Basis("u", rows, self.degree_u, self.knots_u), _Basis("v", columns, self.degree_v, self.knots_v)

    def _homogeneous(self, u: Array, v: Array, slope: str = "") -> Array:
        """On the grid of `u` and `v`, relative to the first control point."""
        points, (basis_u, basis_v) = self.control_points - self.control_points[0, 0], self._bases()
        weights = np.ones(points.shape[:2]) if self.weights is None else self.weights
        rows = basis_u.apply(u, np.dstack([points * weights[..., None], weights]), slope == "u")
        pieces = np.array_split(rows, 1 + len(u) * len(v) // 2**16, axis=1)
        return np.concatenate([basis_v.apply(v, piece, slope == "v") for piece in pieces])

    def _points(self, u: Array, v: Array) -> Array:
        points = self._homogeneous(u, v)
        return points[..., :3] / points[..., 3:]

    def _cuts(self) -> tuple[Array, Array]:
        """Halve each row and column of the grid in which an edge or a diagonal strays too far."""
        allowed = EDGE_SHARE * tolerance_for(self.tolerance, self.control_points)
        u, v = (basis.first_cuts() for basis in self._bases())
        for _ in range(64):
            check_triangle_count(2 * len(u) * len(v))
            p = self._points(_halved(u), _halved(v))
            split_u = distances_from_lines(p[:-2:2], p[1::2], p[2::2]).max(axis=1) > allowed
            split_v = distances_from_lines(p[:, :-2:2], p[:, 1::2], p[:, 2::2]).max(axis=0) > allowed
            if not split_u.any() and not split_v.any():
                normals = unit_rows(np.cross(p[2::2, 2::2] - p[:-2:2, :-2:2], p[:-2:2, 2::2] - p[2::2, :-2:2]))
                twisted = np.abs(((p[1::2, 1::2] - p[:-2:2, :-2:2]) * normals).sum(axis=-1)) > allowed
                split_u, split_v = twisted.any(axis=1), twisted.any(axis=0)
                if not twisted.any():
                    return u, v
            u, v = _halved(u, split_u), _halved(v, split_v)
        raise GpurtError("it cannot be cut finely enough; raise its tolerance, or bring its weights closer together")

    def tessellate(self) -> Mesh:
        (u, inset_u), (v, inset_v) = (b.with_creases(t) for b, t in zip(self._bases(), self._cuts(), strict=True))
        points = self._points(u, v)
        close = 1e-12 * np.abs(points).max()
        for grid in (points, points.swapaxes(0, 1)):  # Make poles and seams exact.
            for edge in (grid[0], grid[-1]):
                edge[:] = edge[0] if np.abs(edge - edge[0]).max() <= close else edge
            grid[-1] = grid[0] if np.abs(grid[-1] - grid[0]).max() <= close else grid[-1]
        at = self._homogeneous(inset_u, inset_v)
        slopes = (self._homogeneous(inset_u, inset_v, name) for name in "uv")
        along_u, along_v = (unit_rows(s[..., :3] * at[..., 3:] - at[..., :3] * s[..., 3:]) for s in slopes)
        vertices, faces = points.reshape(-1, 3) + self.control_points[0, 0], grid_faces(len(u), len(v))
        faces = faces[has_three_corners(vertices, faces)]
        uvs = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1).reshape(-1, 2)
        normals = unit_rows(np.cross(along_u, along_v)).reshape(-1, 3)
        return Mesh(vertices, faces, normals, uvs, face_ids=np.zeros(len(faces), np.int32))

    def __repr__(self) -> str:
        return f"NurbsSurface({self.control_points.shape[0]} x {self.control_points.shape[1]} control points)"

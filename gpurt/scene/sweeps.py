"""Surfaces that a line of straight segments sweeps out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import GpurtError
from .fields import Array, Field, boolean, floats, invalid_value, number
from .shapes import Mesh, Tessellated, extent
from .tessellation import (
    check_triangle_count,
    fill_rings,
    grid_faces,
    has_three_corners,
    signed_area,
    tolerance_for,
    tolerance_or_none,
)
from .transforms import unit_rows

_points = floats(-1, 2)
_smooth_angle = number(0.0, 180.0)


class _Section(NamedTuple):
    """A polyline's points, with each sharp corner twice.

    `segments` has the index of the segment that starts at each point.
    """

    points: Array
    normals: Array
    distances: Array
    segments: Array


def _section(points: Array, smooth_angle: float) -> _Section:
    """Normals point to the right of the way that the line runs, and `distances` along it run from 0 to 1."""
    steps = np.diff(points, axis=0)
    segments = np.flatnonzero(steps.any(axis=1))
    lengths, sides = np.linalg.norm(steps[segments], axis=1), unit_rows(steps[segments, ::-1] * (1, -1))
    is_closed = np.array_equal(points[0], points[-1])
    before = np.vstack([sides[-1 if is_closed else 0], sides])
    after = np.vstack([sides, sides[0 if is_closed else -1]])
    is_sharp = (before * after).sum(axis=1) < math.cos(math.radians(smooth_angle)) - 1e-12
    normals = np.where(is_sharp[:, None, None], np.stack([before, after], axis=1), unit_rows(before + after)[:, None])
    kept = np.column_stack([is_sharp, np.ones_like(is_sharp)])
    kept[0], kept[-1] = (False, True), (True, False)
    rows = np.nonzero(kept)[0]
    distances = np.append(0.0, np.cumsum(lengths)) / lengths.sum()
    segments = np.append(segments, len(steps))
    return _Section(points[segments[rows]], normals[kept], distances[rows], segments[rows])


@dataclass(eq=False)
class Revolution(Tessellated):
    """A `profile` of (radius, y) points, turned by `angle` about y, from +z toward +x. `face_id` is the segment.

    Its front is on the right of the profile: outside, where that runs upward. Shading is smooth where the profile
    bends by `smooth_angle` or less.
    """

    profile: Field[Array] = Field(_points)
    angle: Field[float] = Field(number(0.0, 360.0, above=True), 360.0)
    smooth_angle: Field[float] = Field(_smooth_angle, 30.0)
    tolerance: Field[float | None] = Field(tolerance_or_none, None)

    def check(self) -> None:
        if len(self.profile) < 2 or np.ptp(self.profile, axis=0).max() < 1e-15:
            raise GpurtError("Revolution.profile needs two different points or more")
        if self.profile[:, 0].min() < 0.0 or self.profile[:, 0].max() < 1e-15:
            raise GpurtError("Revolution.profile has (radius, y) rows; no radius may be negative, nor all of them 0")

    def _steps(self) -> int:
        widest = float(self.profile[:, 0].max())
        box = np.array([(-widest, self.profile[:, 1].min(), -widest), (widest, self.profile[:, 1].max(), widest)])
        # A chord across an angle a lies 2 r sin(a / 4)^2 inside its arc.
        step = 4.0 * math.asin(min(0.5, math.sqrt(tolerance_for(self.tolerance, box) / (2.0 * widest))))
        return max(1, math.ceil(math.radians(self.angle) / max(step, 1e-12)))

    def expected_triangles(self) -> float:
        return 2 * self._steps() * (len(self.profile) - 1)

    def tessellate(self) -> Mesh:
        section, count = _section(self.profile, self.smooth_angle), self._steps()
        check_triangle_count(2 * count * len(section.points))
        u = np.arange(count + 1) / count
        angles = np.radians(u * self.angle % 360.0)[:, None]

        def turned(pairs: Array) -> Array:
            x, z = np.sin(angles) * pairs[:, 0], np.cos(angles) * pairs[:, 0]
            return np.stack([x, np.broadcast_to(pairs[:, 1], x.shape), z], axis=-1).reshape(-1, 3)

        normals = section.normals.copy()
        level = math.cos(math.radians(self.smooth_angle / 2.0))
        normals[(section.points[:, 0] == 0.0) & (np.abs(normals[:, 1]) >= level), 0] = 0.0  # A smooth pole.
        vertices, faces = turned(section.points), grid_faces(count + 1, len(section.points))
        faces = faces[has_three_corners(vertices, faces)]
        uvs = np.stack(np.meshgrid(u, section.distances, indexing="ij"), axis=-1).reshape(-1, 2)
        segments = section.segments[faces[:, 0] % len(section.points)]
        return Mesh(vertices, faces, turned(unit_rows(normals)), uvs, face_ids=segments)


def _rings(value: Any) -> tuple[Array, ...]:
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0:
        raise invalid_value("a list of outlines", value)
    return tuple(_points(ring) for ring in value)


@dataclass(eq=False)
class Extrusion(Tessellated):
    """An `outline` of (x, y) points, less its `holes`, drawn out from z = 0 to `depth`. They may run either way round.

    `face_id` is 0 for the back, 1 for the front at `depth`, 2 for the wall, and from 3 for the walls of the holes.
    """

    outline: Field[Array] = Field(_points)
    depth: Field[float] = Field(extent, 1.0)
    holes: Field[tuple[Array, ...]] = Field(_rings, ())
    capped: Field[bool] = Field(boolean, True)
    smooth_angle: Field[float] = Field(_smooth_angle, 30.0)

    def check(self) -> None:
        for index, ring in enumerate((self.outline, *self.holes)):
            if len(ring) < 3 or signed_area(ring) == 0.0:
                raise GpurtError(f"Extrusion.{f'holes[{index - 1}]' if index else 'outline'} encloses no area")

    def tessellate(self) -> Mesh:
        rings = [_corners(ring, index == 0) for index, ring in enumerate((self.outline, *self.holes))]
        pieces = self._caps(rings) if self.capped else []
        for index, ring in enumerate(rings):
            section = _section(np.vstack([ring, ring[0]]), self.smooth_angle)
            ends = np.tile([0.0, 1.0], len(section.points))
            points, normals, distances, _ = (np.repeat(values, 2, axis=0) for values in section)
            vertices, faces = np.column_stack([points, ends * self.depth]), grid_faces(len(section.points), 2)
            normals, uvs = np.column_stack([normals, 0.0 * ends]), np.column_stack([distances, ends])
            pieces.append((vertices, faces[has_three_corners(vertices, faces)], normals, uvs, 2 + index))
        vertex_lists, face_lists, normal_lists, uv_lists, ids = zip(*pieces, strict=True)
        starts = np.cumsum([0, *map(len, vertex_lists)])
        faces = np.vstack([part + start for part, start in zip(face_lists, starts, strict=False)])
        face_ids = np.repeat(ids, [len(part) for part in face_lists])
        return Mesh(np.vstack(vertex_lists), faces, np.vstack(normal_lists), np.vstack(uv_lists), face_ids=face_ids)

    def _caps(self, rings: list[Array]) -> list[tuple[Array, Array, Array, Array, int]]:
        points, faces = np.vstack(rings), fill_rings(rings)
        first, second = points[faces[:, 1]] - points[faces[:, 0]], points[faces[:, 2]] - points[faces[:, 0]]
        covered = 0.5 * (first[:, 0] @ second[:, 1] - first[:, 1] @ second[:, 0])
        if abs(covered - sum(map(signed_area, rings))) > 1e-9 * signed_area(rings[0]):
            raise GpurtError("its outline and holes must not cross, and each hole must lie inside the outline")
        uvs, ones = (points - points.min(axis=0)) / np.ptp(points, axis=0), np.ones((len(points), 1))
        back = np.hstack([points, 0.0 * ones]), faces[:, ::-1], ones * (0, 0, -1), uvs * (-1, 1) + (1, 0), 0
        return [back, (np.hstack([points, self.depth * ones]), faces, ones * (0, 0, 1), uvs, 1)]


def _corners(ring: Array, anticlockwise: bool) -> Array:
    """Without repeats, and running the way asked for."""
    corners: Array = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    return corners if (signed_area(corners) > 0.0) == anticlockwise else corners[::-1]

"""Cells and portals from walls: a kd-tree whose planes are walls, and the openings between its leaves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends.base import Array
from .openings import openings

MAX_CELLS = 2**13
LEAST_COVER = 0.3
"""Walls divide a cell if they cover this much of its section, or half the square of its shortest side."""
_ACROSS = np.array([(1, 2), (0, 2), (0, 1)])


class Walls:
    """The triangles that lie square to an axis, sorted by plane. Within a `crack`, two planes are the same."""

    def __init__(self, triangles: Array, crack: float) -> None:
        is_thin = np.ptp(triangles, axis=1) <= crack
        triangles, axes = triangles[is_thin.sum(axis=1) == 1], is_thin[is_thin.sum(axis=1) == 1].argmax(axis=1)
        offsets = triangles[np.arange(len(axes)), 0, axes]
        order = np.lexsort((offsets, axes))
        triangles, axes, offsets = triangles[order], axes[order], offsets[order]
        is_new = (np.diff(axes, prepend=-1) != 0) | (np.diff(offsets, prepend=-np.inf) > crack)
        self.crack, self.planes = crack, np.cumsum(is_new) - 1
        self.plane_axes, self.plane_offsets = axes[is_new], offsets[is_new]
        self.boxes = np.stack([triangles.min(axis=1), triangles.max(axis=1)], axis=1)
        self.corners = np.take_along_axis(triangles, _ACROSS[axes][:, None], axis=2)
        """In their planes' own two axes, as `lower` and `upper` are."""
        self.lower, self.upper = self.corners.min(axis=1), self.corners.max(axis=1)
        self.fill = np.abs(np.linalg.det(self.corners[:, 1:] - self.corners[:, :1])) / 2.0
        self.fill /= (self.upper - self.lower).prod(axis=1)

    def in_plane(self, plane: int) -> Array:
        start, stop = np.searchsorted(self.planes, (plane, plane + 1))
        corners: Array = self.corners[start:stop]
        return corners

    def inside(self, rows: Array, box: Array) -> tuple[Array, Array]:
        """Those of `rows` that reach into a box, and about how much of their areas does."""
        axes, offsets = self.plane_axes[self.planes[rows]], self.plane_offsets[self.planes[rows]]
        sides = np.minimum(self.upper[rows], box[1][_ACROSS[axes]]) - np.maximum(
            self.lower[rows], box[0][_ACROSS[axes]]
        )
        within = (sides > self.crack).all(axis=1) & (box[0][axes] < offsets) & (offsets < box[1][axes])
        return rows[within], (sides.prod(axis=1) * self.fill[rows])[within]

    def best_plane(self, rows: Array, areas: Array, box: Array) -> int | None:
        """Chooses the splitting plane: an outermost wall, or else the one that walls cover most.

        Near ties go to the more central. None if no plane is covered enough.
        """
        planes, members = np.unique(self.planes[rows], return_inverse=True)
        extent, axes, covered = box[1] - box[0], self.plane_axes[planes], np.bincount(members, areas)
        cover = np.minimum(1.0, covered / extent[_ACROSS[axes]].prod(axis=1))
        is_major = (cover >= LEAST_COVER) | (covered >= 0.5 * extent.min() ** 2)
        off_center = np.abs((self.plane_offsets[planes] - box[0][axes]) / extent[axes] - 0.5)
        ends = np.array([self.boxes[rows, 0].min(axis=0), self.boxes[rows, 1].max(axis=0)])[:, axes]
        is_outermost = (np.abs(ends - self.plane_offsets[planes]) <= 2.0 * self.crack).any(axis=0)
        merit = np.where(is_major, is_outermost + cover - 0.1 * off_center, -1.0)
        return int(planes[np.argmax(merit)]) if is_major.any() else None


class Subdivision(NamedTuple):
    """A portal leads from the first of its `portal_cells` up its axis to the second.

    `nodes` holds each node's axis and first child, or -1 and a leaf's cell. `offsets` holds its plane's place.
    """

    cells: Array
    portals: Array
    portal_axes: Array
    portal_cells: Array
    nodes: Array
    offsets: Array

    def cells_meeting(self, boxes: Array) -> tuple[Array, Array]:
        """Each pair of a row of `boxes` and a cell that it touches. The outer cells reach to infinity here."""
        rows, at, found = np.arange(len(boxes)), np.zeros(len(boxes), np.int64), [np.empty((2, 0), np.int64)]
        while len(rows):
            axes, first = self.nodes[at].T
            found.append(np.array([rows, first])[:, axes < 0])
            below = (axes >= 0) & (boxes[rows, 0, axes] <= self.offsets[at])
            above = (axes >= 0) & (boxes[rows, 1, axes] >= self.offsets[at])
            rows, at = np.concatenate([rows[below], rows[above]]), np.concatenate([first[below], first[above] + 1])
        rows, cells = np.hstack(found)
        return rows, cells


def subdivide(walls: Walls, bounds: Array) -> Subdivision:
    """Breadth first, so that running out of cells leaves them all a little large."""
    boxes, held, planes = [bounds], {0: np.arange(len(walls.planes))}, {}
    nodes: list[tuple[int, int]] = []
    cells: list[Array] = []
    for index, box in enumerate(boxes):
        rows, areas = walls.inside(held.pop(index), box)
        plane = walls.best_plane(rows, areas, box) if len(rows) and len(boxes) + 2 < 2 * MAX_CELLS else None
        if plane is None:
            nodes.append((-1, len(cells)))
            cells.append(box)
            continue
        axis, below, above = walls.plane_axes[plane], box.copy(), box.copy()
        below[1, axis] = above[0, axis] = walls.plane_offsets[plane]
        nodes.append((axis, len(boxes)))
        planes[index], held[len(boxes)], held[len(boxes) + 1] = plane, rows, rows
        boxes += [below, above]
    offsets = np.zeros(len(nodes))
    offsets[list(planes)] = walls.plane_offsets[list(planes.values())]
    return Subdivision(
        np.array(cells), *_portals(walls, np.array(cells), set(planes.values())), np.array(nodes), offsets
    )


def _portals(walls: Walls, cells: Array, planes: set[int]) -> tuple[Array, Array, Array]:
    boxes, axes, ends = [], [], []
    for plane in sorted(planes):
        axis, offset, triangles = walls.plane_axes[plane], walls.plane_offsets[plane], walls.in_plane(plane)
        faces, upper_cells = cells[:, :, _ACROSS[axis]], np.flatnonzero(cells[:, 0, axis] == offset)
        for below in np.flatnonzero(cells[:, 1, axis] == offset):
            shared = np.clip(faces[upper_cells], *faces[below])
            meets = (shared[:, 0] < shared[:, 1]).all(axis=1)
            for above, rectangle in zip(upper_cells[meets], shared[meets], strict=True):
                for opening in openings(rectangle, triangles, walls.crack):
                    boxes.append(np.insert(opening, axis, offset, axis=1))
                    axes.append(axis)
                    ends.append((below, above))
    return np.reshape(boxes, (-1, 2, 3)), np.array(axes, np.int32), np.array(ends, np.int32).reshape(-1, 2)

"""Potentially visible sets, after Teller and Sequin, "Visibility Preprocessing for Interactive Walkthroughs"."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..backends import CpuBackend
from ..backends.base import Array, new_table
from ..errors import GpurtError
from ..scene import Camera, Scene
from ..scene.attributes import Guarded
from ..scene.fields import converted, integer, numeric, vector
from ..scene.lens import lens_of
from ..scene.settings import revised
from .instances import boxes_of, flatten_instances
from .stabbing import OBJECT, STAB, HalfSpace, Link
from .subdivision import Walls, subdivide

CRACK = 2.0**-21
"""A gap narrower than this share of the scene's size is closed, and a wall may be as far out of square."""
PADDING = 8.0 * CRACK
"""Boxes grow by this share, which is more than the search rounds by."""
MOST_STEPS = 2**24
"""The budget for one octant of one search.

Past it a flood fill takes over, whose answer is still conservative but larger.
"""


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


class CellGraph(Guarded):
    """The cells that a scene's opaque, axis-aligned walls make, and the portals between them.

    `cells` and `portals` are boxes of shape (n, 2, 3): a lower and an upper corner. `portal_cells` holds the two cells
    that each portal joins. It describes the scene as it was when made.
    """

    _attributes = ("cells", "portals", "portal_cells")

    def __init__(self, scene: Scene) -> None:
        objects = flatten_instances(scene)
        boxes = np.concatenate([np.empty((0, 2, 3)), *map(boxes_of, objects)])
        owners = np.repeat(np.arange(len(objects)), [len(instances.matrices) for instances in objects])
        self._always, is_finite = owners[np.isinf(boxes[:, 0, 0])], np.isfinite(boxes[:, 0, 0])
        boxes, owners = boxes[is_finite], owners[is_finite]
        bounds = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]) if len(boxes) else np.zeros((2, 3))
        self._center, self._size = bounds.mean(axis=0), float(np.ptp(bounds, axis=0).max()) or 1.0
        self._settings, self._object_count, self._cpu = revised(scene.settings), len(objects), CpuBackend()
        opaque = [c.triangles()[c.is_opaque].reshape(-1, 3, 3) for c in objects if c.mesh is not None]
        walls = Walls(np.concatenate([np.empty((0, 3, 3)), *opaque]), CRACK * self._size)
        self._bounds = bounds + np.array([[-0.01], [0.01]]) * self._size  # So there are cells outside the outer walls.
        self._division = subdivide(walls, self._bounds)
        self.cells, self.portals = _frozen(self._division.cells), _frozen(self._division.portals)
        self.portal_cells = _frozen(self._division.portal_cells)
        self._link(boxes, owners)

    def _padded(self, boxes: Array) -> Array:
        padded: Array = boxes + np.array([[-PADDING], [PADDING]]) * self._size
        return padded

    def _scaled(self, boxes: Array) -> Array:
        """Padded, and in the search's space, where the scene's size is 1."""
        scaled: Array = (self._padded(boxes) - self._center) / self._size
        return scaled

    def _link(self, boxes: Array, owners: Array) -> None:
        """List with each cell the parts of objects that are in it, and its portals."""
        rows, homes = self._division.cells_meeting(self._padded(boxes))
        parts = np.clip(boxes[rows], self.cells[homes, :1], self.cells[homes, 1:])
        (below, above), sides = self.portal_cells.T, 2 * self._division.portal_axes
        homes, links = np.concatenate([homes, below, above]), new_table(Link, len(rows) + 2 * len(sides))
        order = np.argsort(homes, kind="stable")
        corners = self._scaled(np.concatenate([parts, self.portals, self.portals]))[order]
        links["lower"], links["upper"] = corners[:, 0], corners[:, 1]
        links["target"] = np.concatenate([owners[rows], above, below])[order]
        links["side"] = np.concatenate([np.full(len(rows), OBJECT), sides + 1, sides])[order]
        self._links, self._firsts = links, np.searchsorted(homes[order], np.arange(len(self.cells) + 1)).astype("i4")

    def cell_at(self, points: ArrayLike) -> Array:
        """The cell that holds each point, or -1 outside them all. A point on a wall gets one of its sides."""
        given = converted("points", lambda value: numeric(value, "an array of numbers"), points)
        if given.shape[-1:] != (3,):
            raise GpurtError(f"points must have shape (..., 3), not {given.shape}")
        flat, found = given.reshape(-1, 3), np.full(given.size // 3, -1, np.int32)
        rows, cells = self._division.cells_meeting(np.stack([flat, flat], axis=1))
        found[rows] = cells
        found[~((flat >= self._bounds[0]) & (flat <= self._bounds[1])).all(axis=1)] = -1
        return found.reshape(given.shape[:-1])

    def visible_from_cell(self, cell: int) -> Array:
        """The sorted ids of the objects that may be seen from anywhere inside a cell."""
        number = converted("cell", integer(0), cell[()] if isinstance(cell, np.ndarray) else cell)
        if number >= len(self.cells):
            raise GpurtError(f"there is no cell {number}: the scene has {len(self.cells)}, numbered from 0")
        return self._search(self.cells[number], np.array([number]), np.empty((0, 3)))

    def visible_from(self, eye: Camera | ArrayLike, size: tuple[int, int] | None = None) -> Array:
        """The sorted ids of the objects that may be seen from a point, or in a camera's picture.

        `size` defaults to the camera's or the scene's.
        """
        if isinstance(eye, Camera):
            size = revised(self._settings, size=size or getattr(eye, "size", None)).size
            starts, normals = _view_of(eye, size, float(np.linalg.norm(self._center - eye.position)) + self._size)
        else:
            starts, normals = converted("eye", vector, eye)[None], np.empty((0, 3))
        source = np.array([starts.min(axis=0), starts.max(axis=0)])
        _, cells = self._division.cells_meeting(self._padded(source)[None])
        if (source[0] < self._bounds[0]).any() or (source[1] > self._bounds[1]).any():
            cells = np.union1d(cells, np.flatnonzero((self.cells == self._bounds).any(axis=(1, 2))))
        return self._search(source, cells, normals)

    def _search(self, source: Array, cells: Array, normals: Array) -> Array:
        """Returns the objects that rays from the box `source` may hit.

        They start in or enter `cells`, and stay in the cone with the inward `normals`.
        """
        lower, upper = self._scaled(source)
        lower, upper = lower - np.abs(lower) * CRACK, upper + np.abs(upper) * CRACK
        cone, seen = new_table(HalfSpace, len(normals)), np.zeros((8, self._object_count), np.int32)
        cone["normal"], cone["offset"] = normals, np.minimum(normals * lower, normals * upper).sum(axis=1)
        reached, queue = np.zeros((2, 8 * len(self.cells)), np.int32)
        self._cpu.run(
            STAB,
            8,
            links=self._links,
            firsts=self._firsts,
            starts=cells.astype(np.int32),
            cone=cone,
            seen=seen,
            reached=reached,
            queue=queue,
            lower=lower,
            upper=upper,
            start_count=len(cells),
            cone_count=len(cone),
            cell_count=len(self.cells),
            object_count=self._object_count,
            most_steps=MOST_STEPS,
        )
        return np.union1d(np.flatnonzero(seen.any(axis=0)), self._always).astype(np.int32)


def _view_of(camera: Camera, size: tuple[int, int], reach: float) -> tuple[Array, Array]:
    """Points around where a camera's rays start, and the inward normals of a cone that holds their directions.

    Nothing in the scene is farther than `reach` from the camera.
    """
    camera.check()
    signs, near = np.array([(-1.0, -1.0), (1.0, -1.0), (1.0, 1.0), (-1.0, 1.0)]), min(camera.near, 2.0 * reach)
    if camera.projection in ("panoramic", "fisheye"):
        return camera.position + np.array([[-near], [near]]), np.empty((0, 3))
    # Two pixels more on each side hold the widest filter's samples.
    pixels = np.column_stack([(signs + 1.0) / 2.0 * size + 2.0 * signs, np.ones(4)])
    plane = pixels @ camera.plane_from_pixel(size).T
    if lens := lens_of(camera.projection, camera.distortion):
        plane = lens.undistorted_bounds(plane)
    film, spread = (plane, np.zeros((4, 2))) if camera.projection == "orthographic" else (np.zeros((4, 2)), plane)
    blur = camera.aperture_radius / camera.focus_distance + 1e-6
    lower, upper = spread.min(axis=0) - blur, spread.max(axis=0) + blur
    headings = np.column_stack([np.where(signs > 0.0, upper, lower), np.ones(4)]) @ camera.axes
    lens = np.where(signs > 0.0, film.max(axis=0), film.min(axis=0)) + signs * camera.aperture_radius
    starts = camera.position + lens @ camera.axes[:2]
    normals = np.cross(headings, np.roll(headings, 1, axis=0))
    normals *= np.sign(normals @ headings.sum(axis=0))[:, None] / np.linalg.norm(normals, axis=1, keepdims=True)
    return np.vstack([starts, starts + near * headings]), np.vstack([normals, np.linalg.inv(camera.axes)[:, 2]])

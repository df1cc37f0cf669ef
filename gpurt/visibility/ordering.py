"""Faces in back-to-front order, after Fuchs, Kedem and Naylor, "On Visible Surface Generation by A Priori Tree
Structures".

The top of the tree comes from the builder of the `bsp` accelerator. For ray tracing, a leaf may hold several faces and
a face may be on both sides of a plane. An ordering allows neither, so here faces are cut, and leaves are divided
further by their own faces' planes until each fragment lies in the plane of a node.
"""

from __future__ import annotations

from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..accel.study.partition import items_of
from ..accel.study.planes import split_by_planes
from ..backends import CpuBackend
from ..backends.base import Array
from ..errors import GpurtError, warn
from ..kernels.layout.structures import LEAF
from ..queries.rows import Rows
from ..scene import Scene
from ..scene.attributes import Guarded
from ..scene.fields import converted, vector
from ..tables.inventory import describe
from .instances import flatten_instances

THICKNESS = 2.0**-22
"""A corner within this share of the scene's size from a plane lies in it."""
LEAF_FACES = 16
MAX_FRAGMENTS, MAX_WORK = 2**22, 2**26
"""The work is the corners that are compared with a plane, and `_LEVEL_WORK` more for each level."""
_LEVEL_WORK = 2**12


@dataclass(frozen=True)
class Fragments(Rows):
    """Triangles that together make up the scene's faces. `corners` is (n, 3, 3), and the ids are those of hits."""

    corners: Array
    object_id: Array
    instance_id: Array
    face_id: Array

    _own_axes = MappingProxyType({"corners": 2})


class _Polygons(NamedTuple):
    """Convex polygons: `counts` of `points` for each in turn, the face that it is part of, and the node it is at."""

    points: Array
    counts: Array
    faces: Array
    nodes: Array

    @property
    def starts(self) -> Array:
        starts: Array = np.cumsum(self.counts) - self.counts
        return starts

    def only(self, chosen: Array) -> _Polygons:
        return _Polygons(self.points[np.repeat(chosen, self.counts)], *(column[chosen] for column in self[1:]))

    def above(self, heights: Array) -> _Polygons:
        """The parts where the height, which is given for each point, is not negative."""
        starts, following = self.starts, np.arange(1, len(self.points) + 1)
        following[starts + self.counts - 1] = starts
        crosses = heights * heights[following] < 0.0
        along = heights / np.where(crosses, heights - heights[following], 1.0)
        crossings = self.points + (self.points[following] - self.points) * along[:, None]
        kept = np.column_stack([heights >= 0.0, crosses])
        points = np.stack([self.points, crossings], axis=1)[kept]
        return self._replace(points=points, counts=np.add.reduceat(kept.sum(axis=1), starts))

    def fans(self) -> tuple[Array, Array]:
        """Triangles, and the polygon that each comes from."""
        owners = np.repeat(np.arange(len(self.counts)), self.counts - 2)
        second = np.arange(len(owners)) + 2 * owners + 1
        return self.points[np.column_stack([self.starts[owners], second, second + 1])], owners


def _joined(parts: list[_Polygons]) -> _Polygons:
    return _Polygons(*map(np.concatenate, zip(*parts, strict=True)))


class _Level(NamedTuple):
    """The nodes at one depth. For each node of the next, `slots` has twice its parent's row, plus 1 if above."""

    planes: Array
    slots: Array


def _faces_of(scene: Scene) -> tuple[Array, Array]:
    """Each face that has an area, and its three ids."""
    corners, ids, skipped = [np.empty((0, 3, 3))], [np.empty((0, 3), np.int64)], []
    for instances in flatten_instances(scene):
        if instances.mesh is None:
            skipped.append(instances.node)
            continue
        faces = np.arange(len(instances.mesh.faces)) if instances.mesh.face_ids is None else instances.mesh.face_ids
        corners.append(instances.triangles().reshape(-1, 3, 3))
        ids.append(
            np.stack(np.broadcast_arrays(instances.object_id, instances.instance_ids[:, None], faces), -1).reshape(
                -1, 3
            )
        )
    if skipped:
        others = f" and {len(skipped) - 1} more exact shapes" * (len(skipped) > 1)
        warn(f"a BspTree orders only meshes, so it leaves out {describe(skipped[0])}{others}")
    triangles = np.concatenate(corners)
    has_area = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]).any(axis=1)
    return triangles[has_area], np.concatenate(ids)[has_area]


class BspTree(Guarded):
    """A scene's meshes, cut so that they can be put in order from any eye without comparing them again."""

    def __init__(self, scene: Scene) -> None:
        triangles, ids = _faces_of(scene)
        self._levels: list[_Level] = []
        self._center, self._nodes = np.zeros(3), np.empty(0, np.int64)
        if len(triangles):
            self._center = (triangles.min(axis=(0, 1)) + triangles.max(axis=(0, 1))) / 2.0
            polygons = self._grow(triangles - self._center)
            corners, owners = polygons.fans()
            ids = ids[polygons.faces[owners]]
            order = np.lexsort(-ids.T[::-1])  # Of faces that coincide, the one that a ray reports is drawn last.
            triangles, ids, self._nodes = corners[order] + self._center, ids[order], polygons.nodes[owners[order]]
        self._corners, self._ids = triangles, ids

    def _grow(self, triangles: Array) -> _Polygons:
        """Add the levels. Returns the fragments, with their nodes numbered through all the levels."""
        branches, _ = split_by_planes(CpuBackend(), items_of(triangles.astype(np.float32)), True, LEAF_FACES)
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        areas = np.linalg.norm(normals, axis=1)
        normals /= np.maximum(areas, 1e-300)[:, None]
        face_planes = np.column_stack([normals, -np.einsum("ij,ij->i", normals, triangles[:, 0])])
        by_area, count, thickness = np.argsort(areas), len(triangles), np.abs(triangles).max() * THICKNESS
        ranks = np.argsort(by_area)
        active = _Polygons(triangles.reshape(-1, 3), np.full(count, 3), np.arange(count), np.zeros(count, np.int64))
        rows, settled, first_node, work = np.zeros(1, np.int64), [], 0, 0
        while len(rows):
            is_given, largest = branches["axis"][rows] != LEAF, np.zeros(len(rows), np.int64)
            np.maximum.at(largest, active.nodes, ranks[active.faces])
            given = np.column_stack([branches["normal"][rows], -branches["offset"][rows]])
            planes = np.where(is_given[:, None], given, face_planes[by_area[largest]])
            is_chosen = ~is_given[active.nodes] & (ranks[active.faces] == largest[active.nodes])
            lying, active, added = _divide(active, planes, is_chosen, thickness)
            settled.append(lying._replace(nodes=lying.nodes + first_node))
            slots, nodes = np.unique(active.nodes, return_inverse=True)
            self._levels.append(_Level(planes, slots))
            active, first_node, parents = active._replace(nodes=nodes), first_node + len(rows), rows[slots >> 1]
            rows = np.where(is_given[slots >> 1], branches["first"][parents] + (slots & 1), parents)
            count, work = count + added, work + len(active.points) + _LEVEL_WORK
            if count > MAX_FRAGMENTS or work > MAX_WORK:
                raise GpurtError(
                    f"the scene's {len(triangles):,} faces are too many or too tangled to put in order "
                    f"(given up at {count:,} fragments); give BspTree a simpler scene"
                )
        return _joined(settled)

    def back_to_front(self, eye: ArrayLike) -> Fragments:
        """All the fragments, so that none hides any that comes after it from `eye`."""
        point = np.append(converted("eye", vector, eye) - self._center, 1.0)
        sizes, below = [], np.empty(0, np.int64)
        for planes, slots in reversed(self._levels):
            children = np.zeros((len(planes), 2), np.int64)
            children.flat[slots] = below
            sizes.append(children)
            below = children.sum(axis=1) + 1
        places, starts = [np.empty(0, np.int64)], np.zeros(1, np.int64)
        for (planes, slots), children in zip(self._levels, reversed(sizes), strict=True):
            far_side = (planes @ point < 0.0).astype(np.int64)
            places.append(starts + children[np.arange(len(planes)), far_side])
            starts = np.where((slots & 1) == far_side[slots >> 1], starts[slots >> 1], places[-1][slots >> 1] + 1)
        order = np.argsort(np.concatenate(places)[self._nodes], kind="stable")
        objects, instances, faces = self._ids[order].T
        return Fragments(self._corners[order], objects.astype(np.int32), instances.copy(), faces.astype(np.int32))


def _divide(polygons: _Polygons, planes: Array, is_chosen: Array, thickness: float) -> tuple[_Polygons, _Polygons, int]:
    """Those that lie in their nodes' planes; the rest, at 2 * node + side; and how many of them were cut in two."""
    own = np.repeat(planes[polygons.nodes], polygons.counts, axis=0)
    heights = np.einsum("ij,ij->i", own[:, :3], polygons.points) + own[:, 3]
    heights[(np.abs(heights) <= thickness) | np.repeat(is_chosen, polygons.counts)] = 0.0
    is_below = np.minimum.reduceat(heights, polygons.starts) < 0.0
    is_above = np.maximum.reduceat(heights, polygons.starts) > 0.0
    is_cut = is_below & is_above
    parts = [polygons._replace(nodes=2 * polygons.nodes + is_above).only(is_below ^ is_above)]
    if is_cut.any():
        cut, heights = polygons.only(is_cut), heights[np.repeat(is_cut, polygons.counts)]
        parts += [cut.above(heights * sign)._replace(nodes=2 * cut.nodes + (sign > 0)) for sign in (-1, 1)]
    return polygons.only(~(is_below | is_above)), _joined(parts), int(is_cut.sum())

"""Builds the trees over which winding numbers are summed: a binary BVH with the moments of the surface in each node.

Moments are kept as (3, 4, 4) arrays in float64. Entry (i, j, k) is the integral over the surface of n_i p_j p_k, where
n is the normal and p the homogeneous point (x, y, z, 1). So one matrix product moves all three orders at once.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array, new_table
from ..backends.pool import Pool
from ..kernels.layout.geometry import Triangle
from ..kernels.layout.solids import END, WindingInstance, WindingNode
from .sah import Leaves, build_sah
from .scene_bvh import box_items, least_depth

_TRIANGLE_LEAVES, _INSTANCE_LEAVES = Leaves(8, 3, 1.0), Leaves(1, 0, 1.0)
_LEAVES_AT_ONCE = 4096
"""This bounds the temporary arrays, and keeps them in the cache."""
_POWERS = {"area": (3, 3), "x": (0, 3), "y": (1, 3), "z": (2, 3)}
_POWERS |= {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}


class Clusters(NamedTuple):
    """Pieces of surface, with a row for each in every field. Each lies within `radius` of `center`."""

    center: Array
    radius: Array
    moments: Array  # About `center`.


class Root(NamedTuple):
    """A built tree: its first node, and all of its surface as one cluster."""

    row: int
    whole: Clusters


def _moved(moments: Array, linear: Array | None, offsets: Array) -> Array:
    """The moments with each point p taken to `linear` p + `offsets`, and the normals left as they are."""
    matrices = np.tile(np.eye(4), (len(moments), 1, 1, 1))
    matrices[:, 0, :3, 3] = offsets
    if linear is not None:
        matrices[:, 0, :3, :3] = linear
    moved: Array = matrices @ moments @ matrices.swapaxes(2, 3)
    return moved


def _triangle_clusters(corners: Array, is_used: Array, centers: Array) -> Clusters:
    """`corners` is (leaves, slots, 3, 3), and `is_used` says which slots hold a triangle."""
    points = np.ones((*corners.shape[:2], 4, 4))
    offsets = points[:, :, :3, :3] = corners - centers[:, None, None]
    areas = np.cross(offsets[:, :, 1] - offsets[:, :, 0], offsets[:, :, 2] - offsets[:, :, 0]) * is_used[..., None] / 2
    # Over a triangle, the mean of p p' is that product summed over the corners and over their sum, divided by 12.
    points[:, :, 3] = points[:, :, 0] + points[:, :, 1] + points[:, :, 2]
    means = (points.swapaxes(2, 3) @ points).reshape(*is_used.shape, 16) / 12.0
    radii = np.sqrt(np.einsum("lsci,lsci->lsc", offsets, offsets).max(axis=(1, 2)))
    return Clusters(centers, radii, (areas.swapaxes(1, 2) @ means).reshape(-1, 3, 4, 4))


def _levels(branches: Array) -> list[Array]:
    """The rows of the branches at each depth, from the root down. Siblings are neighbours."""
    levels, rows = [], np.zeros(1, np.int64)
    while len(rows):
        levels.append(rows)
        rows = (branches["first"][rows[branches["count"][rows] == 0], None] + np.arange(2)).reshape(-1)
    return levels


class WindingTrees:
    """The tables of a `WindingTree`, to which trees are added from the innermost out."""

    def __init__(self, cpu: CpuBackend) -> None:
        self._cpu = cpu
        self.nodes, self.triangles, self.instances = Pool(WindingNode), Pool(Triangle), Pool(WindingInstance)

    def add_triangles(self, corners: Array) -> Root:
        """`corners` is (n, 3, 3), with n above 0."""
        a, b, c = corners.swapaxes(0, 1)
        lower, upper = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        branches, order = self._split(lower, upper, _TRIANGLE_LEAVES)
        corners, first_row = corners[order], self.triangles.take(len(order))
        rows = self.triangles.rows[first_row:]
        rows["a"], rows["b"], rows["c"] = corners.swapaxes(0, 1)

        def leaves(first: Array, count: Array, centers: Array) -> tuple[Clusters, Array]:
            rows["last"][first + count - 1], slots = 1, np.arange(count.max())
            held = corners[first[:, None] + np.minimum(slots, count[:, None] - 1)]
            return _triangle_clusters(held, slots < count[:, None], centers), ~(2 * (first_row + first))

        return self._add_nodes(branches, leaves)

    def add_instances(self, roots: list[Root], matrices: Array) -> Root:
        """A tree over other trees, each placed by its 4 x 4 matrix."""
        own = Clusters(*map(np.concatenate, zip(*(root.whole for root in roots), strict=True)))
        linear, origins = matrices[:, :3, :3], matrices[:, :3, 3]
        inverse, volume, stretch = (
            np.linalg.inv(linear),
            np.abs(np.linalg.det(linear)),
            np.linalg.norm(linear, 2, (1, 2)),
        )
        first_row = self.instances.take(len(roots))
        rows = self.instances.rows[first_row:]
        rows["root"], rows["determinant"], rows["high"] = [root.row for root in roots], volume / stretch**3, origins
        rows["low"] = origins - rows["high"]
        for column, axis in enumerate("xyz"):
            rows[axis], rows[f"inverse_{axis}"] = linear[:, :, column] / stretch[:, None], inverse[:, :, column]
        middles, radii = np.einsum("nij,nj->ni", linear, own.center) + origins, own.radius * stretch
        # Normals, with their areas, transform by the inverse transpose times the change of volume.
        turned = np.einsum("nli,nljk->nijk", inverse * volume[:, None, None], own.moments)
        branches, order = self._split(middles - radii[:, None], middles + radii[:, None], _INSTANCE_LEAVES)

        def leaves(first: Array, count: Array, centers: Array) -> tuple[Clusters, Array]:
            held = order[first]
            offsets = middles[held] - centers
            reach = radii[held] + np.linalg.norm(offsets, axis=1)
            return Clusters(centers, reach, _moved(turned[held], linear[held], offsets)), ~(2 * (first_row + held) + 1)

        return self._add_nodes(branches, leaves)

    def _split(self, lower: Array, upper: Array, leaves: Leaves) -> tuple[Array, Array]:
        """The branches of a binary tree over these boxes, and the order in which its leaves hold them."""
        items = box_items(lower, upper)
        return build_sah(self._cpu, items, leaves, least_depth(len(items)) + 8), items["first"]

    def _add_nodes(self, branches: Array, leaves: Callable[[Array, Array, Array], tuple[Clusters, Array]]) -> Root:
        """`leaves` takes leaves' first items, counts and centres, and returns their clusters and their `child`."""
        levels = _levels(branches)
        boxes, starts = branches[np.concatenate(levels)], np.cumsum([0, *map(len, levels)])
        nodes, first_row = new_table(WindingNode, len(boxes)), self.nodes.count
        nodes["center"] = 0.5 * boxes["lower"] - 0.5 * boxes["minus_upper"]
        every = Clusters(nodes["center"].astype(np.float64), np.empty(len(nodes)), np.empty((len(nodes), 3, 4, 4)))
        outer, inner = np.flatnonzero(boxes["count"]), np.flatnonzero(boxes["count"] == 0)
        for rows in np.split(outer, range(_LEAVES_AT_ONCE, len(outer), _LEAVES_AT_ONCE)):
            clusters, nodes["child"][rows] = leaves(boxes["first"][rows], boxes["count"][rows], every.center[rows])
            every.radius[rows], every.moments[rows] = clusters.radius, clusters.moments
        nodes["child"][inner], nodes["next"][0] = first_row + 1 + 2 * np.arange(len(inner)), END
        families = list(
            zip(np.split(inner, np.searchsorted(inner, starts[1:-2])), starts[1:], starts[2:], strict=False)
        )
        for parents, start, stop in families:
            nodes["next"][start:stop:2] = first_row + np.arange(start + 1, stop, 2)
            nodes["next"][start + 1 : stop : 2] = nodes["next"][parents]
        half_diagonals = np.linalg.norm(boxes["lower"].astype(np.float64) + boxes["minus_upper"], axis=1) / 2.0
        for parents, start, stop in reversed(families):
            offsets = every.center[start:stop] - every.center[parents].repeat(2, axis=0)
            reach = every.radius[start:stop] + np.linalg.norm(offsets, axis=1)
            moments = _moved(every.moments[start:stop], None, offsets)
            every.radius[parents] = np.minimum(half_diagonals[parents], np.maximum(reach[::2], reach[1::2]))
            every.moments[parents] = moments[::2] + moments[1::2]
        radii = nodes["radius"] = np.maximum(every.radius, 1e-18)  # Its square must not underflow.
        for name, (j, k) in _POWERS.items():
            nodes[name] = every.moments[:, :, j, k] / radii[:, None] ** (2 + (j < 3) + (k < 3))
        self.nodes.append_bytes(nodes)
        return Root(first_row, Clusters(*(column[:1].copy() for column in every)))

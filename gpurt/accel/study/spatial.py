"""Grids, octrees, kd-trees and BSP trees in place of a scene's BLAS and TLAS, for the `study` kernels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...backends import CpuBackend
from ...backends.base import Array, new_table
from ...backends.pool import Pool
from ...kernels.lang import Buffer, Kernel, Record, device
from ...kernels.layout.geometry import Block, Triangle
from ...kernels.layout.structures import END, Accelerator, Structure
from ..scene_bvh import UNBOUNDED, SceneBvh, Tree, Triangles
from ..triangles import Source, corners_of, name_triangle
from .partition import NO_PARTITION, Items, Partition, items_of


class Method(NamedTuple):
    """A traversal, and the builder of what it walks. Without a builder, every ray tests everything."""

    kind: Accelerator
    divide: Callable[[CpuBackend, Items], Partition] | None


class _StoreJob(Record):
    source: Source
    triangles: Buffer[Triangle]


@device
def _store_triangle(job: _StoreJob, item: int) -> None:
    owner, face = name_triangle(job.source, item)
    triangle = job.triangles[item]
    triangle.a, triangle.b, triangle.c = corners_of(job.source, owner, face)
    triangle.object, triangle.face, triangle.last = owner, face, 1


STORE_TRIANGLES = Kernel("study-triangles", _store_triangle, _StoreJob)


class SpatialSubdivision(SceneBvh):
    """Here a `Tree`'s nodes are rows of `World.structures`, and its leaves are rows of `World.triangles`.

    A group's merged triangles get no structure of their own, because a ray would enter it again from every outer cell
    that it overlaps. Their `root` is only a key, by which `build_tlas` finds them and subdivides them together with the
    instances.
    """

    is_study = True

    def __init__(self, cpu: CpuBackend, method: Method) -> None:
        self._host, self._divide, self.kind = cpu, method.divide, method.kind
        self._structures, self._triangles = Pool(Block), Pool(Triangle)
        self._triangles.take(1)  # Leaf 0 is the empty one.
        self._merged: dict[int, Tree] = {}
        self.pools = {"structures": self._structures, "triangles": self._triangles}

    def build_blas(self, triangles: Triangles) -> Tree:
        if not triangles.size:
            return Tree()
        tree = Tree(first_leaf=self._triangles.take(triangles.size), leaf_count=triangles.size)
        if triangles.owners is not None:
            tree.root = tree.first_leaf
            self._merged[tree.root] = tree
        self.refit(tree, triangles)
        return tree

    def refit(self, tree: Tree, triangles: Triangles) -> None:
        """A division of space cannot follow moved vertices, so it is built again."""
        if not tree.leaf_count:
            return
        rows = self._triangles.rows[tree.first_leaf :]
        self._host.run(STORE_TRIANGLES, tree.leaf_count, parallel=False, source=triangles.record(), triangles=rows)
        self._triangles.touch(tree.first_leaf, tree.leaf_count)
        if triangles.owners is None:
            self._build_tlas(tree, [tree], np.empty((0, 3)), np.empty((0, 3)), np.empty(0, np.int32))

    def build_tlas(self, lower: Array, upper: Array, children: Array, instead_of: Tree | None = None) -> Tree:
        if not len(children):
            return Tree()
        tree, is_placed = instead_of or Tree(), children < 0
        merged = [self._merged[root] for root in children[~is_placed].tolist()]
        self._build_tlas(tree, merged, lower[is_placed], upper[is_placed], children[is_placed])
        return tree

    def _build_tlas(self, tree: Tree, meshes: list[Tree], lower: Array, upper: Array, placed: Array) -> None:
        rows = np.concatenate([np.arange(0), *(mesh.first_leaf + np.arange(mesh.leaf_count) for mesh in meshes)])
        is_loose = ((lower <= -UNBOUNDED) & (upper >= UNBOUNDED)).any(axis=1)
        named, loose = np.concatenate([~(2 * rows), placed[~is_loose]]), placed[is_loose]
        header, partition = new_table(Structure, 1), NO_PARTITION
        if self._divide is None:
            loose = np.concatenate([named, loose])
        elif len(named):
            corners = np.stack([self._triangles.rows[name][rows] for name in "abc"], axis=1)
            items = items_of(corners, lower[~is_loose], upper[~is_loose])
            partition = self._divide(self._host, items)
            (header["lower"], header["upper"]), header["margin"] = items.bounds, items.pieces["margin"].max()
        runs = np.concatenate([np.append(END, named)[partition.runs], loose, [END]]).astype(np.int32)
        header["node_count"], header["loose"] = len(partition.nodes), len(partition.runs)
        header["cells"] = (header.nbytes + partition.nodes.nbytes) // 4
        header["runs"] = header["cells"] + len(partition.cells)
        self._write(tree, [header, partition.nodes, partition.cells, runs])

    def _write(self, tree: Tree, parts: list[Any]) -> None:
        """In the tree's old rows if they are enough. One that has outgrown them gets room to double."""
        raw = np.concatenate([part.view(np.uint8) for part in parts])
        count = -(-len(raw) // self._structures.rows.itemsize)
        if count > tree.node_count:
            tree.node_count = count * (2 if tree.node_count else 1)
            tree.root = tree.first_node = self._structures.take(tree.node_count)
        self._structures.rows[tree.first_node :].view(np.uint8)[: len(raw)] = raw
        self._structures.touch(tree.first_node, count)

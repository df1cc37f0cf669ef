"""A scene's BVH: a BLAS for each mesh, and a TLAS for the scene and for each group, all in one node layout."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend, CpuBackend, Memory
from ..backends.base import Array, new_table
from ..backends.pool import Pool
from ..kernels.lang import Flag, dtype_of
from ..kernels.layout.geometry import EMPTY_LEAF, Block
from .binary import Box
from .collapse import choose_collapse
from .flatten import Part
from .node_layouts import LAYOUT_BUILDERS
from .presplit import MAX_EXTRA_REFERENCES, MIN_PRESPLIT_TRIANGLES, presplit_triangles
from .sah import Leaves, build_sah
from .triangles import BOX_TRIANGLES, Source

UNBOUNDED = 1e15
"""A box that reaches this far to both sides stands for a shape without bounds."""
_ONE_A_LEAF = Leaves(1, 0, 1.0)
_MIN_PARALLEL_ITEMS = 16384
"""A tree of more items is flattened in parts, on all the threads."""


class Triangles(NamedTuple):
    """`size` rows of the scene's faces from `first_face`, as `triangles.Source` describes them."""

    vertices: Pool
    faces: Pool
    objects: Pool
    first_face: int
    size: int
    owner: int
    owners: Array | None

    def record(self) -> Array:
        tables = (self.vertices.rows, self.faces.rows, self.objects.rows, self.owners)
        addresses = [0 if table is None else table.ctypes.data for table in tables]
        return np.array((*addresses, self.first_face, self.owner, self.owners is not None), dtype_of(Source))

    def record_on(self, backend: Backend) -> Array:
        """`record` with the backend's tables, for a single mesh."""
        assert self.owners is None
        addresses = [pool.send(backend).address for pool in (self.vertices, self.faces, self.objects)]
        return np.array((*addresses, 0, self.first_face, self.owner, False), dtype_of(Source))


@dataclass
class Tree:
    """A built BLAS or TLAS, and the rows that it owns. `root` is the child index at which traversal enters it."""

    root: int = EMPTY_LEAF
    first_node: int = 0
    node_count: int = 0
    first_leaf: int = 0
    leaf_count: int = 0
    levels: list[Array] | None = None
    """The rows of the nodes at each depth, deepest first. They are found for the first refit."""
    order: Memory | None = None
    """`levels` end to end, on the GPU that refits the tree."""


def least_depth(count: int) -> int:
    return max(0, count - 1).bit_length()


def box_items(lower: Array, upper: Array) -> Array:
    """Converts float64 boxes to a builder's float32 items, padded so that rounding cannot shrink them.

    An axis without bounds adds no padding to the others, so the box of a floor stays thin.
    """
    sizes = np.maximum(-lower, upper)
    is_bounded = (lower > -UNBOUNDED) | (upper < UNBOUNDED)
    pad = np.maximum(sizes, (sizes * is_bounded).max(axis=1, keepdims=True)) * 2.0**-20 + 1e-30
    items = new_table(Box, len(lower))
    items["lower"], items["minus_upper"], items["first"] = lower - pad, -upper - pad, np.arange(len(lower))
    return items


class SceneBvh:
    """Builds and stores a scene's trees. Each is at most `slack` levels deeper than a balanced tree over its items."""

    kind = 0
    """`World.accelerator`."""
    is_study = False
    """Whether kernels need `ALL_ACCELERATORS` to traverse it."""
    is_thorough = False
    """Whether each BLAS gets spatial splits and reinsertion."""

    @property
    def presplits(self) -> bool:
        """Only the default builder pre-splits, so that the classical builders are measured as published."""
        return type(self).build is SceneBvh.build

    def __init__(self, cpu: CpuBackend, node_layout: Flag, slack: int, thorough: bool = False) -> None:
        self._cpu, self._slack, self.is_thorough = cpu, slack, thorough
        layout = self._layout = LAYOUT_BUILDERS[node_layout]
        self._nodes, self._leaves = Pool(layout.node), Pool(layout.leaf_table.record if layout.leaf_table else Block)
        self.pools = {layout.node_table: self._nodes}
        if layout.leaf_table:
            self.pools[layout.leaf_table.name] = self._leaves
            self._leaves.take(1)  # Leaf 0 is the empty one.
            for name, value in layout.leaf_table.empty.items():
                self._leaves.rows[name] = value

    def build(self, items: Array, leaves: Leaves, depth: int) -> Array:
        """The branches of a binary tree of `binary.Box`, at most `depth` deep. It may reorder `items` in place."""
        return build_sah(self._cpu, items, leaves, depth)

    def build_blas(self, triangles: Triangles) -> Tree:
        if not triangles.size:
            return Tree()
        source, leaves, depth = triangles.record(), self._layout.leaves, least_depth(triangles.size) + self._slack
        trees = []
        if self.is_thorough:
            from .thorough import build_thorough  # A small job does not pay for importing it.

            trees.append(build_thorough(self._cpu, source, self._boxes_of(triangles, False), leaves, depth))
        # The thorough tree is the better binary one. But a wide node holds a room's walls more cheaply whole than in
        # pieces, so there the quick tree competes with it.
        if not self.is_thorough or self._layout.children > 2:
            items = self._boxes_of(triangles, self.presplits)
            trees.append((self.build(items, leaves, depth), items))
        if len(trees) > 1:
            trees.sort(key=lambda tree: self._collapse(tree[0], tree[1], source)[1])
        return self._flatten(*trees[0], None, source=source)

    def _collapse(self, branches: Array, items: Array, source: Array | None) -> tuple[Array, float]:
        """`source` is None for a TLAS."""
        pair_source, is_shared = None if self._layout.leaf_table else source, len(items) > _MIN_PARALLEL_ITEMS
        return choose_collapse(self._cpu, branches, items, self._layout.leaf_cost, pair_source, is_shared)

    def _boxes_of(self, triangles: Triangles, presplits: bool) -> Array:
        count, source = triangles.size, triangles.record()
        may_presplit = presplits and self._slack > 0 and count >= MIN_PRESPLIT_TRIANGLES
        rows = self._cpu.empty(Box, count + int(count * MAX_EXTRA_REFERENCES) * may_presplit).owner
        areas, wastes = np.empty((2, count), np.float32)
        self._cpu.run(
            BOX_TRIANGLES, count, parallel=count > 32768, source=source, items=rows, areas=areas, wastes=wastes
        )
        return presplit_triangles(self._cpu, source, rows, count, areas, wastes) if may_presplit else np.asarray(rows)

    def levels_of(self, tree: Tree) -> list[Array]:
        if tree.levels is None:
            rows, tree.levels = np.array([tree.root]), []
            while len(rows := rows[rows >= 0].astype(np.int32)):
                tree.levels.insert(0, rows)
                rows = self._layout.child_rows(self._nodes.rows[rows])
        return tree.levels

    def refit(self, tree: Tree, triangles: Triangles) -> None:
        """Updates the boxes after vertices have moved, keeping the tree's topology."""
        fields = self._rows(tree) | {"source": triangles.record()}
        if self._layout.leaf_table:
            self._cpu.run(self._layout.leaf_table.fill, tree.leaf_count, tree.leaf_count > 4096, **fields)
        for rows in self.levels_of(tree):
            self._cpu.run(self._layout.refit, len(rows), len(rows) > 2048, order=rows, **fields)
        self._leaves.touch(tree.first_leaf, tree.leaf_count)
        self._nodes.touch(tree.first_node, tree.node_count)

    def order_on(self, backend: Backend, tree: Tree) -> Memory:
        if tree.order is None:
            tree.order = backend.upload(np.concatenate([np.empty(0, np.int32), *self.levels_of(tree)]))
        return tree.order

    def refit_on(self, backend: Backend, tree: Tree, triangles: Triangles) -> None:
        """`refit` the backend's copy of a single mesh's tree, from the backend's copy of the vertices.

        The host's copy keeps its old boxes and corners, until `refit` rewrites them all.
        """
        fields: dict[str, Any] = {"source": triangles.record_on(backend), "nodes": self._nodes.lend(backend)}
        if self._layout.leaf_table:
            fields |= {"leaves": self._leaves.lend(backend), "first_leaf": tree.first_leaf}
            backend.launch_with(self._layout.leaf_table.fill, tree.leaf_count, **fields)
        order, start = self.order_on(backend, tree), 0
        for rows in self.levels_of(tree):
            backend.launch_with(self._layout.refit, len(rows), order=order, start=start, **fields)
            start += len(rows)

    def build_tlas(self, lower: Array, upper: Array, children: Array, instead_of: Tree | None = None) -> Tree:
        """Builds a TLAS over instances and other trees' roots.

        It reuses the rows of `instead_of` if they are enough.
        """
        if not len(children):
            return Tree()
        items, children = box_items(lower, upper), np.ascontiguousarray(children, np.int32)
        branches = self.build(items, _ONE_A_LEAF, least_depth(len(items)) + self._slack)
        return self._flatten(branches, items, instead_of, children=children, has_children=1)

    def _flatten(self, branches: Array, items: Array, old: Tree | None, **fields: Any) -> Tree:
        """Writes a binary tree in the node layout."""
        is_shared = len(items) > _MIN_PARALLEL_ITEMS
        fields |= {"branches": branches, "items": items}
        if self._layout.children > 2:
            fields["slot_splits"], _ = self._collapse(branches, items, fields.get("source"))
        top, below = new_table(Part, 1), new_table(Part, self._layout.children**self._layout.top_levels * is_shared)

        def flatten(**more: Any) -> Array:
            """Returns the parts below the top."""
            flat, levels = self._layout.flatten, self._layout.top_levels * is_shared
            self._cpu.run(flat, 1, False, parts=top, below=below, levels=levels, **fields, **more)
            if count := int(top["parts_below"][0]):
                self._cpu.run(flat, count, parts=below, **fields, **more)
            return below[:count]

        parts = flatten()
        nodes, leaves_taken = (np.cumsum(np.append(top[name], parts[name])) for name in ("next_node", "next_leaf"))
        node_count, leaf_count = int(nodes[-1]), int(leaves_taken[-1])
        if old and node_count <= old.node_count:
            tree = old
        else:
            # A tree that has been rebuilt once is likely to be again, so it gets room for another topology.
            room = node_count * (2 if old else 1)
            tree = Tree(0, self._nodes.take(room), room, self._leaves.take(leaf_count), leaf_count)
        top[0] = 0, 0, tree.first_node, tree.first_leaf, 0
        parts["next_node"], parts["next_leaf"] = tree.first_node + nodes[:-1], tree.first_leaf + leaves_taken[:-1]
        flatten(write=1, **self._rows(tree))
        self._nodes.touch(tree.first_node, node_count)
        tree.root = int(top["node"][0])
        return tree

    def _rows(self, tree: Tree) -> dict[str, Any]:
        return {"nodes": self._nodes.rows, "leaves": self._leaves.rows, "first_leaf": tree.first_leaf}

"""The winding tree of some of a scene's objects. It follows the scene's instances, so a mesh is stored once."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ..accel.winding_tree import Root, WindingTrees
from ..backends.base import Array, new_table
from ..kernels.layout.solids import END, WindingTree
from ..scene import Group, Node
from .open_shapes import open_shape_corners
from .world import SceneTables


def _matrices(instances: Array) -> Array:
    matrices = np.tile(np.eye(4), (len(instances), 1, 1))
    matrices[:, :3, :3] = np.stack([instances[axis] for axis in "xyz"], axis=-1)
    matrices[:, :3, 3] = instances["high"].astype(np.float64) + instances["low"]
    return matrices


class WindingTables:
    """`is_chosen` has a bool for each object. It is good until a shape changes or the tables are built again.

    Everything is read from the tables and not from the scene, which may have changed since.
    """

    def __init__(self, tables: SceneTables, is_chosen: Array) -> None:
        self._is_chosen, self._trees = is_chosen, WindingTrees(tables.cpu)
        self._surfaces: dict[Hashable, Root | None] = {}
        self._surface_nodes: int | None = None

    def place(self, tables: SceneTables) -> Array:
        """Builds the trees of the groups as they are now placed, and returns a `WindingTree` record.

        The trees of the surfaces are built the first time, and kept. Earlier records must no longer be used.
        """
        trees, members = self._trees, tables.inventory.members
        if self._surface_nodes is None:
            for group in members:
                self._add_surfaces(tables, group)
            self._surface_nodes = trees.nodes.count
        trees.nodes.count, trees.instances.count = self._surface_nodes, 0
        root, record = self._add_group(tables, tables.scene, 0, {}), new_table(WindingTree, 1)
        for name in ("nodes", "triangles", "instances"):
            record[name] = getattr(trees, name).send(tables.backend).address
        record["root"] = END if root is None else root.row
        return record

    def _chosen(self, tables: SceneTables, group: Group) -> list[tuple[Node, int]]:
        """The group's chosen objects, each with the row of its instance, or -1 if it was merged."""
        ids, rows = tables.inventory.object_ids, tables.geometry.pools["objects"].rows["instance"]
        return [(n, int(rows[ids[n]])) for n in tables.inventory.members[group].shapes if self._is_chosen[ids[n]]]

    @staticmethod
    def _key(tables: SceneTables, node: Node) -> Hashable:
        """The same for the objects that share a mesh or an exact shape."""
        return tables.inventory.meshes[node] or tables.inventory.held[node][0]

    def _add_surfaces(self, tables: SceneTables, group: Group) -> None:
        """A tree for each instanced surface, and one for all the meshes that the group has merged."""
        geometry, merged = tables.geometry, [np.empty((0, 3, 3), np.float32)]
        for node, row in self._chosen(tables, group):
            if row < 0:
                handedness = geometry.pools["objects"].rows["handedness"][tables.inventory.object_ids[node]]
                merged.append(geometry.corners(group, node)[:, :: int(handedness)])
            elif (key := self._key(tables, node)) in self._surfaces:
                continue
            elif tables.inventory.meshes[node]:
                self._add_surface(key, geometry.corners(group, node))
            else:
                instance = geometry.pools["instances"].rows[row]
                record = geometry.pools["shapes"].rows[instance["content"] :]
                self._add_surface(key, open_shape_corners(instance["kind"], record))
        self._add_surface(group, np.concatenate(merged))

    def _add_surface(self, key: Hashable, corners: Array) -> None:
        self._surfaces[key] = self._trees.add_triangles(corners.astype(np.float32)) if len(corners) else None

    def _add_group(self, tables: SceneTables, group: Group, first: int, known: dict[Group, Root | None]) -> Root | None:
        """`first` is the row of the instance of its first inner group."""
        if group in known:
            return known[group]
        inventory, instances = tables.inventory, tables.geometry.pools["instances"].rows
        placed = {row: self._surfaces[self._key(tables, n)] for n, row in self._chosen(tables, group) if row >= 0}
        for row, node in enumerate(inventory.members[group].groups, first):
            inner = inventory.held[node][0]
            assert isinstance(inner, Group)
            placed[row] = self._add_group(tables, inner, int(instances["first_group"][row]), known)
        filled = {row: root for row, root in placed.items() if root}
        whole = self._surfaces[group]
        if filled:
            roots, matrices = list(filled.values()), _matrices(instances[list(filled)])
            if whole:
                roots, matrices = [*roots, whole], np.concatenate([matrices, np.eye(4)[None]])
            whole = self._trees.add_instances(roots, matrices)
        known[group] = whole
        return whole

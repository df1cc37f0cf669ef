"""Shapes, groups and their trees.

A mesh that is used once is moved on the host and merged into one tree with its group's other such meshes, unless that
would cost it precision. Everything else has a placement. A group's tree is over its placements and that merged tree.
"""

from __future__ import annotations

import copy
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ..accel import SceneBvh, Tree, Triangles, open_accelerator
from ..accel.scene_bvh import least_depth
from ..backends import CpuBackend
from ..backends.base import Array
from ..backends.pool import Pool
from ..errors import GpurtError, at
from ..kernels.lang import Flag
from ..kernels.layout.geometry import MAX_TREE_DEPTH, TREE, Block, Instance, Object
from ..kernels.layout.queries import Closedness
from ..kernels.shapes.dispatch import ShapeKind
from ..scene import Group, Material, Mesh, Node, Shape
from ..scene.fields import LARGEST
from ..scene.transforms import IDENTITY, translate
from .instances import place, write_instances
from .inventory import Inventory, describe, with_parts
from .meshes import MeshTables, StoredMesh, round_center
from .positions import mesh_bounds
from .shapes import Content, ShapeWriter, encode_shape

MERGE_REACH = 64.0
"""A mesh is merged if it lies within this many of its own sizes of its group's centre."""
MOST_SLACK = 24


@dataclass
class _Stored:
    """A mesh with a tree of its own."""

    mesh: StoredMesh
    center: Array
    triangles: Triangles
    tree: Tree


@dataclass
class _Layer:
    """A group's rows. `lower` and `upper` have a row for each of `placed`, then for each of `merged`."""

    center: Array
    placed: list[Node]
    merged: dict[Node, StoredMesh]
    first: int
    lower: Array
    upper: Array
    unbounded: Array
    triangles: Triangles | None = None
    merged_tree: Tree = field(default_factory=Tree)
    tree: Tree | None = None


def _tree_content(tree: Tree, center: Array, lower: Array, upper: Array, unbounded: bool = False) -> Content:
    return Content(TREE, tree.root, translate(center), lower - center, upper - center, unbounded)


def _is_near(center: Array | float, lower: Array, upper: Array) -> bool:
    """Whether float32 offsets from `center` do justice to what lies in this box, or nothing does."""
    return not np.maximum(center - lower, upper - center).max() > min(LARGEST, MERGE_REACH * (upper - lower).max())


def _depth_slack(inventory: Inventory) -> int:
    """How many levels each tree may have beyond the least, so that no chain of trees outgrows the stack."""
    chains: dict[Group, tuple[int, int]] = {}
    faces = sum(len(mesh.faces) for mesh in inventory.uses if mesh)
    for group in inventory.groups:
        members, inner = inventory.members[group], [chains[g] for g in inventory.inner_groups(group)]
        depth, trees = max([least_depth(faces)] + [d for d, _ in inner]), max([1] + [n for _, n in inner])
        chains[group] = depth + least_depth(len(members.groups) + len(members.shapes) + 1), trees + 1
    depth, trees = chains[inventory.scene]
    if depth > MAX_TREE_DEPTH:
        raise GpurtError(f"the scene's nested trees need {depth} levels, and the limit is {MAX_TREE_DEPTH}")
    return min(MOST_SLACK, (MAX_TREE_DEPTH - depth) // trees)


class GeometryTables:
    """`unmerged` names the groups whose meshes all keep their own trees, so that they can move cheaply."""

    def __init__(
        self, inventory: Inventory, cpu: CpuBackend, accel: str, node_layout: Flag, unmerged: Collection[Group]
    ) -> None:
        self._inventory, self._slack = inventory, _depth_slack(inventory)
        self.accelerator: SceneBvh = open_accelerator(accel, cpu, node_layout, self._slack)
        self._meshes = MeshTables((mesh for mesh in inventory.uses if mesh), cpu)
        self._objects, self._instances, self._shapes = Pool(Object), Pool(Instance), Pool(Block)
        self._objects.take(len(inventory.objects))
        for name in ("faces", "positions", "normals", "instance", "uvs", "second_uvs", "colors", "tangents"):
            self._objects.rows[name] = -1
        self._objects.rows["handedness"] = 1.0
        self._instances.take(
            len(inventory.members[inventory.scene].groups) + len(inventory.members[inventory.scene].shapes)
        )
        self._contents: dict[object, Content] = {}
        self._stored: dict[Mesh, _Stored] = {}
        self._layers: dict[Group, _Layer] = {}
        self._is_solid: dict[object, bool] = {}
        for group in inventory.groups:
            self._add_group(group, group not in unmerged)
        self._shape_rows = self._shapes.count
        self.assign_materials()

    @property
    def pools(self) -> dict[str, Pool]:
        """By the names of `World`'s fields."""
        meshes = {"faces": self._meshes.faces, "vertices": self._meshes.vertices, "uvs": self._meshes.uvs}
        return {
            "objects": self._objects,
            "instances": self._instances,
            "shapes": self._shapes,
            **meshes,
            **self.accelerator.pools,
        }

    @property
    def root(self) -> Content:
        return self._contents[self._inventory.scene]

    @property
    def center(self) -> Array:
        """Where root space has its origin."""
        return self._layers[self._inventory.scene].center

    @property
    def has_exact_shapes(self) -> bool:
        return bool((self._instances.rows["kind"] != TREE).any())

    @property
    def has_other_shapes(self) -> bool:
        """Whether it has an exact shape other than a sphere."""
        return bool((self._instances.rows["kind"] > ShapeKind.SPHERE).any())

    def _key(self, node: Node) -> object:
        """What a node held when the tables were made."""
        return self._inventory.meshes.get(node) or self._inventory.held[node][0]

    def exact_objects(self) -> Array:
        """The ids of the objects that are not meshes."""
        return np.flatnonzero((self._objects.rows["faces"] < 0) & (self._objects.rows["instance"] >= 0))

    def closedness(self) -> Array:
        """A `Closedness` for each object."""
        closedness, ids = np.zeros(self._objects.count, np.int32), self._inventory.object_ids
        for layer in self._layers.values():
            for node, stored in layer.merged.items():
                closedness[ids[node]] = self._meshes.closedness(stored)
            for node in layer.placed:
                if isinstance(key := self._key(node), Mesh):
                    closedness[ids[node]] = self._meshes.closedness(self._stored[key].mesh)
                elif self._is_solid.get(key):
                    closedness[ids[node]] = Closedness.CLOSED
        return closedness

    def with_accelerator(self, cpu: CpuBackend, node_layout: Flag, accel: str = "bvh") -> GeometryTables:
        """A twin with another accelerator, made from these tables and not from the scene, which may have moved on.

        It has its own trees and placements, and shares the rest.
        """
        twin = copy.copy(self)
        twin.accelerator = open_accelerator(accel, cpu, node_layout, self._slack)
        twin._instances, twin._contents = self._instances.copy(), dict(self._contents)
        for mesh, entry in self._stored.items():
            twin._contents[mesh] = self._contents[mesh]._replace(row=twin.accelerator.build_blas(entry.triangles).root)
        for group, layer in self._layers.items():
            roots = [twin._contents[self._key(node)].row for node in layer.placed]
            twin._instances.rows["content"][layer.first : layer.first + len(roots)] = roots
            merged_tree = twin.accelerator.build_blas(layer.triangles) if layer.triangles else Tree()
            twin._build_tlas(group, replace(layer, merged_tree=merged_tree, tree=None))
        return twin

    def _triangles(self, first_face: int, count: int, owner: int, owners: Array | None = None) -> Triangles:
        return Triangles(self._meshes.vertices, self._meshes.faces, self._objects, first_face, count, owner, owners)

    def _name_mesh(self, node: Node, stored: StoredMesh) -> int:
        row = self._inventory.object_ids[node]
        for name, first in stored.rows.items():
            self._objects.rows[name][row] = first
        return row

    def _content_of(self, node: Node) -> Content:
        """Store what a node places, unless it is stored already."""
        key = self._key(node)
        if isinstance(key, Mesh):
            if key not in self._stored:
                lower, upper = mesh_bounds(key)
                stored, center = self._meshes.allot(key), round_center(lower[None], upper[None])
                self._meshes.write(stored, key, IDENTITY, center)
                triangles = self._triangles(stored.rows["faces"], len(key.faces), self._name_mesh(node, stored))
                self._stored[key] = _Stored(stored, center, triangles, self.accelerator.build_blas(triangles))
                self._contents[key] = _tree_content(self._stored[key].tree, center, lower, upper)
            self._name_mesh(node, self._stored[key].mesh)
        elif isinstance(key, Shape) and key not in self._contents:
            with at(describe(node)):
                self._contents[key] = encode_shape(key, ShapeWriter(self._shapes, self._inventory.material_id))
                self._is_solid[key] = key.is_solid
        return self._contents[key]

    def _add_group(self, group: Group, may_merge: bool) -> None:
        inventory, members = self._inventory, self._inventory.members[group]
        single = {
            n: mesh for n in members.shapes if may_merge and (mesh := inventory.meshes[n]) and inventory.uses[mesh] == 1
        }
        boxes = {node: mesh_bounds(mesh, node.transform) for node, mesh in single.items()}
        placed = [node for node in members.groups + members.shapes if node not in single]
        _, lower, upper = place(placed, [self._content_of(node) for node in placed])
        center = round_center(
            np.vstack([lower, *(b[0] for b in boxes.values())]), np.vstack([upper, *(b[1] for b in boxes.values())])
        )
        merged = {}
        for node, (low, high) in boxes.items():
            if not np.isnan(low[0]) and _is_near(center, low, high):
                merged[node] = self._meshes.allot(single[node])
            else:
                placed.append(node)
        first = 0 if group is inventory.scene else self._instances.take(len(placed))
        lower, upper = np.full((2, len(placed) + len(merged), 3), np.nan)
        layer = self._layers[group] = _Layer(center, placed, merged, first, lower, upper, np.zeros(len(placed), bool))
        for index, node in enumerate(merged, len(placed)):
            layer.lower[index], layer.upper[index] = boxes[node]
        if merged:
            self._merge(layer, single)
        self._link(group, layer)
        self._place(layer, list(range(len(placed))))
        self._build_tlas(group, layer)

    def _merge(self, layer: _Layer, meshes: dict[Node, Mesh]) -> None:
        owners = []
        for node, stored in layer.merged.items():
            self._meshes.write(stored, meshes[node], node.transform, layer.center)
            owners.append(self._name_mesh(node, stored))
            self._objects.rows["handedness"][owners[-1]] = np.sign(np.linalg.det(node.transform[:3, :3]))
        each = np.repeat(np.array(owners, np.int32), [len(stored.faces) for stored in layer.merged.values()])
        layer.triangles = self._triangles(next(iter(layer.merged.values())).rows["faces"], len(each), owners[0], each)
        layer.merged_tree = self.accelerator.build_blas(layer.triangles)

    def _link(self, group: Group, layer: _Layer) -> None:
        """The fields that tie placements to objects and to inner groups."""
        inventory, table = self._inventory, self._instances.rows[layer.first :]
        inner, offset = inventory.inner_groups(group), 1
        for index, child in enumerate(inner):
            table["first_group"][index] = self._layers[child].first
            table["group_count"][index], table["id_offset"][index] = len(inventory.members[child].groups), offset
            offset += inventory.copies[child]
        objects = [inventory.object_ids[node] for node in layer.placed[len(inner) :]]
        table["object"][: len(layer.placed)] = [-1] * len(inner) + objects
        self._objects.rows["instance"][objects] = layer.first + np.arange(len(inner), len(layer.placed))

    def _place(self, layer: _Layer, indices: list[int]) -> None:
        if indices:
            nodes = [layer.placed[index] for index in indices]
            contents = [self._content_of(node) for node in nodes]
            matrices, layer.lower[indices], layer.upper[indices] = place(nodes, contents)
            layer.unbounded[indices] = [content.unbounded for content in contents]
            write_instances(self._instances.rows, layer.first + np.array(indices), matrices, contents, layer.center)
            self._instances.touch_rows(layer.first + np.array(indices))

    def _build_tlas(self, group: Group, layer: _Layer) -> None:
        count = len(layer.placed)
        lower, upper = layer.lower[:count] - layer.center, layer.upper[:count] - layer.center
        lower[layer.unbounded], upper[layer.unbounded] = -LARGEST, LARGEST
        children = ~(2 * (layer.first + np.arange(count)) + 1)
        if layer.merged:
            lower = np.vstack([lower, layer.lower[count:].min(axis=0) - layer.center])
            upper = np.vstack([upper, layer.upper[count:].max(axis=0) - layer.center])
            children = np.append(children, layer.merged_tree.root)
        filled = ~np.isnan(lower[:, 0])
        layer.tree = self.accelerator.build_tlas(lower[filled], upper[filled], children[filled], layer.tree)
        extent = np.fmin.reduce(layer.lower, initial=np.nan), np.fmax.reduce(layer.upper, initial=np.nan)
        self._contents[group] = _tree_content(layer.tree, layer.center, *extent, bool(layer.unbounded.any()))

    def assign_materials(self) -> None:
        inventory, objects = self._inventory, self._objects.rows
        self._objects.assign("material", [inventory.material_id(node.material) for node in inventory.objects])
        inherited, may_inherit = np.full(self._instances.count, -1), False
        for group, layer in self._layers.items():
            for index, node in enumerate(inventory.members[group].groups):
                inherited[layer.first + index] = inventory.material_id(node.material)
                may_inherit |= node.material is not None and node.material.cuts_out
        # Row -1, for objects that inherit, comes last.
        cuts = np.array([material.cuts_out for material in inventory.material_ids] + [may_inherit])
        may_cut_out = cuts[objects["material"]]
        if any(isinstance(part, Material) and part.cuts_out for part in inventory.shapes):
            may_cut_out |= objects["faces"] < 0
        self._objects.assign("may_cut_out", may_cut_out)
        self._instances.assign("material", inherited)

    def set_emitters(self, first: Array, count: Array) -> None:
        self._objects.assign("emitters", first)
        self._objects.assign("emitter_count", count)

    def groups_merging(self, nodes: Collection[Node]) -> list[Group]:
        return [group for group, layer in self._layers.items() if any(node in layer.merged for node in nodes)]

    def can_follow(self, changed: Collection[object]) -> bool:
        """Whether `follow` can take in these changed shapes, or all must be built anew."""
        for node in self._inventory.objects if changed else ():
            if isinstance(node.content, Shape) and node.content.as_mesh() is not self._inventory.meshes[node]:
                return False
        stored = [(mesh, entry.mesh) for mesh, entry in self._stored.items()]
        stored += [
            (m, s)
            for layer in self._layers.values()
            for n, s in layer.merged.items()
            if (m := self._inventory.meshes[n])
        ]
        is_tidy = self._shapes.count <= 2 * self._shape_rows + 1024  # Changed exact shapes leave their old records.
        return is_tidy and all(entry.fits(mesh) for mesh, entry in stored if mesh in changed)

    def follow(self, moved: Collection[Node], changed: Collection[object]) -> bool:
        """Refit the trees of meshes whose vertices moved, and rebuild those of the groups that anything moved in.

        False if something has strayed so far from the centre of its tree that all must be built anew.
        """
        stale: set[object] = set()
        for key in list(self._contents) if changed else ():
            if isinstance(key, Mesh) and key in changed:
                entry = self._stored[key]
                if not _is_near(entry.center, *(bounds := mesh_bounds(key))):
                    return False
                self._meshes.write(entry.mesh, key, IDENTITY, entry.center)
                self.accelerator.refit(entry.tree, entry.triangles)
                self._contents[key] = _tree_content(entry.tree, entry.center, *bounds)
                stale.add(key)
            elif isinstance(key, Shape) and any(part in changed for part in with_parts([key])):
                del self._contents[key]
                stale.add(key)
        for group, layer in self._layers.items():
            indices = [
                i for i, node in enumerate(layer.placed) if node in moved or (stale and self._key(node) in stale)
            ]
            self._place(layer, indices)
            refitted = self._refit_merged(layer, changed) if changed else []
            if not all(_is_near(layer.center, layer.lower[index], layer.upper[index]) for index in refitted):
                return False
            if refitted or indices:
                self._build_tlas(group, layer)
                stale.add(group)
                content = self._contents[group]
                if group is not self._inventory.scene and not _is_near(0.0, content.lower, content.upper):
                    return False
        return True

    def _refit_merged(self, layer: _Layer, changed: Collection[object]) -> list[int]:
        moved = []
        for index, (node, stored) in enumerate(layer.merged.items(), len(layer.placed)):
            if (mesh := self._inventory.meshes[node]) and mesh in changed:
                self._meshes.write(stored, mesh, node.transform, layer.center)
                layer.lower[index], layer.upper[index] = mesh_bounds(mesh, node.transform)
                moved.append(index)
        if moved and layer.triangles:
            self.accelerator.refit(layer.merged_tree, layer.triangles)
        return moved

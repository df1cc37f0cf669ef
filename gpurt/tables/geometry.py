"""The geometry tables: objects, instances, and the BLAS and TLAS over them.

A mesh that is used only once is transformed on the host, and merged into one BLAS with its group's other such meshes,
unless that would lose precision or its vertices are on a GPU. Everything else is an instance. Each group has a TLAS
over its instances and its merged BLAS.
"""

from __future__ import annotations

import copy
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ..accel import SceneBvh, Tree, Triangles, open_accelerator
from ..backends import CpuBackend
from ..backends.base import Array
from ..backends.pool import Pool
from ..errors import at
from ..kernels.lang import Flag
from ..kernels.layout.geometry import TREE, Block, Instance, Object
from ..kernels.layout.queries import Closedness
from ..kernels.shapes.dispatch import ShapeKind
from ..scene import Group, Material, Mesh, Node, Shape
from ..scene.fields import LARGEST
from ..scene.transforms import IDENTITY, translate
from .depth import depth_slack
from .device_meshes import MeshMirror
from .instances import instance_transforms, unbounded_boxes, write_instances
from .inventory import Inventory, describe, with_parts
from .meshes import MeshTables, StoredMesh, round_center
from .positions import mesh_bounds
from .shapes import Content, ShapeWriter, encode_shape
from .sizes import ObjectSizes

MERGE_REACH = 64.0
"""A mesh is merged if it lies within this many of its own sizes of its group's centre."""


@dataclass
class _InstancedMesh:
    """An instanced mesh, which has a BLAS of its own. Its vertices are stored relative to `center`."""

    mesh: StoredMesh
    center: Array
    triangles: Triangles
    tree: Tree


@dataclass
class _BuiltGroup:
    """One group's geometry. Its instances are the rows from `first`, `tree` is its TLAS and `merged_tree` its BLAS.

    `lower` and `upper` have a row for each of `instanced`, then for each of `merged`.
    """

    center: Array
    instanced: list[Node]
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
    """Whether float32 offsets from `center` are precise enough for what lies in this box.

    True for an empty (NaN) box.
    """
    return not np.maximum(center - lower, upper - center).max() > min(LARGEST, MERGE_REACH * (upper - lower).max())


def _is_ahead(mesh: object) -> bool:
    return isinstance(mesh, MeshMirror) and mesh.is_ahead


class GeometryTables:
    """`unmerged` names the groups in which every mesh keeps its own BLAS, so that moving one rebuilds only a TLAS."""

    def __init__(
        self,
        inventory: Inventory,
        cpu: CpuBackend,
        accel: str,
        node_layout: Flag,
        unmerged: Collection[Group],
        thorough: bool,
    ) -> None:
        self._inventory, self._cpu, self._slack = inventory, cpu, depth_slack(inventory)
        self.accelerator: SceneBvh = open_accelerator(accel, cpu, node_layout, self._slack, thorough)
        self._meshes = MeshTables((mesh for mesh in inventory.uses if mesh), cpu)
        self._objects, self._instances, self._shapes = Pool(Object), Pool(Instance), Pool(Block)
        self._objects.take(len(inventory.objects))
        for name in ("faces", "positions", "normals", "instance", "uvs", "second_uvs", "colors", "tangents"):
            self._objects.rows[name] = -1
        self._objects.rows["handedness"] = 1.0
        self._objects.rows["is_doubled"] = [inventory.traced[node].is_doubled for node in inventory.objects]
        self.sizes = ObjectSizes(inventory, self._objects)
        self._instances.take(
            len(inventory.members[inventory.scene].groups) + len(inventory.members[inventory.scene].shapes)
        )
        self._contents: dict[object, Content] = {}
        self._stored: dict[Mesh, _InstancedMesh] = {}
        self._built_groups: dict[Group, _BuiltGroup] = {}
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
        return self._built_groups[self._inventory.scene].center

    @property
    def has_exact_shapes(self) -> bool:
        return bool((self._instances.rows["kind"] != TREE).any())

    @property
    def has_other_shapes(self) -> bool:
        """Whether it has an exact shape other than a sphere or a cloud."""
        return not np.isin(self._instances.rows["kind"], (TREE, ShapeKind.SPHERE, ShapeKind.CLOUD)).all()

    @property
    def has_clouds(self) -> bool:
        return bool((self._instances.rows["kind"] == ShapeKind.CLOUD).any())

    def _key(self, node: Node) -> object:
        """The mesh, exact shape or group that a node held when the tables were built: its key in `_contents`."""
        return self._inventory.meshes.get(node) or self._inventory.held[node][0]

    def exact_objects(self) -> Array:
        """The ids of the objects that are not meshes."""
        return np.flatnonzero((self._objects.rows["faces"] < 0) & (self._objects.rows["instance"] >= 0))

    def topology(self) -> list[Array]:
        """For each object, a mesh's faces, or an exact shape's kind and number of faces. It is empty if left out."""
        found, ids = [np.empty(0)] * self._objects.count, self._inventory.object_ids
        for built in self._built_groups.values():
            for node in (node for node in (*built.merged, *built.instanced) if node in ids):
                if node in built.merged:
                    found[ids[node]] = built.merged[node].faces
                elif isinstance(key := self._key(node), Mesh):
                    found[ids[node]] = self._stored[key].mesh.faces
                else:
                    found[ids[node]] = np.array([self._contents[key].kind, self._contents[key].face_count])
        return found

    def closedness(self) -> Array:
        """A `Closedness` for each object."""
        closedness, ids = np.zeros(self._objects.count, np.int32), self._inventory.object_ids
        for built in self._built_groups.values():
            for node, stored in built.merged.items():
                closedness[ids[node]] = self._meshes.closedness(stored)
            for node in built.instanced:
                if isinstance(key := self._key(node), Mesh):
                    closedness[ids[node]] = self._closedness_of(key)
                elif self._is_solid.get(key):
                    closedness[ids[node]] = Closedness.CLOSED
        closedness[[ids[node] for node, traced in self._inventory.traced.items() if traced.keeps_twins]] = (
            Closedness.OPEN
        )
        return closedness

    def corners(self, group: Group, node: Node) -> Array:
        """A mesh's triangles, (n, 3, 3), as stored: in its instance's space, or if it was merged in its group's."""
        key, stored = self._key(node), self._built_groups[group].merged.get(node)
        assert isinstance(key, Mesh)
        stored = stored or self._stored[key].mesh
        if _is_ahead(key):
            return np.asarray((key.vertices - self._stored[key].center).astype(np.float32)[stored.faces])
        return np.asarray(self._meshes.vertices.rows["xyz"][stored.rows["positions"] :][stored.faces])

    def _closedness_of(self, mesh: Mesh) -> Closedness:
        entry = self._stored[mesh]
        if entry.mesh.closedness is None and isinstance(mesh, MeshMirror) and mesh.is_ahead:
            entry.mesh.closedness = mesh.closedness(entry.center)
        return self._meshes.closedness(entry.mesh)

    def with_accelerator(
        self, cpu: CpuBackend, node_layout: Flag, accel: str = "bvh", thorough: bool = False
    ) -> GeometryTables:
        """Returns a copy with another accelerator. It has its own trees and instances, and shares the other tables.

        It is built from these tables and not from the scene, which may have changed since.
        """
        twin = copy.copy(self)
        twin.accelerator = open_accelerator(accel, cpu, node_layout, self._slack, thorough)
        twin._instances, twin._contents = self._instances.copy(), dict(self._contents)
        twin._stored, twin._built_groups = {}, {}
        for mesh, entry in self._stored.items():
            if _is_ahead(mesh):
                self._meshes.write(entry.mesh, mesh, IDENTITY, entry.center)
            twin._stored[mesh] = replace(entry, tree=twin.accelerator.build_blas(entry.triangles))
            twin._contents[mesh] = self._contents[mesh]._replace(row=twin._stored[mesh].tree.root)
        for group, built in self._built_groups.items():
            roots = [twin._contents[self._key(node)].row for node in built.instanced]
            twin._instances.rows["content"][built.first : built.first + len(roots)] = roots
            merged_tree = twin.accelerator.build_blas(built.triangles) if built.triangles else Tree()
            twin._built_groups[group] = replace(built, merged_tree=merged_tree, tree=None)
            twin._build_tlas(group, twin._built_groups[group])
        return twin

    def _triangles(self, first_face: int, count: int, owner: int, owners: Array | None = None) -> Triangles:
        return Triangles(self._meshes.vertices, self._meshes.faces, self._objects, first_face, count, owner, owners)

    def _name_mesh(self, node: Node, stored: StoredMesh) -> int:
        """Points a node's `Object` row at a stored mesh's faces and attributes, and returns that row."""
        row = self._inventory.object_ids[node]
        for name, first in stored.rows.items():
            self._objects.rows[name][row] = first
        return row

    def _content_of(self, node: Node) -> Content:
        """Returns what a node's instance refers to, first storing its mesh or shape if that is new."""
        key = self._key(node)
        if isinstance(key, Mesh):
            if key not in self._stored:
                lower, upper = mesh_bounds(key)
                stored, center = self._meshes.allot(key), round_center(lower[None], upper[None])
                self._meshes.write(stored, key, IDENTITY, center)
                triangles = self._triangles(stored.rows["faces"], len(key.faces), self._name_mesh(node, stored))
                self._stored[key] = _InstancedMesh(stored, center, triangles, self.accelerator.build_blas(triangles))
                self._contents[key] = _tree_content(self._stored[key].tree, center, lower, upper)
                if isinstance(key, MeshMirror) and key.backend and not self.accelerator.is_study:
                    self.accelerator.order_on(key.backend, self._stored[key].tree)
            self._name_mesh(node, self._stored[key].mesh)
        elif isinstance(key, Shape) and key not in self._contents:
            with at(describe(node)):
                self._contents[key] = encode_shape(
                    key, ShapeWriter(self._shapes, self._inventory.material_id, self._cpu)
                )
                self._is_solid[key] = key.is_solid
        return self._contents[key]

    def _add_group(self, group: Group, may_merge: bool) -> None:
        inventory, members = self._inventory, self._inventory.members[group]
        single = {
            n: mesh
            for n in (members.shapes if may_merge else ())
            if (mesh := inventory.meshes[n]) and inventory.uses[mesh] == 1 and not isinstance(mesh, MeshMirror)
        }
        boxes = {node: mesh_bounds(mesh, node.transform) for node, mesh in single.items()}
        instanced = [node for node in members.groups + members.shapes if node not in single]
        _, lower, upper = instance_transforms(instanced, [self._content_of(node) for node in instanced])
        center = round_center(
            np.vstack([lower, *(b[0] for b in boxes.values())]), np.vstack([upper, *(b[1] for b in boxes.values())])
        )
        merged = {}
        for node, (low, high) in boxes.items():
            if not np.isnan(low[0]) and _is_near(center, low, high):
                merged[node] = self._meshes.allot(single[node])
            else:
                instanced.append(node)
        first = 0 if group is inventory.scene else self._instances.take(len(instanced))
        lower, upper = np.full((2, len(instanced) + len(merged), 3), np.nan)
        built = self._built_groups[group] = _BuiltGroup(
            center, instanced, merged, first, lower, upper, np.zeros(len(instanced), bool)
        )
        for index, node in enumerate(merged, len(instanced)):
            built.lower[index], built.upper[index] = boxes[node]
        if merged:
            self._merge(built, single)
        self._link(group, built)
        self._write_instances(built, list(range(len(instanced))))
        self._build_tlas(group, built)

    def _merge(self, built: _BuiltGroup, meshes: dict[Node, Mesh]) -> None:
        owners = []
        for node, stored in built.merged.items():
            self._meshes.write(stored, meshes[node], node.transform, built.center)
            owners.append(self._name_mesh(node, stored))
            self._objects.rows["handedness"][owners[-1]] = np.sign(np.linalg.det(node.transform[:3, :3]))
        self._measure_merged(built, list(range(len(built.instanced), len(built.lower))))
        each = np.repeat(np.array(owners, np.int32), [len(stored.faces) for stored in built.merged.values()])
        built.triangles = self._triangles(next(iter(built.merged.values())).rows["faces"], len(each), owners[0], each)
        built.merged_tree = self.accelerator.build_blas(built.triangles)

    def _link(self, group: Group, built: _BuiltGroup) -> None:
        """Links the group's instances to their objects and inner groups, and sets their instance id offsets."""
        inventory, table = self._inventory, self._instances.rows[built.first :]
        inner, offset = inventory.inner_groups(group), 1
        for index, child in enumerate(inner):
            table["first_group"][index] = self._built_groups[child].first
            table["group_count"][index], table["id_offset"][index] = len(inventory.members[child].groups), offset
            offset += inventory.instance_counts[child]
        objects = [inventory.object_ids[node] for node in built.instanced[len(inner) :]]
        table["object"][: len(built.instanced)] = [-1] * len(inner) + objects
        self._objects.rows["instance"][objects] = built.first + np.arange(len(inner), len(built.instanced))

    def _write_instances(self, built: _BuiltGroup, indices: list[int]) -> None:
        """Writes the transforms and bounds of the group's instances at `indices`."""
        if indices:
            nodes = [built.instanced[index] for index in indices]
            contents = [self._content_of(node) for node in nodes]
            matrices, built.lower[indices], built.upper[indices] = instance_transforms(nodes, contents)
            built.unbounded[indices] = [content.unbounded for content in contents]
            write_instances(self._instances.rows, built.first + np.array(indices), matrices, contents, built.center)
            self._instances.touch_rows(built.first + np.array(indices))
            self.sizes.measure_instances(nodes, matrices, contents)

    def _measure_merged(self, built: _BuiltGroup, indices: list[int]) -> None:
        every = list(built.merged)
        nodes = [every[index - len(built.instanced)] for index in indices]
        self.sizes.measure_merged(nodes, built.upper[indices] - built.lower[indices])

    def _build_tlas(self, group: Group, built: _BuiltGroup) -> None:
        count = len(built.instanced)
        lower, upper = built.lower[:count] - built.center, built.upper[:count] - built.center
        if built.unbounded.any():
            rows = self._instances.rows[built.first : built.first + count][built.unbounded]
            reach = np.nan_to_num(np.abs(np.vstack([built.lower, built.upper]) - built.center)).max()
            lower[built.unbounded], upper[built.unbounded] = unbounded_boxes(rows, reach)
        children = ~(2 * (built.first + np.arange(count)) + 1)
        if built.merged:
            lower = np.vstack([lower, built.lower[count:].min(axis=0) - built.center])
            upper = np.vstack([upper, built.upper[count:].max(axis=0) - built.center])
            children = np.append(children, built.merged_tree.root)
        filled = ~np.isnan(lower[:, 0])
        built.tree = self.accelerator.build_tlas(lower[filled], upper[filled], children[filled], built.tree)
        extent = np.fmin.reduce(built.lower, initial=np.nan), np.fmax.reduce(built.upper, initial=np.nan)
        self._contents[group] = _tree_content(built.tree, built.center, *extent, bool(built.unbounded.any()))

    def assign_materials(self) -> None:
        inventory, objects = self._inventory, self._objects.rows
        self._objects.assign("material", [inventory.material_id(inventory.material_of(n)) for n in inventory.objects])
        inherited, may_inherit = np.full(self._instances.count, -1), False
        for group, built in self._built_groups.items():
            for index, node in enumerate(inventory.members[group].groups):
                inherited[built.first + index] = inventory.material_id(node.material)
                may_inherit |= node.material is not None and node.material.cuts_out
        # An object that inherits its material has the id -1, which indexes this last entry.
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
        return [group for group, built in self._built_groups.items() if any(node in built.merged for node in nodes)]

    def can_update(self, changed: Collection[object]) -> bool:
        """Whether `update` can apply these changed shapes in place. If not, everything must be rebuilt."""
        for node in self._inventory.objects if changed else ():
            if self._inventory.trace(node) != self._inventory.traced[node]:
                return False
        stored = [(mesh, entry.mesh) for mesh, entry in self._stored.items()]
        stored += [
            (m, s)
            for built in self._built_groups.values()
            for n, s in built.merged.items()
            if (m := self._inventory.meshes[n])
        ]
        is_tidy = self._shapes.count <= 2 * self._shape_rows + 1024  # Changed exact shapes leave their old records.
        return is_tidy and all(entry.fits(mesh) for mesh, entry in stored if mesh in changed and not _is_ahead(mesh))

    def update(self, moved: Collection[Node], changed: Collection[object]) -> bool:
        """Refits the BLAS of each mesh whose vertices moved, and rebuilds the TLAS of each group that changed.

        Returns False if something has moved so far from its tree's centre that it would lose precision, and everything
        must be rebuilt.
        """
        stale: set[object] = set()
        for key in list(self._contents) if changed else ():
            if isinstance(key, MeshMirror) and key in changed and key.is_ahead:
                self._refit_on_device(key)
                stale.add(key)
            elif isinstance(key, Mesh) and key in changed:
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
        for group, built in self._built_groups.items():
            indices = [
                i for i, node in enumerate(built.instanced) if node in moved or (stale and self._key(node) in stale)
            ]
            self._write_instances(built, indices)
            refitted = self._refit_merged(built, changed) if changed else []
            if not all(_is_near(built.center, built.lower[index], built.upper[index]) for index in refitted):
                return False
            if refitted or indices:
                self._build_tlas(group, built)
                stale.add(group)
                content = self._contents[group]
                if group is not self._inventory.scene and not _is_near(0.0, content.lower, content.upper):
                    return False
        return True

    def _refit_on_device(self, mesh: MeshMirror) -> None:
        """Every vertex and box is written anew, so the mesh takes a new centre, and never drifts from it."""
        entry, (lower, upper) = self._stored[mesh], mesh.device_bounds
        assert mesh.backend
        entry.center, entry.mesh.closedness = round_center(lower[None], upper[None]), None
        mesh.store(self._meshes.vertices.lend(mesh.backend), entry.mesh.rows, entry.center)
        self.accelerator.refit_on(mesh.backend, entry.tree, entry.triangles)
        self._contents[mesh] = _tree_content(entry.tree, entry.center, lower, upper)

    def _refit_merged(self, built: _BuiltGroup, changed: Collection[object]) -> list[int]:
        moved = []
        for index, (node, stored) in enumerate(built.merged.items(), len(built.instanced)):
            if (mesh := self._inventory.meshes[node]) and mesh in changed:
                self._meshes.write(stored, mesh, node.transform, built.center)
                built.lower[index], built.upper[index] = mesh_bounds(mesh, node.transform)
                moved.append(index)
        if moved and built.triangles:
            self.accelerator.refit(built.merged_tree, built.triangles)
            self._measure_merged(built, moved)
        return moved

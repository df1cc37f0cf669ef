"""A scene with its instancing flattened: every instance of every object, with its transform in float64."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..backends.pool import Pool
from ..errors import GpurtError, at
from ..kernels.layout.geometry import Block
from ..scene import Glass, Group, Material, Mesh, Node, Scene, Shape, ThinGlass
from ..scene.fields import converted, instance_of
from ..tables.inventory import Inventory, describe, with_parts
from ..tables.positions import mesh_bounds
from ..tables.shapes import ShapeWriter, encode_shape

MAX_INSTANCES, MAX_TRIANGLES = 2**20, 2**22


class ObjectInstances(NamedTuple):
    """All the instances of one object: a row for each. `mesh` is None for an exact shape."""

    object_id: int
    node: Node
    mesh: Mesh | None
    matrices: Array
    instance_ids: Array
    is_opaque: Array

    def triangles(self) -> Array:
        """A mesh's corners in the world, as (instances, faces, 3, 3)."""
        assert self.mesh is not None
        moved = np.einsum("nij,fcj->nfci", self.matrices[:, :3, :3], self.mesh.vertices[self.mesh.faces])
        corners: Array = moved + self.matrices[:, None, None, :3, 3]
        return corners


def _is_opaque(material: Material) -> bool:
    """Whether nothing is seen through it, from either side."""
    for part in with_parts([material]):
        transmission = getattr(part, "transmission", 0.0)
        if (
            isinstance(part, Glass | ThinGlass)
            or not isinstance(transmission, float | np.ndarray)
            or np.any(transmission)
        ):
            return False
    return not (material.cuts_out or getattr(material, "hide_back", False))


def _check_size(inventory: Inventory, size_of: Callable[[Node], int], limit: int, what: str) -> None:
    totals: dict[Group, int] = {}
    for group in inventory.groups:
        own = sum(map(size_of, inventory.members[group].shapes))
        totals[group] = own + sum(totals[inner] for inner in inventory.inner_groups(group))
    if totals[inventory.scene] > limit:
        raise GpurtError(
            f"with its groups multiplied out the scene has {totals[inventory.scene]:,} {what}, and gpurt.visibility "
            f"takes at most {limit:,}; give it a simpler scene"
        )


def flatten_instances(scene: Scene) -> list[ObjectInstances]:
    """Returns each object's instances, in order of object id."""
    inventory = Inventory(converted("scene", instance_of(Scene, "a Scene, such as gpurt.load gives"), scene))
    if inventory.instance_counts[scene] > MAX_INSTANCES:
        raise GpurtError(
            f"the scene has {inventory.instance_counts[scene]:,} copies of groups; "
            f"gpurt.visibility takes {MAX_INSTANCES:,}"
        )
    _check_size(inventory, lambda _: 1, MAX_INSTANCES, "objects")
    _check_size(inventory, lambda n: len(m.faces) if (m := inventory.meshes[n]) else 0, MAX_TRIANGLES, "triangles")
    places: dict[Group, list[tuple[Array, Array, Array]]] = {group: [] for group in inventory.groups}
    places[scene].append((np.eye(4)[None], np.zeros(1, np.int64), np.ones(1, bool)))
    found = []
    for group in reversed(inventory.groups):
        matrices, ids, inherited = map(np.concatenate, zip(*places.pop(group), strict=True))
        members, offset = inventory.members[group], 1
        for node in members.groups + members.shapes:
            opaque = inherited if node.material is None else np.full(len(ids), _is_opaque(node.material))
            if isinstance(node.content, Group):
                places[node.content].append((matrices @ node.transform, ids + offset, opaque))
                offset += inventory.instance_counts[node.content]
            else:
                number, mesh = inventory.object_ids[node], inventory.meshes[node]
                found.append(ObjectInstances(number, node, mesh, matrices @ node.transform, ids, opaque))
    return sorted(found, key=lambda instances: instances.object_id)


def boxes_of(instances: ObjectInstances) -> Array:
    """(instances, 2, 3): lower and upper corners. Infinite for a shape without bounds, and NaN for an empty one."""
    matrices, shape = instances.matrices, instances.node.content
    if instances.mesh is not None:
        lower, upper = mesh_bounds(instances.mesh)
    else:
        assert isinstance(shape, Shape)
        with at(describe(instances.node)):
            content = encode_shape(shape, ShapeWriter(Pool(Block), lambda _: -1, CpuBackend()))
        if content.unbounded:
            return np.tile([[-np.inf], [np.inf]], (len(matrices), 1, 3))
        lower, upper, matrices = content.lower, content.upper, matrices @ content.node_from_own
    middle = matrices[:, :3, :3] @ ((lower + upper) / 2.0) + matrices[:, :3, 3]
    half = np.abs(matrices[:, :3, :3]) @ ((upper - lower) / 2.0)
    return np.stack([middle - half, middle + half], axis=1)

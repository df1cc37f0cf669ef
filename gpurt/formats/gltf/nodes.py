"""The node tree, flattened to a matrix for each node."""

from __future__ import annotations

import numpy as np

from ...scene.fields import LARGEST, Array, InvalidValue
from ...scene.transforms import affine, unit_rows
from .accessors import Accessors
from .animation import Pose
from .document import Document
from .entries import Entry

INSTANCING = "EXT_mesh_gpu_instancing"
INSTANCE_BYTES = 4096
"""The bytes that each instance of a primitive costs in the scene and its tables."""
_AT_REST = {"translation": (0.0, 0.0, 0.0), "rotation": (0.0, 0.0, 0.0, 1.0), "scale": (1.0, 1.0, 1.0)}


def compose(translation: Array, rotation: Array, scale: Array) -> Array:
    """T R S for each row. A quaternion is (x, y, z, w), of any length."""
    x, y, z, w = unit_rows(rotation).T
    turn = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    matrices = np.zeros((len(translation), 4, 4))
    matrices[:, :3, :3] = np.moveaxis(np.array(turn), -1, 0) * scale[:, None]
    matrices[:, :3, 3], matrices[:, 3, 3] = translation, 1.0
    return matrices


def is_invertible(document: Document, node: Entry, matrix: Array) -> bool:
    """Whether a node's transform has an inverse. A scale of 0 is how glTF hides a node, so that is not an error."""
    if not np.abs(matrix).max() <= LARGEST:
        raise node.error(f"has a transform whose numbers are not finite, or are past {LARGEST:g}")
    try:
        affine(matrix)
    except InvalidValue:
        if np.linalg.matrix_rank(matrix[:3, :3]) >= 2:
            document.remark(node.place, "hidden, as its transform flattens it; give it a scale other than 0")
        return False
    return True


def instances_of(document: Document, accessors: Accessors, node: Entry) -> Array | None:
    """The instance transforms of EXT_mesh_gpu_instancing, which apply before the node's own. None if it has none."""
    attributes = node.extension(INSTANCING).child("attributes")
    given = {
        name: accessors.read(attributes, name.upper(), f"VEC{len(rest)}")
        for name, rest in _AT_REST.items()
        if name.upper() in attributes
    }
    for name in attributes.values.keys() - {name.upper() for name in _AT_REST}:
        document.remark(attributes.place_of(name), "instances' own attributes are ignored")
    if not given:
        return None
    count, *others = set(map(len, given.values()))
    if others:
        raise attributes.error("have different counts")
    document.spend(attributes, count * INSTANCE_BYTES)
    columns = (np.broadcast_to(given.get(name, rest), (count, len(rest))) for name, rest in _AT_REST.items())
    return compose(*(column.astype(np.float64) for column in columns))


class NodeTree:
    def __init__(self, document: Document) -> None:
        self._document, self.nodes = document, document.all("nodes")
        self._children = [node.indices("children", len(self.nodes)) for node in self.nodes]
        self._parents: dict[int, int] = {}
        for parent, children in enumerate(self._children):
            for child in children:
                if self._parents.setdefault(child, parent) != parent:
                    both = f"nodes[{self._parents[child]}] and nodes[{parent}]"
                    raise self.nodes[child].error(f"is a child of both {both}; glTF allows a node one parent")
        self._roots = [index for index in range(len(self.nodes)) if index not in self._parents]
        self._order = self._walk(self._roots, set())
        if len(self._order) < len(self.nodes):
            stray = min(set(range(len(self.nodes))) - set(self._order))
            raise self.nodes[stray].error("has no root above it: the nodes' children form a cycle")

    def _walk(self, roots: list[int], hidden: set[int]) -> list[int]:
        """Depth first, each node once. A tree may be deeper than Python's stack."""
        found: dict[int, None] = {}
        waiting = roots[::-1]
        while waiting:
            index = waiting.pop()
            if index not in found and index not in hidden:
                found[index] = None
                waiting += self._children[index][::-1]
        return list(found)

    def shown(self) -> list[int]:
        """The visible nodes of the file's default scene, or else of its first, or else all of them."""
        document, roots = self._document, self._roots
        if scenes := document.all("scenes"):
            chosen = document.follow(document.root, "scene", "scenes") if "scene" in document.root else scenes[0]
            roots = chosen.indices("nodes", len(self.nodes))
            if len(scenes) > 1:
                document.remark(chosen.place, f"only this one of the file's {len(scenes)} scenes is read")
        visible = (node.extension("KHR_node_visibility").flag("visible", True) for node in self.nodes)
        return self._walk(roots, {index for index, is_visible in enumerate(visible) if not is_visible})

    def world_from_nodes(self, pose: Pose) -> Array:
        columns = {name: np.tile(rest, (len(self.nodes), 1)) for name, rest in _AT_REST.items()}
        for index, node in enumerate(self.nodes):
            for name, rest in _AT_REST.items():
                if (index, name) in pose or name in node:
                    columns[name][index] = pose[index, name] if (index, name) in pose else node.numbers(name, rest)
        matrices = compose(**columns)
        for index in self._order:
            if "matrix" in self.nodes[index] and not any((index, name) in pose for name in _AT_REST):
                matrices[index, :3] = self.nodes[index].numbers("matrix", (0.0,) * 16).reshape(4, 4).T[:3]
            if index in self._parents:
                matrices[index] = matrices[self._parents[index]] @ matrices[index]
        return matrices

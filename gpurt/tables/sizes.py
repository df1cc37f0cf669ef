"""Each object's size, by which kernels rank coincident surfaces, and the distances within which surfaces coincide."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..backends.base import Array
from ..backends.pool import Pool
from ..scene import Node
from ..scene.transforms import IDENTITY
from .inventory import Inventory
from .positions import mesh_bounds
from .shapes import Content

_UNBOUNDED_SIZE = 1e20


class ObjectSizes:
    """It writes the `size` of the rows of `objects`."""

    def __init__(self, inventory: Inventory, objects: Pool) -> None:
        self._inventory, self._objects = inventory, objects
        self._sizes = np.full(len(inventory.objects), np.nan)
        """The diagonal of each finite object's own bounding box, as its node scales it."""

    def measure_instances(self, nodes: Sequence[Node], matrices: Array, contents: Sequence[Content]) -> None:
        extents = np.array([np.full(3, np.nan) if c.unbounded else c.upper - c.lower for c in contents])
        self._set(nodes, matrices, extents, np.linalg.norm(matrices[:, :3, :3], axis=(1, 2)))

    def measure_merged(self, nodes: Sequence[Node], extents: Array) -> None:
        """`extents` are in the group. A turned mesh is measured in its own space, so that turning changes no size."""
        matrices = np.array([node.transform for node in nodes])
        is_turned = np.count_nonzero(matrices[:, :3, :3], axis=(1, 2)) > 3
        for place in np.flatnonzero(is_turned).tolist():
            if mesh := self._inventory.meshes[nodes[place]]:
                extents[place] = np.diff(mesh_bounds(mesh), axis=0)[0]
        self._set(nodes, np.where(is_turned[:, None, None], matrices, IDENTITY), extents, np.sqrt(3.0))

    def _set(self, nodes: Sequence[Node], matrices: Array, extents: Array, norms: Array) -> None:
        """`norms` are those of the matrices by which kernels will scale the size."""
        rows = np.array([self._inventory.object_ids.get(node, -1) for node in nodes])
        sizes, is_object = np.linalg.norm(matrices[:, :3, :3] * extents[:, None], axis=(1, 2)), rows >= 0
        stored = np.nan_to_num(sizes / norms, nan=_UNBOUNDED_SIZE).astype(np.float32)[is_object]
        self._sizes[rows := rows[is_object]] = sizes[is_object]
        is_new = self._objects.rows["size"][rows] != stored
        self._objects.rows["size"][rows] = stored
        self._objects.touch_rows(np.sort(rows[is_new]))

    def tie_distance(self, root: Content, center: Array) -> float:
        """How far a render looks past a hit for coincident surfaces. It covers the rounding of the farthest corner.

        A vast scene of small things gets less, or most rays in its foliage would find something that near.
        """
        sizes, reach = self._sizes[self._sizes > 0.0], float(np.nan_to_num(np.abs([root.lower, root.upper])).max())
        if not len(sizes):
            return 0.0
        return min(2.0**-17 * reach, 2.0**-9 * float(np.median(sizes))) + self.input_rounding(center)

    def input_rounding(self, center: Array) -> float:
        """How far apart two surfaces may be that a user meant to coincide, if their vertices were float32."""
        sizes, distance = self._sizes[self._sizes > 0.0], float(np.abs(center).max())
        return min(2.0**-22 * distance, 2.0**-12 * float(np.median(sizes))) if len(sizes) else 0.0

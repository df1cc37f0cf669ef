"""The scene's own nodes, as `add` returned them. A `node_id` is the row of one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..scene import Group, Node, Scene


class TopNodes:
    """`ids` is the table `World.node_ids`. `stand_ins` has the object that stands for each area light's node."""

    def __init__(self, scene: Scene, object_ids: Mapping[Node, int], stand_ins: Mapping[Node, Node]) -> None:
        self._held = [(node, node.content) for node in scene.nodes]
        groups = [row for row, (_, content) in enumerate(self._held) if isinstance(content, Group)]
        objects = [-1] * len(object_ids)
        for row, (node, _) in enumerate(self._held):
            if (object_id := object_ids.get(stand_ins.get(node, node))) is not None:
                objects[object_id] = row
        self.ids = np.array([*groups, *objects], np.int32)

    def names(self) -> tuple[str, ...]:
        """A node without a name takes that of its group, and failing that its content's type and its row."""
        return tuple(
            node.name or (isinstance(content, Group) and content.name) or f"{type(content).__name__} {row}"
            for row, (node, content) in enumerate(self._held)
        )

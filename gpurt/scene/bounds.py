"""Tight bounds of shapes, nodes and groups, found from the scene graph alone."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..errors import warn
from .fields import Array
from .graph import Group, Node, groups_under
from .lights import AreaLight, Light
from .reach import PointSupport, Support, box_reach, support_of
from .shapes import Shape
from .transforms import look_at

Content = Shape | Light | Group
Placements = dict[Content, Array]
"""Each content, with the transforms (n, 4, 4) of the nodes that hold it."""

MAX_WORK = 4e9
"""How much one question may spend on contents that it has measured before, in products of a point and a direction.

Groups that are turned inside turned groups multiply the directions at every level.
"""
_CALL_WORK, _NODE_WORK = 5e4, 50.0
"""About what a call costs, and a node for each direction, in the same units."""
_AXES = np.vstack([-np.eye(3), np.eye(3)]) + 0.0


def _placements(nodes: Iterable[Node]) -> Placements:
    found: dict[Content, list[Array]] = {}
    for node in nodes:
        found.setdefault(node.content, []).append(node.transform)
    return {content: np.array(matrices) for content, matrices in found.items()}


def _light_support(light: Light) -> Support:
    """Only an area light is a surface."""
    if not isinstance(light, AreaLight):
        return PointSupport(np.empty((0, 3)))
    up = (0, 1, 0) if abs(light.direction[1]) < 0.999 else (0, 0, 1)
    corners = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)]) * light.size
    return PointSupport(light.position + corners @ look_at((0, 0, 0), -light.direction, up)[:3, :2].T)


def _box(reach: Array) -> Array:
    """From the reach along `_AXES`. It is NaN if there is nothing."""
    box = np.array([-reach[:3], reach[3:]]) + 0.0
    is_empty = not np.isfinite(box).all() or (box[0] - box[1] > 1e-9 * np.abs(box).max()).any()
    return np.full((2, 3), np.nan) if is_empty else box


class _Survey:
    """Branch and bound: an instance is measured only if its own box could reach past what has been found."""

    def __init__(self) -> None:
        self.is_loose = False
        self._work = 0.0
        self._supports: dict[Content, tuple[Support, float]] = {}
        self._known: dict[tuple[Content, bytes], Array] = {}

    def _support(self, content: Content) -> tuple[Support, float]:
        """With its cost for each direction."""
        if isinstance(content, Group):
            placements = _placements(content.nodes)
            return lambda directions: self.reach_of_all(placements, directions), _NODE_WORK * len(content.nodes)
        content.check()
        support = support_of(content) if isinstance(content, Shape) else _light_support(content)
        return support, len(support.points) if isinstance(support, PointSupport) else _NODE_WORK

    def reach(self, content: Content, directions: Array) -> Array:
        key = content, directions.tobytes()
        if key not in self._known:
            if content not in self._supports:
                self._supports[content] = self._support(content)
            elif key[1] != _AXES.tobytes():
                work = _CALL_WORK + self._supports[content][1] * len(directions)
                if self._work + work > MAX_WORK:
                    self.is_loose = True
                    return self._box_reach(content, directions)
                self._work += work
            self._known[key] = self._supports[content][0](directions)
        return self._known[key]

    def _box_reach(self, content: Content, directions: Array) -> Array:
        lower, upper = _box(self.reach(content, _AXES))
        return np.full(directions.shape[:-1], -np.inf) if np.isnan(lower[0]) else box_reach(lower, upper, directions)

    def _reach_of_many(self, content: Content, directions: Array) -> Array:
        """Instances that differ only in size, or in a turn about a direction, are measured along it once."""
        lengths = np.linalg.norm(directions, axis=1)
        units = directions / lengths[:, None]
        _, rows, of_each = np.unique(units.round(14) + 0.0, return_index=True, return_inverse=True, axis=0)
        reach: Array = self.reach(content, units[rows])[of_each.reshape(-1)] * lengths
        return reach

    def reach_of_all(self, placements: Placements, directions: Array) -> Array:
        best, each = np.full(len(directions), -np.inf), np.arange(len(directions))
        for content, matrices in placements.items():
            local, offsets = directions @ matrices[:, :3, :3], matrices[:, :3, 3] @ directions.T
            if len(matrices) == 1:
                best = np.maximum(best, self.reach(content, local[0]) + offsets[0])
                continue
            most = self._box_reach(content, local) + offsets
            is_likeliest = np.zeros(most.shape, bool)
            is_likeliest[most.argmax(axis=0), each] = True
            for is_due in (is_likeliest, ~is_likeliest):
                rows, columns = np.nonzero(is_due & (most > best))
                if len(rows):
                    reach = self._reach_of_many(content, local[rows, columns]) + offsets[rows, columns]
                    np.maximum.at(best, columns, reach)
        return best


def bounds_of(item: Shape | Node | Group) -> Array:
    """The lower and upper corner of the box around all that is finite in it, or NaN."""
    node, survey = item if isinstance(item, Node) else Node(item), _Survey()
    if isinstance(node.content, Group):
        groups_under(node.content)  # It refuses a cycle.
    box = _box(survey.reach_of_all(_placements([node]), _AXES))
    if survey.is_loose:
        warn("too many instances are turned in different ways to measure each, so these bounds may be a little wide")
    return box

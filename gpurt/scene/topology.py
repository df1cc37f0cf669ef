"""How the polygons of a control mesh join."""

from __future__ import annotations

import numpy as np

from .fields import Array


def sum_by(owners: Array, values: Array, count: int) -> Array:
    """The sum of the rows of `values` for each of `count` owners."""
    return np.column_stack([np.bincount(owners, column, count) for column in values.T])


class Topology:
    """Each corner of each polygon is also the half-edge that leaves it, for the next corner.

    An edge is smooth if two polygons share it and run along it opposite ways. Any other is a border.
    """

    def __init__(self, corners: Array, sizes: Array, vertex_count: int) -> None:
        self.corners, self.sizes, self.vertex_count = corners.astype(np.int64), sizes, vertex_count
        places, ends = np.arange(len(corners)), np.cumsum(sizes)
        self.face = np.repeat(np.arange(len(sizes)), sizes)
        self.next, self.previous = places + 1, places - 1
        self.next[ends - 1], self.previous[ends - sizes] = ends - sizes, ends - 1
        self.heads = self.corners[self.next]
        keys = np.minimum(self.corners, self.heads) * vertex_count + np.maximum(self.corners, self.heads)
        keys, self.edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
        self.ends = np.column_stack(np.divmod(keys, vertex_count))
        self.is_border = (uses != 2) | (np.bincount(self.edge, self.corners < self.heads) != 1)
        others = np.bincount(self.edge, places).astype(np.int64)[self.edge] - places
        self.twin = np.where(self.is_border[self.edge], -1, others)
        self.valence = np.bincount(self.corners, minlength=vertex_count)
        """The polygons at each vertex."""
        self.border_count = np.bincount(self.ends[self.is_border].reshape(-1), minlength=vertex_count)

    def around(self, values: Array) -> Array:
        """For each vertex, the sum of `values` over its corners."""
        return sum_by(self.corners, values, self.vertex_count)

    def with_borders(self, points: Array, smooth: Array, neighbour_weight: float) -> Array:
        """`smooth`, but a vertex on a border follows that curve alone, and one where borders meet stays."""
        ends = self.ends[self.is_border]
        neighbours = sum_by(ends.reshape(-1), points[ends[:, ::-1].reshape(-1)], self.vertex_count)
        curve = points * (1.0 - 2.0 * neighbour_weight) + neighbours * neighbour_weight
        count = self.border_count[:, None]
        return np.where((count == 0) & (self.valence[:, None] > 0), smooth, np.where(count == 2, curve, points))

    def ring_places(self) -> tuple[Array, Array]:
        """Each corner's place anticlockwise around its vertex, and whether each vertex's corners make one fan.

        On a border the count starts at the border.
        """
        places, first = np.arange(len(self.corners)), np.full(self.vertex_count, -1)
        first[self.corners] = places
        first[self.corners[self.twin < 0]] = places[self.twin < 0]
        before = np.where((self.twin < 0) | (first[self.corners] == places), places, self.next[self.twin])
        steps = (before != places).astype(np.int64)
        for _ in range(int(self.valence.max()).bit_length()):  # Pointer jumping.
            steps, before = steps + steps[before], before[before]
        strays = np.bincount(self.corners, before != first[self.corners], self.vertex_count)
        return steps, (strays == 0) & np.isin(self.border_count, (0, 2))

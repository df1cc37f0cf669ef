"""A BVH by median cut: each branch halves its items along the axis where their centres spread most (Kay and Kajiya)."""

from __future__ import annotations

import numpy as np

from ...backends.base import Array, new_table
from ..binary import Box
from ..sah import Leaves
from ..scene_bvh import SceneBvh


class MedianBvh(SceneBvh):
    def build(self, items: Array, leaves: Leaves, depth: int) -> Array:
        """A level at a time. The tree is balanced, so it is never too deep."""
        branches, first_row = new_table(Box, 2 * len(items)), 0
        starts, counts = np.array([0]), np.array([len(items)])
        while len(starts):
            level, offsets = branches[first_row : first_row + len(starts)], np.cumsum(counts) - counts
            rows, owners = np.arange(counts.sum()) + np.repeat(starts - offsets, counts), np.repeat(starts, counts)
            held = items[rows]
            for name in ("lower", "minus_upper"):
                level[name] = np.minimum.reduceat(held[name], offsets)
            centers = held["lower"] - held["minus_upper"]
            axes = (np.maximum.reduceat(centers, offsets) - np.minimum.reduceat(centers, offsets)).argmax(axis=1)
            items[rows] = held[np.lexsort((centers[np.arange(len(rows)), np.repeat(axes, counts)], owners))]
            is_split, first_row = counts > leaves.size, first_row + len(starts)
            level["first"] = np.where(is_split, first_row + 2 * np.cumsum(is_split) - 2, starts)
            level["count"] = np.where(is_split, 0, counts)
            starts, counts = starts[is_split], counts[is_split]
            starts = np.column_stack([starts, starts + counts // 2]).reshape(-1)
            counts = np.column_stack([counts // 2, counts - counts // 2]).reshape(-1)
        return branches

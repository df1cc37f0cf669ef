"""How the builder writes each of the node layouts that `kernels/traversal/node_layouts.py` traverses."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..kernels.flags import BVH2, BVH8
from ..kernels.lang import Flag, Kernel, Record
from ..kernels.layout.geometry import Bvh2Node, Bvh8Node, Triangle, Triangle4
from . import bvh2, bvh8
from .sah import Leaves


class LayoutBuilder(NamedTuple):
    node_table: str
    """The field of `World` that holds the nodes."""
    node: type[Record]
    leaf_table: str
    leaf: type[Record]
    empty_leaf: dict[str, Any]
    """The fields of a leaf that holds nothing."""
    leaves: Leaves
    """How the SAH builder sizes and prices leaves."""
    children: int
    """The most that a node has. With more than two, the binary tree is collapsed."""
    top_levels: int
    """How many levels of a large tree one thread writes, before the subtrees below are shared among threads."""
    flatten: Kernel
    fill_leaf: Kernel
    refit: Kernel


LAYOUT_BUILDERS: dict[Flag, LayoutBuilder] = {
    BVH2: LayoutBuilder(
        node_table="bvh2_nodes",
        node=Bvh2Node,
        leaf_table="triangles",
        leaf=Triangle,
        empty_leaf={"last": 1},
        leaves=Leaves(4, 0, 0.9),
        children=2,
        top_levels=9,
        flatten=bvh2.FLATTEN,
        fill_leaf=bvh2.FILL,
        refit=bvh2.REFIT,
    ),
    BVH8: LayoutBuilder(
        node_table="bvh8_nodes",
        node=Bvh8Node,
        leaf_table="triangle4s",
        leaf=Triangle4,
        empty_leaf={"corners": np.nan, "faces": -1},
        leaves=Leaves(4, 2, 1.0),
        children=8,
        top_levels=3,
        flatten=bvh8.FLATTEN,
        fill_leaf=bvh8.FILL,
        refit=bvh8.REFIT,
    ),
}

"""How the builder writes each of the node layouts that `kernels/traversal/node_layouts.py` traverses."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Array
from ..kernels.flags import BVH2, BVH8, CWBVH
from ..kernels.lang import Flag, Kernel, Record
from ..kernels.layout.geometry import Bvh2Node, Bvh8Node, CwbvhNode, Triangle, Triangle4
from . import bvh2, bvh8, cwbvh
from .sah import Leaves


class LeafTable(NamedTuple):
    name: str
    """The field of `World` that holds it."""
    record: type[Record]
    empty: dict[str, Any]
    """The fields of a leaf that holds nothing."""
    fill: Kernel


class LayoutBuilder(NamedTuple):
    node_table: str
    """The field of `World` that holds the nodes."""
    node: type[Record]
    leaf_table: LeafTable | None
    """None if leaves are pairs of triangles that lie among the nodes."""
    leaves: Leaves
    """How the SAH builder sizes and prices leaves."""
    children: int
    """The most that a node has. With more than two, the binary tree is collapsed."""
    top_levels: int
    """How many levels of a large tree one thread writes, before the subtrees below are shared among threads."""
    flatten: Kernel
    refit: Kernel
    child_rows: Callable[[Array], Array]
    """Gives the children of some nodes: the row of each that is a node, and a negative number for each other."""
    leaf_cost: float = 1.0
    """What the test of a leaf costs in a wide tree, if that of a node costs 1."""


def _cwbvh_children(nodes: Array) -> Array:
    children, slots = nodes["children"].astype(np.int64)[:, None], np.arange(8)
    return np.where(children >> slots & 1, (children >> 8 << 3) + slots, -1)


LAYOUT_BUILDERS: dict[Flag, LayoutBuilder] = {
    BVH2: LayoutBuilder(
        node_table="bvh2_nodes",
        node=Bvh2Node,
        leaf_table=LeafTable("triangles", Triangle, {"last": 1}, bvh2.FILL),
        leaves=Leaves(4, 0, 0.9),
        children=2,
        top_levels=9,
        flatten=bvh2.FLATTEN,
        refit=bvh2.REFIT,
        child_rows=lambda nodes: np.column_stack([nodes["left"], nodes["right"]]),
    ),
    BVH8: LayoutBuilder(
        node_table="bvh8_nodes",
        node=Bvh8Node,
        leaf_table=LeafTable("triangle4s", Triangle4, {"corners": np.nan, "faces": -1}, bvh8.FILL),
        leaves=Leaves(4, 2, 1.0),
        children=8,
        top_levels=3,
        flatten=bvh8.FLATTEN,
        refit=bvh8.REFIT,
        child_rows=lambda nodes: nodes["children"],
    ),
    CWBVH: LayoutBuilder(
        node_table="cwbvh_slots",
        node=CwbvhNode,
        leaf_table=None,
        leaves=Leaves(1, 0, 1.0),
        children=8,
        top_levels=3,
        flatten=cwbvh.FLATTEN,
        refit=cwbvh.REFIT,
        child_rows=_cwbvh_children,
        leaf_cost=0.5,
    ),
}

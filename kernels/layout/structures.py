"""The accelerators that divide space, as `World.structures` holds them.

A tree's root is the row of its `Structure`, and all offsets count from there. A leaf or a cell refers to a *run*: a
list of children, encoded as in `geometry`, that ends with `END`. Each triangle is a leaf of its own in
`World.triangles`, so a shape that straddles cells is stored once and listed many times.

Builders split at exact planes. To be conservative despite rounding, traversals treat the ray as *thick*. Its radius is
`MARGIN` times its origin's largest coordinate, plus the node's `margin`, which is the same fraction of the coordinates
of the node's shapes.
"""

from enum import IntEnum
from typing import Annotated

from ..lang import Record, Table, Vec3

MARGIN = 2.0**-19
END = 0
EMPTY_RUN = 0
LEAF = 3
"""The `axis` of a node that is a leaf."""
MAX_DEPTH = 40
"""The greatest depth of one kd-tree, BSP tree or octree."""
MAX_GRID_LEVELS = 4


class Accelerator(IntEnum):
    """The values of `World.accelerator`: one for each traversal."""

    BVH = 0
    NONE = 1
    GRID = 2
    OCTREE = 3
    KD_STACK = 4
    KD_RESTART = 5
    KD_BACKTRACK = 6
    BSP = 7


class Structure(Record, align=16):
    """The header of one accelerator. Its nodes follow it in memory, root first."""

    lower: Vec3
    margin: float
    upper: Vec3
    node_count: int
    runs: int  # In integers from the start of this record, as `cells` is.
    cells: int
    loose: int  # The run that every ray tests: what has no bounds, or everything if there are no nodes.


class Grid(Record, align=16):
    """A cell holds a run, or `~row` of a finer grid. Cells are stored with x varying fastest."""

    lower: Vec3
    first_cell: int
    cell_size: Vec3
    margin: float
    resolution: Vec3


class OctreeNode(Record, align=16):
    """A child is a run, or `~row` of a node. Bits 0, 1 and 2 of its index are set above the centre in x, y and z."""

    center: Vec3
    margin: float
    children: Annotated[Table[int], 8]


class KdNode(Record, align=16):
    """The children are at rows `first`, below the plane, and `first + 1`. A leaf's `first` is its run."""

    offset: float
    margin: float
    axis: int
    first: int


class LinkedKdNode(Record, align=16):
    """A `KdNode` that knows its cell and its parent. The root's parent is -1."""

    offset: float
    margin: float
    axis: int
    first: int
    lower: Vec3
    parent: int
    upper: Vec3


class BspNode(Record, align=16):
    """A `KdNode` whose plane is dot(normal, point) = offset. `axis` only tells leaves apart."""

    offset: float
    margin: float
    axis: int
    first: int
    normal: Vec3

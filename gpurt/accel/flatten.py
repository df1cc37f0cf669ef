"""What the two layouts of a BVH share: the job that turns a binary tree into one, and how leaves are named."""

from ..kernels.lang import Buffer, Record, Table, device
from ..kernels.layout.geometry import Block
from .binary import Box
from .triangles import Source


class Tally(Record):
    root: int
    nodes: int
    leaves: int


class FlattenJob(Record):
    """Rows are taken from `first_node` and `first_leaf` on, parents before children. Without `write`, only counted.

    With `has_children`, item i stands for the ready-made child `children[i]`; otherwise for a triangle of `source`.
    """

    source: Source
    branches: Table[Box]
    items: Table[Box]
    children: Table[int]
    nodes: Buffer[Block]
    leaves: Buffer[Block]
    plans: Buffer[int]  # A number for each branch, which counting leaves for writing.
    tally: Buffer[Tally]
    first_node: int
    first_leaf: int
    node_count: int
    has_children: int
    write: int


class Pending(Record):
    """A branch that has been given row `node`, which is still to be filled."""

    branch: int
    node: int


@device
def triangle_leaf(row: int) -> int:
    return ~(2 * row)

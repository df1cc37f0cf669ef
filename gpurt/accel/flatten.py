"""What the two layouts of a BVH share: the job that turns a binary tree into one, and how leaves are named."""

from ..kernels.lang import Buffer, Record, Table, device
from ..kernels.layout.geometry import Block
from .binary import Box
from .triangles import Source


class Part(Record):
    """The tree below `branch`, whose own node has row `node`. It takes further rows from `next_node` and `next_leaf`.

    For the top part, `node` is a result: the child by which kernels enter the tree.
    """

    branch: int
    node: int
    next_node: int
    next_leaf: int
    parts_below: int


class FlattenJob(Record):
    """Index i flattens `parts[i]`, parents before children. Without `write`, rows are only counted.

    The top part stops after `levels` of nodes, unless that is 0, and leaves the parts that lie below it in `below`.
    With `has_children`, item i stands for the ready-made child `children[i]`; otherwise for a triangle of `source`.
    """

    source: Source
    branches: Table[Box]
    items: Table[Box]
    children: Table[int]
    nodes: Buffer[Block]
    leaves: Buffer[Block]
    plans: Table[int]
    parts: Buffer[Part]
    below: Buffer[Part]
    first_node: int
    first_leaf: int
    node_count: int
    has_children: int
    levels: int
    write: int


class Pending(Record):
    """A branch that has been given row `node`, which is still to be filled, and how many nodes lie above it."""

    branch: int
    node: int
    level: int


@device
def new_node(part: Part) -> int:
    part.next_node += 1
    return part.next_node - 1


@device
def put_off(job: FlattenJob, part: Part, pending: Buffer[Pending], top: int, branch: int, node: int, level: int) -> int:
    """Leave a node to be filled later, by this part or by one below. Gives the new top of `pending`."""
    if level == job.levels:
        job.below[part.parts_below].branch, job.below[part.parts_below].node = branch, node
        part.parts_below += 1
        return top
    pending[top].branch, pending[top].node, pending[top].level = branch, node, level
    return top + 1


@device
def triangle_leaf(row: int) -> int:
    return ~(2 * row)

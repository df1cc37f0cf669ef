"""What the layouts' writers share: the jobs that flatten a binary tree and refit it, and the encoding of leaves."""

from ..kernels.lang import Buffer, Record, Table, device
from ..kernels.layout.geometry import Block
from .binary import Box
from .triangles import Source


class Part(Record):
    """A subtree that one thread flattens. Its root is `branch`, whose node has row `node`.

    It allocates further rows from `next_node` and `next_leaf`. For the top part, `node` is an output: the child index
    at which traversal enters the tree.
    """

    branch: int
    node: int
    next_node: int
    next_leaf: int
    parts_below: int


class FlattenJob(Record):
    """Index i flattens `parts[i]`, parents before children. Without `write`, it only counts the rows needed.

    The top part stops after `levels` levels of nodes, unless that is 0, and lists the subtrees that remain in `below`.
    With `has_children` (a TLAS), item i stands for the encoded child `children[i]`. Otherwise (a BLAS) it stands for a
    triangle of `source`.
    """

    source: Source
    branches: Table[Box]
    items: Table[Box]
    children: Table[int]
    nodes: Buffer[Block]
    leaves: Buffer[Block]
    slot_splits: Table[int]
    parts: Buffer[Part]
    below: Buffer[Part]
    first_leaf: int
    has_children: int
    levels: int
    write: int


class RefitJob(Record):
    """Index i refills the leaf `first_leaf` + i, or refits the node `order[start + i]`, after all of its children."""

    source: Source
    nodes: Buffer[Block]
    leaves: Buffer[Block]
    order: Table[int]
    start: int
    first_leaf: int


class Pending(Record):
    """A branch whose node has been allocated at row `node` but not yet written. `level` counts the nodes above it."""

    branch: int
    node: int
    level: int


@device
def new_node(part: Part) -> int:
    part.next_node += 1
    return part.next_node - 1


@device
def defer_node(
    job: FlattenJob, part: Part, pending: Buffer[Pending], top: int, branch: int, node: int, level: int
) -> int:
    """Queues a node to be written later: on this part's stack, or as a new part if it is at the last of the top levels.

    Returns the new top of `pending`.
    """
    if level == job.levels:
        job.below[part.parts_below].branch, job.below[part.parts_below].node = branch, node
        part.parts_below += 1
        return top
    pending[top].branch, pending[top].node, pending[top].level = branch, node, level
    return top + 1


@device
def triangle_leaf(row: int) -> int:
    return ~(2 * row)

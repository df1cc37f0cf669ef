"""The binary tree that every BVH builder makes, and the boxes that it is made from."""

from ..kernels.lang import INF, Buffer, Lanes, Record, Table, Vec3, device, lane, load8, recast, scratch, store8
from ..kernels.layout.geometry import MAX_TREE_DEPTH


class Box(Record, align=32):
    """The bounding box of an item (a triangle or an instance) or of a branch (a node of the binary tree).

    The upper corner is stored negated, so one SIMD minimum gives the union of two boxes. An item has its index in
    `first`. A leaf holds `count` items starting at `first`. An inner branch has a `count` of 0, and its two children
    are rows `first` and `first + 1`. The root is row 0.
    """

    lower: Vec3
    first: int
    minus_upper: Vec3
    count: int


NO_BOX = INF
_waiting = scratch(int, MAX_TREE_DEPTH + 2)


@device
def box_lanes(boxes: Table[Box], row: int) -> Lanes:
    return load8(recast(boxes, row, float), 0)


@device
def set_box_lanes(boxes: Buffer[Box], row: int, lanes: Lanes | float) -> None:
    store8(recast(boxes, row, float), 0, lanes)


@device
def half_area(box: Lanes) -> float:
    x, y, z = lane(box, 0) + lane(box, 4), lane(box, 1) + lane(box, 5), lane(box, 2) + lane(box, 6)
    return x * (y + z) + y * z


@device
def set_box(boxes: Buffer[Box], row: int, lanes: Lanes, first: int, count: int) -> None:
    set_box_lanes(boxes, row, lanes)
    boxes[row].first, boxes[row].count = first, count


@device
def list_branches(branches: Table[Box], order: Buffer[int]) -> int:
    """Lists the rows that the tree uses in pre-order, second children first, and returns how many.

    Read backward, the list is the post-order.
    """
    waiting, top, count = _waiting(), 1, 0
    waiting[0] = 0
    while top > 0:
        row = waiting[top - 1]
        order[count], count, top = row, count + 1, top - 1
        if branches[row].count == 0:
            waiting[top], waiting[top + 1], top = branches[row].first, branches[row].first + 1, top + 2
    return count

"""Writes a binary tree as the GPU's compressed wide BVH, and refits it. Nodes and leaves are slots of one table."""

from typing import Annotated

from ..kernels.lang import INF, Buffer, Kernel, Record, Table, Vec3, device, maximum, minimum, recast, scratch, select
from ..kernels.layout.geometry import HOLDS_INSTANCES, MAX_TREE_DEPTH, CwbvhNode, InstanceSlot, TrianglePair
from ..kernels.traversal.cwbvh.boxes import slot_bounds
from ..kernels.traversal.cwbvh.siblings import first_row, set_of
from ..kernels.traversal.search import leaf_row
from ..kernels.vectors import ONE, dot
from .binary import Box
from .collapse import gather_children, is_pair
from .flatten import FlattenJob, Part, Pending, RefitJob, defer_node
from .pairs import NO_TURNS, fill_pair, pair_turns
from .quantise import write_boxes
from .triangles import name_triangle

_EMPTY = -1
_GROWTH = 1.0 / 128.0
"""About how much quantising adds to a child's box, as a fraction of its parent's."""
_pending, _boxes = scratch(Pending, 7 * MAX_TREE_DEPTH + 8), scratch(Box, 8)
_children, _slots, _gains = scratch(int, 8), scratch(int, 8), scratch(float, 64)
_RECENT = 16


class _Vacancies(Record):
    """The first free rows of the latest blocks that have a certain number of free slots: a stack that wraps around."""

    rows: Annotated[Table[int], _RECENT]
    count: int
    taken: int


_vacancies = scratch(_Vacancies, 8)


@device
def _new_block(part: Part) -> int:
    part.next_node += 8
    return part.next_node - 8


@device
def _assign_slots(job: FlattenJob, parent: Box, children: Buffer[int], count: int, slots: Buffer[int]) -> None:
    """Puts each child in a slot whose bits say on which side of the centre it lies, as far as they can.

    It takes the best of the remaining choices each time, and then swaps pairs of slots for as long as that gains.
    """
    gains, free = _gains(), 255
    for child in range(count):
        box = job.branches[children[child]]
        offset = (box.lower - box.minus_upper) - (parent.lower - parent.minus_upper)
        for slot in range(8):
            side = Vec3(select(slot & 1 != 0, 1.0, -1.0), select(slot & 2 != 0, 1.0, -1.0), select(slot > 3, 1.0, -1.0))
            gains[8 * child + slot] = dot(offset, side)
    for slot in range(8):
        slots[slot] = _EMPTY
    for child in range(count):
        best = -1
        for slot in range(8):
            if (free >> slot & 1) != 0 and (best < 0 or gains[8 * child + slot] > gains[8 * child + best]):
                best = slot
        slots[best], free = child, free ^ 1 << best
    for _ in range(3):
        for one in range(1, 8):
            for two in range(one):
                if _gain(gains, slots[one], two, one) + _gain(gains, slots[two], one, two) > 0.0:
                    slots[one], slots[two] = slots[two], slots[one]
    for slot in range(8):
        slots[slot] = children[slots[slot]] if slots[slot] != _EMPTY else _EMPTY


@device
def _gain(gains: Buffer[float], child: int, to_slot: int, from_slot: int) -> float:
    return gains[8 * child + to_slot] - gains[8 * child + from_slot] if child != _EMPTY else 0.0


@device
def _write_triangles(job: FlattenJob, branch: int, pair: TrianglePair) -> None:
    pair.first_face, pair.second_face, pair.object, pair.turns = -1, -1, -1, 0
    if branch != _EMPTY:
        held = job.branches[branch]
        first = job.items[(held if held.count > 0 else job.branches[held.first]).first].first
        pair.object, pair.first_face = name_triangle(job.source, first)
        if held.count == 0:
            second = job.items[job.branches[held.first + 1].first].first
            turns = pair_turns(job.source, first, second)
            if turns != NO_TURNS:
                _, pair.second_face = name_triangle(job.source, second)
                pair.turns = turns
    fill_pair(job.source, pair)


@device
def _write_top_leaf(job: FlattenJob, branch: int, row: int) -> bool:
    """A TLAS's leaf is an instance, or a copy of the root of the merged BLAS. Returns whether it is that node."""
    slots = recast(job.nodes, 0, CwbvhNode)
    child = job.children[job.items[job.branches[branch].first].first]
    if child < 0:
        recast(slots, row, InstanceSlot)[0].instance = leaf_row(child)
        return False
    for word in range(16):
        recast(slots, row, int)[word] = recast(slots, child, int)[word]
    return True


@device
def _is_node(job: FlattenJob, branch: int) -> bool:
    return job.branches[branch].count == 0 and not is_pair(job.slot_splits[branch])


@device
def _holds_only_triangles(job: FlattenJob, children: Buffer[int], count: int) -> bool:
    for child in range(count):
        if _is_node(job, children[child]):
            return False
    return job.has_children == 0


@device
def _share_block(job: FlattenJob, part: Part, vacancies: Buffer[_Vacancies], count: int) -> int:
    """The first of `count` consecutive rows for leaves, in the fullest recent block that has room, or in a new one."""
    room = count
    while room < 8 and vacancies[room].count == 0:
        room += 1
    if room == 8:
        row = _new_block(part)
        for slot in range(count, 8 * job.write):
            _write_triangles(job, _EMPTY, recast(job.nodes, 0, TrianglePair)[row + slot])
    else:
        vacancies[room].count, vacancies[room].taken = vacancies[room].count - 1, vacancies[room].taken - 1
        row = vacancies[room].rows[vacancies[room].taken % _RECENT]
    left = vacancies[room - count]
    recast(left.rows, 0, int)[left.taken % _RECENT] = row + count
    left.count, left.taken = min(left.count + 1, _RECENT), left.taken + 1
    return row


@device
def _place_children(job: FlattenJob, part: Part, vacancies: Buffer[_Vacancies], branch: int, slots: Buffer[int]) -> int:
    """Fills `slots` with the branches that are a node's children, and returns the first row of their block.

    Leaves are tested in any order, so nodes that hold nothing else share blocks. Their boxes for each other's slots are
    inverted. If rounding lets a ray hit one, it tests a triangle that it need not.
    """
    parent, children = job.branches[branch], _children()
    margin = (parent.lower + parent.minus_upper) * -_GROWTH
    count = gather_children(job.branches, job.slot_splits, branch, children, margin)
    if not _holds_only_triangles(job, children, count):
        _assign_slots(job, parent, children, count, slots)
        row = _new_block(part)
        for slot in range(8 * job.write):
            if slots[slot] == _EMPTY and job.has_children != 0:
                recast(recast(job.nodes, 0, CwbvhNode), row + slot, InstanceSlot)[0].instance = -1
            elif slots[slot] == _EMPTY:
                _write_triangles(job, _EMPTY, recast(job.nodes, 0, TrianglePair)[row + slot])
        return row
    row = _share_block(job, part, vacancies, count)
    for slot in range(8):
        child = slot - (row & 7)
        slots[slot] = children[child] if 0 <= child < count else _EMPTY
    return row & ~7


@device
def _flatten(job: FlattenJob, index: int) -> None:
    part, pending, slots, boxes, vacancies = job.parts[index], _pending(), _slots(), _boxes(), _vacancies()
    table, root = recast(job.nodes, 0, CwbvhNode), job.branches[0]
    if job.has_children != 0 and root.count > 0 and job.children[0] >= 0:
        part.node = job.children[0]  # There is only the merged BLAS.
        return
    if part.branch == 0:
        part.node = _new_block(part)
    for room in range(8):
        vacancies[room].count, vacancies[room].taken = 0, 0
    pending[0].branch, pending[0].node, pending[0].level, top = part.branch, part.node, 0, 1
    while top > 0:
        top -= 1
        row, level = pending[top].node, pending[top].level + 1
        first, inner = _place_children(job, part, vacancies, pending[top].branch, slots), 0
        for slot in range(8):
            child, box = slots[slot], boxes[slot]
            box.lower, box.minus_upper = ONE * INF, ONE * INF
            if child == _EMPTY:
                continue
            box.lower, box.minus_upper = job.branches[child].lower, job.branches[child].minus_upper
            if _is_node(job, child):
                inner, top = inner | 1 << slot, defer_node(job, part, pending, top, child, first + slot, level)
            elif job.write != 0 and job.has_children != 0:
                inner |= int(_write_top_leaf(job, child, first + slot)) << slot
            elif job.write != 0:
                _write_triangles(job, child, recast(table, first + slot, TrianglePair)[0])
        if job.write != 0:
            table[row].children = set_of(first, inner)
            write_boxes(table[row], boxes, select(job.has_children != 0, HOLDS_INSTANCES, 0))


@device
def _node_bounds(node: CwbvhNode) -> tuple[Vec3, Vec3]:
    lower, upper = ONE * INF, ONE * -INF
    for slot in range(8):
        low, high = slot_bounds(node, slot)
        if low.x <= high.x:
            lower, upper = minimum(lower, low), maximum(upper, high)
    return lower, upper


@device
def _refit_node(job: RefitJob, index: int) -> None:
    """Refills the leaves of one node of a BLAS, and quantises its boxes anew."""
    table, boxes = recast(job.nodes, 0, CwbvhNode), _boxes()
    node = table[job.order[job.start + index]]
    for slot in range(8):
        row, (lower, upper) = first_row(node.children) + slot, slot_bounds(node, slot)
        if lower.x > upper.x:
            lower, upper = ONE * INF, ONE * -INF
        elif (node.children >> slot & 1) != 0:
            lower, upper = _node_bounds(table[row])
        else:
            lower, upper = fill_pair(job.source, recast(table, row, TrianglePair)[0])
        boxes[slot].lower, boxes[slot].minus_upper = lower, -upper
    write_boxes(node, boxes, 0)


FLATTEN = Kernel("cwbvh-flatten", _flatten, FlattenJob)
REFIT = Kernel("cwbvh-refit", _refit_node, RefitJob, features=frozenset())

"""A binary tree as the CPU's 8-wide nodes and leaves of four triangles."""

from ..kernels.lang import INF, Buffer, Kernel, Vec3, device, maximum, minimum, recast, scratch, select, store8
from ..kernels.layout.geometry import EMPTY_LEAF, MAX_TREE_DEPTH, TriangleQuad, WideNode
from ..kernels.traversal.search import leaf_row
from ..kernels.vectors import ONE
from .binary import box_lanes, half_area
from .flatten import FlattenJob, Pending, triangle_leaf
from .triangles import corners_of, name_triangle, padded_bounds

NAN = float("nan")
_pending, _slots, _shares = scratch(Pending, 7 * MAX_TREE_DEPTH + 8), scratch(int, 8), scratch(int, 8)
_waiting, _costs, _joint = (
    scratch(int, 2 * MAX_TREE_DEPTH + 4),
    scratch(float, 8 * MAX_TREE_DEPTH + 16),
    scratch(float, 8),
)


@device
def _set_box(node: WideNode, slot: int, lower: Vec3, upper: Vec3) -> None:
    planes = recast(node.planes, slot, float)
    planes[0], planes[16], planes[32] = lower.x, lower.y, lower.z
    planes[8], planes[24], planes[40] = upper.x, upper.y, upper.z


@device
def _plan_branch(job: FlattenJob, branch: int, costs: Buffer[float]) -> None:
    """Replace the children's rows of `costs` by the branch's. Entry i is the least node area in i + 1 slots.

    Bits 3 i to 3 i + 2 of its plan say how many of i + 1 slots go to its first child, or are 0 if it takes only one.
    """
    plan, joint = 0, _joint()
    for slots in range(2, 9):
        best, share = INF, 1
        for left in range(1, slots):
            cost = costs[left - 1] + costs[8 + slots - left - 1]
            best, share = min(best, cost), select(cost < best, left, share)
        joint[slots - 1], plan = best, plan | share << 3 * (slots - 1)
    costs[0] = alone = joint[7] + half_area(box_lanes(job.branches, branch))
    for slots in range(2, 8):
        costs[slots - 1] = min(alone, joint[slots - 1])
        plan &= ~(7 * int(not joint[slots - 1] < alone) << 3 * (slots - 1))
    job.plans[branch] = plan


@device
def _plan(job: FlattenJob) -> None:
    """Choose which branches become nodes so that their area is least (Ylitie et al. 2017), children first."""
    waiting, costs = _waiting(), _costs()
    waiting[0], top, done = 0, 1, 0
    while top > 0:
        branch = waiting[top - 1]
        if branch < 0:
            _plan_branch(job, ~branch, recast(costs, 8 * (done - 2), float))
            top, done = top - 1, done - 1
        elif job.branches[branch].count > 0:
            store8(costs, 8 * done, 0.0)
            top, done = top - 1, done + 1
        else:
            first = job.branches[branch].first
            waiting[top - 1], waiting[top], waiting[top + 1], top = ~branch, first + 1, first, top + 2


@device
def _gather(job: FlattenJob, branch: int, slots: Buffer[int]) -> int:
    """The descendants that fill a node's slots."""
    shares, count, slot = _shares(), 1, 0
    slots[0], shares[0] = branch, 8
    while slot < count:
        held = job.branches[slots[slot]]
        left = (job.plans[slots[slot]] >> 3 * (shares[slot] - 1)) & 7 if held.count == 0 else 0
        if left == 0:
            slot += 1
        else:
            slots[slot], slots[count] = held.first, held.first + 1
            shares[slot], shares[count], count = left, shares[slot] - left, count + 1
    return count


@device
def _leaf(job: FlattenJob, branch: int) -> int:
    leaf, tally = job.branches[branch], job.tally[0]
    if job.has_children != 0:
        return job.children[job.items[leaf.first].first]
    row = job.first_leaf + tally.leaves
    tally.leaves += 1
    if job.write != 0:
        quad = recast(job.leaves, 0, TriangleQuad)[row]
        objects, faces = recast(quad.objects, 0, int), recast(quad.faces, 0, int)
        for i in range(4):
            objects[i], faces[i] = (
                name_triangle(job.source, job.items[leaf.first + i].first) if i < leaf.count else (-1, -1)
            )
    return triangle_leaf(row)


@device
def _collapse(job: FlattenJob, _: int) -> None:
    tally, pending, slots = job.tally[0], _pending(), _slots()
    tally.nodes, tally.leaves = 0, 0
    if job.branches[0].count > 0:
        tally.root = _leaf(job, 0)
        return
    if job.write == 0:
        _plan(job)
    pending[0].branch, pending[0].node, tally.root, tally.nodes, top = 0, job.first_node, job.first_node, 1, 1
    while top > 0:
        top -= 1
        node, count = recast(job.nodes, 0, WideNode)[pending[top].node], _gather(job, pending[top].branch, slots)
        for slot in range(8):
            child, lower, upper = EMPTY_LEAF, ONE * INF, ONE * -INF
            if slot < count:
                branch = job.branches[slots[slot]]
                lower, upper = branch.lower, -branch.minus_upper
                if branch.count > 0:
                    child = _leaf(job, slots[slot])
                else:
                    child = job.first_node + tally.nodes
                    pending[top].branch, pending[top].node = slots[slot], child
                    top, tally.nodes = top + 1, tally.nodes + 1
            if job.write != 0:
                recast(node.children, 0, int)[slot] = child
                _set_box(node, slot, lower, upper)


@device
def _fill_leaf(job: FlattenJob, index: int) -> None:
    quad = recast(job.leaves, 0, TriangleQuad)[job.first_leaf + index]
    for i in range(4):
        a, b, c = ONE * NAN, ONE * NAN, ONE * NAN
        if quad.faces[i] >= 0:
            a, b, c = corners_of(job.source, quad.objects[i], quad.faces[i])
        corners = recast(quad.corners, i, float)
        corners[0], corners[4], corners[8] = a.x, a.y, a.z
        corners[12], corners[16], corners[20] = b.x, b.y, b.z
        corners[24], corners[28], corners[32] = c.x, c.y, c.z


@device
def _bounds_of(job: FlattenJob, child: int) -> tuple[Vec3, Vec3]:
    lower, upper = ONE * INF, ONE * -INF
    if child >= 0:
        planes = recast(job.nodes, 0, WideNode)[child].planes
        for slot in range(8):
            lower = minimum(lower, Vec3(planes[slot], planes[16 + slot], planes[32 + slot]))
            upper = maximum(upper, Vec3(planes[8 + slot], planes[24 + slot], planes[40 + slot]))
        return lower, upper
    quad = recast(job.leaves, 0, TriangleQuad)[leaf_row(child)]
    for i in range(4):
        if quad.faces[i] >= 0:
            a, b, c = corners_of(job.source, quad.objects[i], quad.faces[i])
            low, high = padded_bounds(a, b, c)
            lower, upper = minimum(lower, low), maximum(upper, high)
    return lower, upper


@device
def _refit_node(job: FlattenJob, index: int) -> None:
    """Run in order, this takes children before their parents."""
    node = recast(job.nodes, 0, WideNode)[job.first_node + job.node_count - 1 - index]
    for slot in range(8):
        lower, upper = _bounds_of(job, node.children[slot])
        _set_box(node, slot, lower, upper)


FLATTEN = Kernel("wide-flatten", _collapse, FlattenJob)
FILL = Kernel("wide-fill", _fill_leaf, FlattenJob)
REFIT = Kernel("wide-refit", _refit_node, FlattenJob)

"""Writes a binary tree as a BVH8, the CPU's layout: 8-wide nodes, and leaves of four triangles."""

from ..kernels.lang import INF, Kernel, Vec3, device, maximum, minimum, recast, scratch
from ..kernels.layout.geometry import EMPTY_LEAF, MAX_TREE_DEPTH, Bvh8Node, Triangle4
from ..kernels.traversal.search import leaf_row
from ..kernels.vectors import ONE, ZERO
from .collapse import gather_children
from .flatten import FlattenJob, Part, Pending, RefitJob, defer_node, new_node, triangle_leaf
from .triangles import corners_of, name_triangle, padded_bounds

NAN = float("nan")
_pending, _slots = scratch(Pending, 7 * MAX_TREE_DEPTH + 8), scratch(int, 8)


@device
def _set_box(node: Bvh8Node, slot: int, lower: Vec3, upper: Vec3) -> None:
    planes = recast(node.planes, slot, float)
    planes[0], planes[16], planes[32] = lower.x, lower.y, lower.z
    planes[8], planes[24], planes[40] = upper.x, upper.y, upper.z


@device
def _leaf(job: FlattenJob, part: Part, branch: int) -> int:
    leaf = job.branches[branch]
    if job.has_children != 0:
        return job.children[job.items[leaf.first].first]
    row = part.next_leaf
    part.next_leaf += 1
    if job.write != 0:
        triangle4 = recast(job.leaves, 0, Triangle4)[row]
        objects, faces = recast(triangle4.objects, 0, int), recast(triangle4.faces, 0, int)
        for i in range(4):
            objects[i], faces[i] = (
                name_triangle(job.source, job.items[leaf.first + i].first) if i < leaf.count else (-1, -1)
            )
        _fill_leaf(job, row - job.first_leaf)
    return triangle_leaf(row)


@device
def _flatten(job: FlattenJob, index: int) -> None:
    part, pending, slots = job.parts[index], _pending(), _slots()
    if job.branches[part.branch].count > 0:
        part.node = _leaf(job, part, 0)
        return
    if part.branch == 0:
        part.node = new_node(part)
    pending[0].branch, pending[0].node, pending[0].level, top = part.branch, part.node, 0, 1
    while top > 0:
        top -= 1
        node, level = recast(job.nodes, 0, Bvh8Node)[pending[top].node], pending[top].level + 1
        count = gather_children(job.branches, job.slot_splits, pending[top].branch, slots, ZERO)
        for slot in range(8):
            child, lower, upper = EMPTY_LEAF, ONE * INF, ONE * -INF
            if slot < count:
                branch = job.branches[slots[slot]]
                lower, upper = branch.lower, -branch.minus_upper
                if branch.count > 0:
                    child = _leaf(job, part, slots[slot])
                else:
                    child = new_node(part)
                    top = defer_node(job, part, pending, top, slots[slot], child, level)
            if job.write != 0:
                recast(node.children, 0, int)[slot] = child
                _set_box(node, slot, lower, upper)


@device
def _fill_leaf(job: FlattenJob | RefitJob, index: int) -> None:
    triangle4 = recast(job.leaves, 0, Triangle4)[job.first_leaf + index]
    for i in range(4):
        a, b, c = ONE * NAN, ONE * NAN, ONE * NAN
        if triangle4.faces[i] >= 0:
            a, b, c = corners_of(job.source, triangle4.objects[i], triangle4.faces[i])
        corners = recast(triangle4.corners, i, float)
        corners[0], corners[4], corners[8] = a.x, a.y, a.z
        corners[12], corners[16], corners[20] = b.x, b.y, b.z
        corners[24], corners[28], corners[32] = c.x, c.y, c.z


@device
def _bounds_of(job: RefitJob, child: int) -> tuple[Vec3, Vec3]:
    lower, upper = ONE * INF, ONE * -INF
    if child >= 0:
        planes = recast(job.nodes, 0, Bvh8Node)[child].planes
        for slot in range(8):
            lower = minimum(lower, Vec3(planes[slot], planes[16 + slot], planes[32 + slot]))
            upper = maximum(upper, Vec3(planes[8 + slot], planes[24 + slot], planes[40 + slot]))
        return lower, upper
    triangle4 = recast(job.leaves, 0, Triangle4)[leaf_row(child)]
    for i in range(4):
        if triangle4.faces[i] >= 0:
            a, b, c = corners_of(job.source, triangle4.objects[i], triangle4.faces[i])
            low, high = padded_bounds(a, b, c)
            lower, upper = minimum(lower, low), maximum(upper, high)
    return lower, upper


@device
def _refit_node(job: RefitJob, index: int) -> None:
    node = recast(job.nodes, 0, Bvh8Node)[job.order[job.start + index]]
    for slot in range(8):
        lower, upper = _bounds_of(job, node.children[slot])
        _set_box(node, slot, lower, upper)


FLATTEN = Kernel("bvh8-flatten", _flatten, FlattenJob)
FILL = Kernel("bvh8-fill", _fill_leaf, RefitJob, features=frozenset())
REFIT = Kernel("bvh8-refit", _refit_node, RefitJob, features=frozenset())

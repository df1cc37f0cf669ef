"""Writes a binary tree as a BVH2: a node holds both children's boxes, and a leaf is a run of triangles."""

from ..kernels.lang import INF, Kernel, Vec3, device, maximum, minimum, recast, scratch
from ..kernels.layout.geometry import MAX_TREE_DEPTH, Bvh2Node, Triangle
from ..kernels.maths import ROUNDING
from ..kernels.traversal.search import leaf_row
from ..kernels.vectors import ONE
from .flatten import FlattenJob, Part, Pending, RefitJob, defer_node, new_node, triangle_leaf
from .triangles import corners_of, name_triangle, padded_bounds

_pending = scratch(Pending, MAX_TREE_DEPTH + 2)


@device
def _centered(lower: Vec3, upper: Vec3) -> tuple[Vec3, Vec3]:
    """Returns a box as its centre and half size.

    The half size is padded to cover rounding in the centre, and in the slab test of a ray that starts nearby.
    """
    return (lower + upper) * 0.5, (upper - lower) * 0.5 + maximum(-lower, upper) * (12.0 * ROUNDING)


@device
def _child(job: FlattenJob, part: Part, branch: int) -> int:
    """Allocates the row of a branch and returns the child index that refers to it. A leaf is also written."""
    leaf = job.branches[branch]
    if leaf.count == 0:
        return new_node(part)
    if job.has_children != 0:
        return job.children[job.items[leaf.first].first]
    row = part.next_leaf
    part.next_leaf += leaf.count
    if job.write != 0:
        for i in range(leaf.count):
            triangle = recast(job.leaves, 0, Triangle)[row + i]
            triangle.object, triangle.face = name_triangle(job.source, job.items[leaf.first + i].first)
            triangle.last = int(i == leaf.count - 1)
            _fill_leaf(job, row + i - job.first_leaf)
    return triangle_leaf(row)


@device
def _flatten(job: FlattenJob, index: int) -> None:
    part, pending = job.parts[index], _pending()
    if part.branch == 0:
        part.node = _child(job, part, 0)
    pending[0].branch, pending[0].node, pending[0].level = part.branch, part.node, 0
    top = int(job.branches[part.branch].count == 0)
    while top > 0:
        top -= 1
        first, node = job.branches[pending[top].branch].first, recast(job.nodes, 0, Bvh2Node)[pending[top].node]
        left, right, level = job.branches[first], job.branches[first + 1], pending[top].level + 1
        left_child, right_child = _child(job, part, first), _child(job, part, first + 1)
        if job.write != 0:
            node.left, (node.left_center, node.left_half) = left_child, _centered(left.lower, -left.minus_upper)
            node.right, (node.right_center, node.right_half) = right_child, _centered(right.lower, -right.minus_upper)
        if right.count == 0:
            top = defer_node(job, part, pending, top, first + 1, right_child, level)
        if left.count == 0:
            top = defer_node(job, part, pending, top, first, left_child, level)


@device
def _fill_leaf(job: FlattenJob | RefitJob, index: int) -> None:
    triangle = recast(job.leaves, 0, Triangle)[job.first_leaf + index]
    triangle.a, triangle.b, triangle.c = corners_of(job.source, triangle.object, triangle.face)


@device
def _bounds_of(job: RefitJob, child: int) -> tuple[Vec3, Vec3]:
    if child >= 0:
        node = recast(job.nodes, 0, Bvh2Node)[child]
        lower = minimum(node.left_center - node.left_half, node.right_center - node.right_half)
        return lower, maximum(node.left_center + node.left_half, node.right_center + node.right_half)
    lower, upper, row = ONE * INF, ONE * -INF, leaf_row(child)
    while True:
        triangle = recast(job.leaves, 0, Triangle)[row]
        low, high = padded_bounds(triangle.a, triangle.b, triangle.c)
        lower, upper, row = minimum(lower, low), maximum(upper, high), row + 1
        if triangle.last != 0:
            return lower, upper


@device
def _refit_node(job: RefitJob, index: int) -> None:
    node = recast(job.nodes, 0, Bvh2Node)[job.order[job.start + index]]
    (left_lower, left_upper), (right_lower, right_upper) = _bounds_of(job, node.left), _bounds_of(job, node.right)
    node.left_center, node.left_half = _centered(left_lower, left_upper)
    node.right_center, node.right_half = _centered(right_lower, right_upper)


FLATTEN = Kernel("bvh2-flatten", _flatten, FlattenJob)
FILL = Kernel("bvh2-fill", _fill_leaf, RefitJob, features=frozenset())
REFIT = Kernel("bvh2-refit", _refit_node, RefitJob, features=frozenset())

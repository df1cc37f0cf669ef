"""Trees of splitting planes: the kd-tree and the BSP tree with a stack, and the kd-tree without one.

The stackless walks are those of Foley and Sugerman, "KD-Tree Acceleration Structures for a GPU Raytracer". Their
restart finds its place by moving the ray's start to the last leaf's exit, which loses the flat cells, and the far side
of a plane that the ray lies in. Here it keeps a bit for each level instead, as in Laine's restart trail.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...lang import INF, Long, Table, device, maximum, recast, select
from ...layout.geometry import Block
from ...layout.structures import EMPTY_RUN, LEAF, BspNode, KdNode, LinkedKdNode
from ...vectors import dot, max_component, min_component
from ..search import NODES, Search, note_cost
from .walk import UNSTARTED, Cursor, Spans, ThickRay, clip, clip_to_root, header_of, nodes_of, push, push_root


class Split(NamedTuple):
    """A node's children in the ray's order. The ray is thick, so it enters the second before it leaves the first."""

    first: int
    second: int
    leaves_first: float
    enters_second: float


@device
def _split(children: int, distance: float, scale: float, radius: float) -> Split:
    t, spread, is_falling = distance * scale, radius * abs(scale), int(scale < 0.0)
    return Split(children + is_falling, children + 1 - is_falling, min(INF, t + spread), max(-INF, t - spread))


@device
def _axis_split(node: KdNode | LinkedKdNode, ray: ThickRay) -> Split:
    return _split(node.first, node.offset - ray.origin[node.axis], ray.scale[node.axis], ray.radius + node.margin)


@device
def _oblique_split(node: BspNode, ray: ThickRay) -> Split:
    slope = dot(node.normal, ray.direction)
    scale = 1.0 / max(abs(slope), max_component(abs(ray.direction)) * 1e-18)
    distance = node.offset - dot(node.normal, ray.origin)
    return _split(node.first, distance, select(slope < 0.0, -scale, scale), ray.radius + node.margin)


@device
def _stack_walk(
    nodes: Table[Any],
    split_of: Callable[[Any, ThickRay], Split],
    search: Search,
    ray: ThickRay,
    cursor: Cursor,
    stack: Spans,
    t_max: float,
) -> int:
    while cursor.top > cursor.floor:
        cursor.top -= 1
        row, near, far = stack[cursor.top].node, stack[cursor.top].near, min(stack[cursor.top].far, t_max)
        while near <= far:
            node = nodes[row]
            note_cost(search, NODES, 1)
            if node.axis == LEAF:
                if node.first != EMPTY_RUN:
                    return int(node.first)
                break
            split = split_of(node, ray)
            if near > split.leaves_first:
                row = split.second
            else:
                if split.enters_second <= far:
                    push(cursor, stack, split.second, max(near, split.enters_second), far)
                row, far = split.first, min(far, split.leaves_first)
    return EMPTY_RUN


@device
def kd_walk(blocks: Table[Block], search: Search, ray: ThickRay, cursor: Cursor, stack: Spans, t_max: float) -> int:
    push_root(blocks, ray, cursor, stack, search.t_min, t_max)
    return _stack_walk(recast(nodes_of(blocks), 0, KdNode), _axis_split, search, ray, cursor, stack, t_max)


@device
def bsp_walk(blocks: Table[Block], search: Search, ray: ThickRay, cursor: Cursor, stack: Spans, t_max: float) -> int:
    push_root(blocks, ray, cursor, stack, search.t_min, t_max)
    return _stack_walk(recast(nodes_of(blocks), 0, BspNode), _oblique_split, search, ray, cursor, stack, t_max)


@device
def kd_restart_walk(blocks: Table[Block], search: Search, ray: ThickRay, cursor: Cursor, t_max: float) -> int:
    """Each leaf is found from the root. Bit i of the trail is set once the first child at depth i is done."""
    nodes = recast(nodes_of(blocks), 0, KdNode)
    if cursor.node == UNSTARTED:
        cursor.node, cursor.trail, cursor.earliest = 0, Long(0), search.t_min
    while cursor.earliest <= t_max and cursor.earliest < INF:
        near, far = clip_to_root(blocks, ray, search.t_min, t_max)
        row, run, bit, deepest, earliest = 0, EMPTY_RUN, Long(1), Long(0), INF
        while near <= far:
            node = nodes[row]
            note_cost(search, NODES, 1)
            if node.axis == LEAF:
                run = node.first
                break
            split = _axis_split(node, ray)
            if near > split.leaves_first or (cursor.trail & bit) != 0:
                row, near = split.second, max(near, split.enters_second)
            else:
                if split.enters_second <= far:
                    deepest, earliest = bit, min(earliest, split.enters_second)
                row, far = split.first, min(far, split.leaves_first)
            bit += bit
        cursor.trail, cursor.earliest = (cursor.trail & (deepest - 1)) | deepest, earliest
        if run != EMPTY_RUN:
            return run
    return EMPTY_RUN


@device
def _earliest_exit(node: LinkedKdNode, ray: ThickRay, margin: float) -> float:
    """When the thick ray first reaches past a far side of the node's cell."""
    at_lower, at_upper = (node.lower - ray.origin) * ray.scale, (node.upper - ray.origin) * ray.scale
    return min_component(maximum(at_lower, at_upper) - abs(ray.scale) * (ray.radius + margin))


@device
def _climb(
    nodes: Table[LinkedKdNode], search: Search, ray: ThickRay, row: int, t_max: float
) -> tuple[int, float, float]:
    """The nearest second child above `row` that the ray has yet to visit, and its range. Row 0 if there is none."""
    while row != 0:
        above = nodes[row].parent
        parent = nodes[above]
        note_cost(search, NODES, 1)
        split = _axis_split(parent, ray)
        if row == split.first:
            near, far = clip(ray, parent.lower, parent.upper, parent.margin, search.t_min, t_max)
            if max(near, split.enters_second) <= far:
                return split.second, max(near, split.enters_second), far
        row = above
    return 0, INF, -INF


@device
def kd_backtrack_walk(blocks: Table[Block], search: Search, ray: ThickRay, cursor: Cursor, t_max: float) -> int:
    """Kd-backtrack: climb from each leaf by the parent links, and recompute the ray's range from the node's cell."""
    nodes = recast(nodes_of(blocks), 0, LinkedKdNode)
    while True:
        if cursor.node == UNSTARTED:
            row = 0
            near, far = clip_to_root(blocks, ray, search.t_min, t_max)
        elif t_max < _earliest_exit(nodes[cursor.node], ray, header_of(blocks).margin):
            return EMPTY_RUN
        else:
            row, near, far = _climb(nodes, search, ray, cursor.node, t_max)
        if not near <= far:
            return EMPTY_RUN
        note_cost(search, NODES, 1)
        while nodes[row].axis != LEAF:
            split = _axis_split(nodes[row], ray)
            row = select(near > split.leaves_first, split.second, split.first)
            note_cost(search, NODES, 1)
        cursor.node = row
        if nodes[row].first != EMPTY_RUN:
            return nodes[row].first

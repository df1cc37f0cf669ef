"""A ray through nested structures. Whatever the accelerator, this one loop tests the shapes that its walk finds."""

from ...lang import Table, device, recast, scratch
from ...layout.geometry import EMPTY_LEAF, Block
from ...layout.structures import EMPTY_RUN, END, MAX_DEPTH, MAX_GRID_LEVELS, Accelerator
from ...layout.world import World
from ...rays import Hit, Ray
from ...shapes.triangle import shear_of
from ..bvh2 import cross_triangle
from ..instances import LEVELS, Level, enter_instance, enter_scene, level_origin
from ..search import (
    FINISHED,
    Search,
    closer_of,
    holds_tree,
    instance_at,
    intersect_shape,
    is_instance,
    is_over,
    leaf_row,
    triangle_hit,
)
from .grid import SPANS_PER_GRID, grid_walk
from .octree import octree_walk
from .planes import bsp_walk, kd_backtrack_walk, kd_restart_walk, kd_walk
from .walk import MAILBOXES, UNSTARTED, Cursor, Span, Spans, ThickRay, header_of, thick_ray

_levels, _cursors = scratch(Level, LEVELS), scratch(Cursor, LEVELS)
_spans = scratch(Span, LEVELS * max(MAX_DEPTH, MAX_GRID_LEVELS * SPANS_PER_GRID))


@device
def _next_run(
    kind: int, blocks: Table[Block], search: Search, ray: ThickRay, cursor: Cursor, stack: Spans, t_max: float
) -> int:
    if header_of(blocks).node_count == 0:
        return EMPTY_RUN
    if kind == Accelerator.GRID:
        return grid_walk(blocks, search, ray, cursor, stack, t_max)
    if kind == Accelerator.OCTREE:
        return octree_walk(blocks, search, ray, cursor, stack, t_max)
    if kind == Accelerator.KD_STACK:
        return kd_walk(blocks, search, ray, cursor, stack, t_max)
    if kind == Accelerator.KD_RESTART:
        return kd_restart_walk(blocks, search, ray, cursor, t_max)
    if kind == Accelerator.KD_BACKTRACK:
        return kd_backtrack_walk(blocks, search, ray, cursor, t_max)
    return bsp_walk(blocks, search, ray, cursor, stack, t_max)


@device
def _open(world: World, cursor: Cursor, structure: int, top: int) -> None:
    cursor.structure, cursor.at = structure, header_of(recast(world.structures, structure, Block)).loose
    cursor.floor, cursor.top, cursor.node = top, top, UNSTARTED
    for slot in range(MAILBOXES):
        recast(cursor.mailboxes, 0, int)[slot] = END


@device
def _search_level(
    world: World, search: Search, level: Level, cursor: Cursor, stack: Spans, best: Hit
) -> tuple[Hit, int]:
    """Search one structure until it reaches an instanced tree. Returns the best hit, and that child or `FINISHED`."""
    blocks, origin = recast(world.structures, cursor.structure, Block), level_origin(level)
    runs, at = recast(recast(blocks, 0, int), header_of(blocks).runs, int), cursor.at
    ray, shear = thick_ray(origin, level.direction), shear_of(origin, level.direction)
    mailboxes = recast(cursor.mailboxes, 0, int)
    while not is_over(search, best):
        child = runs[at]
        if child == END:
            at = _next_run(world.accelerator, blocks, search, ray, cursor, stack, best.t)
            if at == EMPTY_RUN:
                break
            continue
        at, row = at + 1, leaf_row(child)
        if mailboxes[row & (MAILBOXES - 1)] == child:
            continue
        mailboxes[row & (MAILBOXES - 1)] = child
        if not is_instance(child):
            triangle = world.triangles[row]
            hit = triangle_hit(level, cross_triangle(search, shear, triangle), triangle.face, triangle.object)
            best = closer_of(world, search, best, hit)
        elif not holds_tree(world, child):
            best = intersect_shape(world, search, level, best, instance_at(world, child))
        elif instance_at(world, child).content != EMPTY_LEAF:
            cursor.at = at
            return best, child
    return best, FINISHED


@device
def study_search(world: World, ray: Ray, search: Search, best: Hit) -> Hit:
    """The better of `best` and what the scene's structures hold."""
    if world.root == EMPTY_LEAF:
        return best
    levels, cursors, stack = _levels(), _cursors(), _spans()
    enter_scene(levels[0], ray.origin, ray.direction)
    _open(world, cursors[0], world.root, 0)
    depth = 0
    while depth >= 0:
        best, child = _search_level(world, search, levels[depth], cursors[depth], stack, best)
        if child == FINISHED:
            depth -= 1
        else:
            instance = instance_at(world, child)
            enter_instance(instance, levels[depth], levels[depth + 1])
            _open(world, cursors[depth + 1], instance.content, cursors[depth].top)
            depth += 1
    return best

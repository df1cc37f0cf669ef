"""The layouts of BVH nodes and leaves, of which each backend compiles one.

A new layout needs a flag in `flags.py`, a module with the functions of `NodeLayout`, an entry here, and an entry in
`gpurt/accel/node_layouts.py` for the builder. The CPU's packets and streams are written for BVH8 alone.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

from ..flags import BVH2, BVH8
from ..lang import Buffer, Choice, dtype_of, scratch
from ..layout.geometry import MAX_NESTING, MAX_TREE_DEPTH
from ..rays import Hit
from . import bvh2, bvh8
from .instances import Level
from .search import Stack, StackEntry

LEVELS = MAX_NESTING + 2
"""The scene, the groups, and a mesh."""


class NodeLayout(NamedTuple):
    """What the rest of the kernels need of a layout. `bvh2.py` documents each function."""

    new_memory: Callable[[], Buffer[Level]]
    new_stack: Callable[[], Stack]
    begin: Callable[..., None]
    traverse: Callable[..., tuple[Hit, int, int]]
    push_near_children: Callable[..., int]
    fold_triangles: Callable[..., Any]


def _layout(module: ModuleType, children: int) -> NodeLayout:
    """`new_memory` gives `LEVELS` levels, a `SpilledState`, and then a stack. `new_stack` gives a stack alone.

    The three share one array that is indexed at run time, which stops compilers from keeping a ray in registers.
    """
    entries = (children - 1) * MAX_TREE_DEPTH + MAX_NESTING + children
    rows = math.ceil(entries * dtype_of(StackEntry).itemsize / dtype_of(Level).itemsize)
    functions = module.begin, module.traverse, module.push_near_children, module.fold_triangles
    return NodeLayout(scratch(Level, LEVELS + 1 + rows), scratch(StackEntry, entries), *functions)


NODE_LAYOUT = Choice({BVH2: _layout(bvh2, 2), BVH8: _layout(bvh8, 8)})

"""The layouts of BVH nodes and leaves, of which a kernel is compiled for one.

A new layout needs a flag in `flags.py`, a module with the functions of `NodeLayout`, an entry here, and an entry in
`gpurt/accel/node_layouts.py` for the builder. The CPU's packets and streams are written for BVH8 alone.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

from ..flags import BVH2, BVH8, CWBVH
from ..lang import Choice, device
from ..layout.world import World
from ..rays import Hit, Ray
from . import bvh2, bvh8, cwbvh
from .search import Search, Stack


class NodeLayout(NamedTuple):
    """What the rest of the kernels need of a layout. `bvh2.py` documents each."""

    search_tree: Callable[..., Hit]
    new_stack: Callable[[], Stack]
    push_near_children: Callable[..., int]
    fold_triangles: Callable[..., Any]


def _layout(module: ModuleType) -> NodeLayout:
    return NodeLayout(*(getattr(module, name) for name in NodeLayout._fields))


NODE_LAYOUT = Choice({BVH2: _layout(bvh2), BVH8: _layout(bvh8), CWBVH: _layout(cwbvh)})


@device
def bvh_search(world: World, ray: Ray, search: Search, best: Hit) -> Hit:
    """The closer of `best` and the scene's hits."""
    return NODE_LAYOUT.chosen.search_tree(world, ray, search, best, world.root)

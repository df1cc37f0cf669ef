"""How deep a scene's trees may be, so that a ray's stack holds all that lie on its way."""

from __future__ import annotations

from ..accel.scene_bvh import least_depth
from ..errors import GpurtError
from ..kernels.layout.geometry import MAX_FLAT_DEPTH, MAX_TREE_DEPTH
from ..scene import Group
from .inventory import Inventory

MOST_SLACK = 24


def depth_slack(inventory: Inventory) -> int:
    """How many levels deeper than a balanced tree each may be, so that nested trees fit the traversal stack."""
    chains: dict[Group, tuple[int, int]] = {}
    faces = sum(len(mesh.faces) for mesh in inventory.uses if mesh)
    for group in inventory.groups:
        members, inner = inventory.members[group], [chains[g] for g in inventory.inner_groups(group)]
        depth, trees = max([least_depth(faces)] + [d for d, _ in inner]), max([1] + [n for _, n in inner])
        chains[group] = depth + least_depth(len(members.groups) + len(members.shapes) + 1), trees + 1
    depth, trees = chains[inventory.scene]
    if depth > MAX_TREE_DEPTH:
        raise GpurtError(f"the scene's nested trees need {depth} levels, and the limit is {MAX_TREE_DEPTH}")
    limit = MAX_TREE_DEPTH if len(inventory.groups) > 1 else MAX_FLAT_DEPTH
    return min(MOST_SLACK, (limit - depth) // trees)

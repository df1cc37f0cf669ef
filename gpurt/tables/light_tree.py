"""The light tree: a BVH over the lights, four children a node, with bounds on where and which way they shine."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..accel.sah import Leaves, build_sah
from ..accel.scene_bvh import box_items, least_depth
from ..backends import CpuBackend
from ..backends.base import Array, new_table
from ..kernels.layout.shading import LightNode
from ..scene.transforms import unit_rows


class LightBounds(NamedTuple):
    """Bounds on each light, in space and in direction, like pbrt's `LightBounds`.

    Each field has a row for each light. It lies in the box `center` +- `half_size`, and within `radius` of `center`.
    It shines within 90 degrees of the directions within `spread` radians of `axis`. So a `spread` of pi means all
    directions, and `axis` may then be zero. `power` is its greatest intensity.
    """

    center: Array
    half_size: Array
    radius: Array
    axis: Array
    spread: Array
    power: Array


def _four_children(branches: Array, parents: Array) -> Array:
    """Collapses the binary tree below each parent to four children, opening the largest first. Unused lanes are -1."""
    slots, each = np.full((len(parents), 4), -1), np.arange(len(parents))
    slots[:, 0] = parents
    for lane in range(1, 4):
        held = branches[np.maximum(slots, 0)]
        sizes = np.where((slots >= 0) & (held["count"] == 0), -(held["minus_upper"] + held["lower"]).sum(axis=-1), -1.0)
        widest = sizes.argmax(axis=1)
        opens, first = sizes[each, widest] >= 0.0, held["first"][each, widest]
        slots[each[opens], widest[opens]], slots[opens, lane] = first[opens], first[opens] + 1
    return slots


def _join(children: LightBounds) -> LightBounds:
    """Returns the union of the bounds of each node's four children. Unused lanes have no power."""
    used = (children.power > 0.0)[..., None]
    lower = np.where(used, children.center - children.half_size, np.inf).min(axis=1)
    upper = np.where(used, children.center + children.half_size, -np.inf).max(axis=1)
    center, half_size = (lower + upper) / 2.0, (upper - lower) / 2.0
    reach = np.linalg.norm(children.center - center[:, None], axis=-1) + children.radius
    radius = np.minimum(np.linalg.norm(half_size, axis=1), np.where(used[..., 0], reach, 0.0).max(axis=1))
    axis = unit_rows((children.axis * used).sum(axis=1))
    angles = np.arccos(np.clip(np.einsum("nki,ni->nk", children.axis, axis), -1.0, 1.0)) + children.spread
    spread = np.where(axis.any(axis=1), np.where(used[..., 0], angles, 0.0).max(axis=1), np.pi)
    return LightBounds(center, half_size, radius, axis, np.minimum(spread, np.pi), children.power.sum(axis=1))


def build_light_tree(cpu: CpuBackend, lights: LightBounds, first_row: int) -> tuple[Array, Array]:
    """The nodes, and each light's slot. There are at least two lights, in the table from `first_row` on."""
    items = box_items(lights.center - lights.half_size, lights.center + lights.half_size)
    branches = build_sah(cpu, items, Leaves(1, 0, 1.0), least_depth(len(items)) + 4)
    levels, parents = [], np.zeros(1, int)
    while len(parents):
        levels.append(slots := _four_children(branches, parents))
        parents = slots[(slots >= 0) & (branches["count"][np.maximum(slots, 0)] == 0)]
    nodes, light_slots = new_table(LightNode, sum(map(len, levels))), np.zeros(len(items), np.int32)
    nodes["slot"][0], stop, below = -1, len(nodes), None
    lights = lights._replace(power=np.maximum(lights.power / lights.power.max(), 1e-12))
    for slots in reversed(levels):
        start, held = stop - len(slots), branches[np.maximum(slots, 0)]
        is_light, is_node = (slots >= 0) & (held["count"] > 0), (slots >= 0) & (held["count"] == 0)
        members, numbers = items["first"][held["first"][is_light]], 4 * start + np.arange(slots.size).reshape(-1, 4)
        bounds = LightBounds(*(np.zeros(slots.shape + column.shape[1:]) for column in lights))
        for index, column in enumerate(bounds):
            column[is_light] = lights[index][members]
            if below:
                column[is_node] = below[index]
        rows, inner = nodes[start:stop], stop + np.arange(is_node.sum())
        rows["children"][is_light], rows["children"][is_node] = ~(first_row + members), inner
        light_slots[members], nodes["slot"][inner] = numbers[is_light], numbers[is_node]
        rows["centers"], rows["axes"] = (v.transpose(0, 2, 1).reshape(-1, 12) for v in (bounds.center, bounds.axis))
        rows["radii"] = bounds.radius * 1.00001 + np.abs(bounds.center).max(axis=-1) * 2.0**-21
        everywhere = bounds.spread >= np.pi
        rows["cos_spreads"], rows["sin_spreads"] = (
            np.where(everywhere, -2.0, np.cos(bounds.spread)),
            np.sin(bounds.spread),
        )
        rows["powers"], stop, below = bounds.power, start, _join(bounds)
    return nodes, light_slots

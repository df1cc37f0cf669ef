"""How far a model reaches: where its floor belongs, and which of its objects is a floor already."""

from __future__ import annotations

import math

import numpy as np

from ...backends.base import Array
from ...scene import Curves, Group, Points, Sphere
from ...scene.clouds import centers_of
from ...scene.transforms import transform_points
from ...tables.inventory import Inventory
from ...tables.positions import mesh_bounds
from .survey import Intersect, square_points

_MOST_VISITS, _MOST_OBJECTS = 20_000, 500
_FEWEST_POINTS, _SAMPLES, _CORE_SHARE = 1000, 4096, 0.95


def _lowest_by_rays(intersect: Intersect, bounds: Array, rays: int) -> float:
    """Casts rays up from below, each round more closely about the lowest hit."""
    middle, reach, lowest = bounds.mean(axis=0), (bounds[1] - bounds[0]) / 2.0, math.inf
    start = bounds[0, 1] - 1e-3 * reach.max()
    for _ in range(4):
        origins = middle + reach * np.insert(square_points(32 * rays), 1, 0.0, axis=1)
        origins[:, 1] = start
        heights = start + intersect(origins, np.array([0.0, 1.0, 0.0])).t.astype(np.float64)
        if heights.min() < lowest:
            middle, lowest = origins[heights.argmin()], float(heights.min())
        reach = reach / 8.0
    return lowest


def lowest_point(inventory: Inventory, up: Array, intersect: Intersect, bounds: Array, rays: int) -> float:
    """The least height along `up` of any surface. `intersect` and `bounds` are in the space where that is +y.

    The bounds of a rotated instance are loose. Meshes, clouds and spheres are measured exactly, and the rest with rays.
    """
    known: dict[tuple[object, bytes], float] = {}
    needs_rays = False

    def lowest_in(group: Group, direction: Array) -> float:
        nonlocal needs_rays
        lowest = math.inf
        for node in (*inventory.members[group].groups, *inventory.members[group].shapes):
            content, local = node.content, direction @ node.transform[:3, :3]
            key = content, local.tobytes()
            if key not in known:
                if len(known) < _MOST_VISITS and isinstance(content, Group):
                    known[key] = lowest_in(content, local)
                elif len(known) < _MOST_VISITS and (mesh := inventory.meshes.get(node)):
                    known[key] = float((mesh.vertices @ local)[mesh.faces].min(initial=math.inf))
                elif len(known) < _MOST_VISITS and isinstance(content, Points | Curves):
                    radii = content.radii if isinstance(content, Points) else content.radius
                    heights = centers_of(content) @ local - radii * np.linalg.norm(local)
                    known[key] = float(heights.min(initial=math.inf))
                elif isinstance(content, Sphere):
                    known[key] = float(content.center @ local - content.radius * np.linalg.norm(local))
                else:
                    needs_rays = True
                    continue
            lowest = min(lowest, known[key] + float(direction @ node.transform[:3, 3]))
        return lowest

    lowest = lowest_in(inventory.scene, up)
    if needs_rays:
        lowest = min(lowest, _lowest_by_rays(intersect, bounds, rays))
    return lowest if math.isfinite(lowest) else float(bounds[0, 1])


def wide_floors(inventory: Inventory, stage_from_world: Array) -> tuple[Array, Array | None]:
    """A flag for each object that is a level sheet far wider than all the rest, and if any is, the rest's bounds."""
    flags, members = np.zeros(len(inventory.objects), bool), inventory.members[inventory.scene]
    if members.groups or not 2 <= len(members.shapes) <= _MOST_OBJECTS:
        return flags, None
    boxes = np.empty((len(members.shapes), 2, 3))
    for row, node in enumerate(members.shapes):
        matrix = stage_from_world @ node.transform
        if mesh := inventory.meshes[node]:
            boxes[row] = mesh_bounds(mesh, matrix)
        elif isinstance(node.content, Sphere):
            reach = node.content.radius * np.linalg.norm(matrix[:3, :3], axis=1)
            boxes[row] = matrix[:3] @ [*node.content.center, 1.0] + [-reach, reach]
        else:
            return flags, None
    sides = boxes[:, 1] - boxes[:, 0]
    widths = sides[:, ::2].min(axis=1)
    is_floor = (sides[:, 1] < 0.02 * widths) & (widths > 0.5 * widths.max())
    if is_floor.all() or not is_floor.any() or np.isnan(boxes).any():
        return flags, None
    rest = np.array([boxes[~is_floor, 0].min(axis=0), boxes[~is_floor, 1].max(axis=0)])
    if widths.max() < 4.0 * (rest[1] - rest[0]).max() or boxes[is_floor, 1, 1].max() > rest[:, 1].mean():
        return flags, None
    flags[[inventory.object_ids[node] for node in members.shapes]] = is_floor
    return flags, rest


def cloud_core(inventory: Inventory, stage_from_world: Array) -> Array | None:
    """For a scene that is one cloud with far strays, as scans and splats are: a sample of the points without those."""
    members = inventory.members[inventory.scene]
    if members.groups or len(members.shapes) != 1 or not isinstance(cloud := members.shapes[0].content, Points):
        return None
    if len(cloud.positions) < _FEWEST_POINTS:
        return None
    sample = cloud.positions[np.random.default_rng(0).integers(0, len(cloud.positions), _SAMPLES)]
    sample = transform_points(stage_from_world @ members.shapes[0].transform, sample)
    distances = np.linalg.norm(sample - np.median(sample, axis=0), axis=1)
    reach = np.quantile(distances, _CORE_SHARE)
    bounds = members.shapes[0].bounds
    has_strays = np.linalg.norm(bounds[1] - bounds[0]) > 5.0 * reach > 20.0 * np.median(cloud.radii)
    return sample[distances <= reach] if has_strays else None

"""Looking at a model with rays. The first edition rests on these functions, so their results may not change."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...backends.base import Array
from ...queries import Hits
from ...scene import look_at
from .stage import INSIDE_FOV, orbit_direction

Intersect = Callable[..., Hits]
"""Takes origins, directions and optionally `t_min`."""


def square_points(count: int) -> Array:
    """Low-discrepancy points (the R2 sequence) in the square from -1 to 1.

    A regular grid could line up with a model's edges.
    """
    index = np.arange(count)[:, None] + 0.5
    points: Array = 2.0 * (index * [0.7548776662, 0.5698402910] % 1.0) - 1.0
    return points


def sphere_points(count: int) -> Array:
    height, turn = square_points(count).T
    ring = np.sqrt(1.0 - height**2)
    return np.column_stack([ring * np.cos(np.pi * turn), height, ring * np.sin(np.pi * turn)])


def detail(hits: Hits, view: int) -> float:
    """The effective number of faces seen: the exponential of the viewpoint entropy of their shares of the rays."""
    seen = hits.hit[view]
    keys = (hits.instance_id[view] * 1_000_003 + hits.object_id[view]) * 1_000_000_007 + hits.face_id[view]
    shares = np.unique(keys[seen], return_counts=True)[1] / max(1, seen.sum())
    return math.exp(-float(shares @ np.log(shares))) if seen.any() else 0.0


def from_outside(intersect: Intersect, middle: Array, radius: float, backs: Array, rays: int) -> Hits:
    frames = np.array([look_at(back, (0, 0, 0), (1e-3, 1, 2e-3))[:3, :3] for back in backs])
    origins = middle + radius * np.einsum(
        "vij,nj->vni", frames, np.column_stack([square_points(rays), np.full(rays, 1.01)])
    )
    return intersect(origins, -backs[:, None])


def inner_view(intersect: Intersect, bounds: Array, radius: float, rays: int) -> tuple[float, Array, Array]:
    """Returns the score, `eye` and `back` of the best level view from inside.

    It needs room around it, and is not within a closed solid.
    """
    across = np.linspace(0.12, 0.88, 5)
    shares = np.array([(x, y, z) for x in across for y in (0.25, 0.45) for z in across]) + 0.003
    eyes = bounds[0] + shares * (bounds[1] - bounds[0])
    around = intersect(eyes[:, None], sphere_points(max(8, rays // 8)))
    roomy = (np.median(around.t, axis=1) > 0.12 * radius) & (around.hit.mean(axis=1) > 0.7)
    roomy &= (around.front_face & around.hit).mean(axis=1) > 0.02
    headings = np.array([orbit_direction(azimuth, -4.0) for azimuth in range(0, 360, 45)])
    frames = np.array([look_at(back, (0, 0, 0))[:3, :3] for back in headings])
    spread = square_points(rays) * math.tan(math.radians(INSIDE_FOV) / 2.0) * [1.3, 1.0]
    directions = np.einsum("vij,nj->vni", frames, np.column_stack([spread, -np.ones(rays)]))
    best = (0.0, eyes[0], headings[0])
    for eye in eyes[roomy]:
        hits = intersect(eye, directions)
        for view, back in enumerate(headings):
            clear = min(1.0, float(np.sort(hits.t[view])[rays // 4]) / (0.3 * radius)) * hits.hit[view].mean() ** 2
            best = max(best, (detail(hits, view) * clear**2, eye, back), key=lambda found: found[0])
    return best


def outline_of(hits: Hits, bounds: Array, radius: float) -> Array:
    corners = np.array([[bounds[index >> axis & 1, axis] for axis in range(3)] for index in range(8)])
    seen = hits.point[hits.hit]
    seen = seen[((seen >= bounds[0] - 1e-6 * radius) & (seen <= bounds[1] + 1e-6 * radius)).all(axis=1)]
    # Rays find a tighter outline than the box's, if they reach all its sides.
    is_whole = len(seen) > 500 and bool((np.ptp(seen, axis=0) >= 0.95 * (bounds[1] - bounds[0])).all())
    return np.asarray(seen if is_whole else corners)


def ball_around(bounds: Array) -> tuple[Array, Array, float]:
    """The bounds, with a box in place of an empty scene's, and the middle and radius of a ball around them."""
    if np.isnan(bounds).any():
        bounds = np.array([[-1.0] * 3, [1.0] * 3])
    return bounds, bounds.mean(axis=0), max(float(np.linalg.norm(bounds[1] - bounds[0])) / 2.0, 1e-9)

"""A camera and lights for a model that comes with none, found by looking at it with rays."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backends.base import Array
from ..queries import Hits
from ..scene import Camera, EnvironmentLight, Node, PointLight, look_at
from ..scene.transforms import rotate, transform_points, translate, unit_rows

Intersect = Callable[[Array, Array], Hits]
OUTSIDE_FOV, INSIDE_FOV = 32.0, 62.0
_VIEWS = ((30.0, 18.0), (0.0, 0.0), (180.0, 0.0), (90.0, 0.0), (-90.0, 0.0), (0.0, 80.0))
"""Candidate views as (azimuth from +z, elevation), in order of preference."""


class Stage(NamedTuple):
    """A chosen view. `back` points from the model toward the camera.

    The camera is at `eye` for a view from inside the model. Otherwise it backs off until the points of `outline` fit.
    """

    back: Array
    outline: Array
    eye: Array | None = None

    def camera(
        self, size: tuple[int, int], orbit: Array | None = None, fov: float | None = None, turns: int = 1
    ) -> Camera:
        """A camera for this view.

        With `turns`, it frames the outline at that many even steps of a turntable about its middle.
        """
        if self.eye is not None and orbit is None:
            return Camera.look_at(self.eye, self.eye - self.back, fov=fov or INSIDE_FOV, fov_axis="smaller")
        outline = np.vstack([transform_points(matrix, self.outline) for matrix in turns_about(self.middle, turns)])
        return frame_points(outline, self.back if orbit is None else orbit_direction(*orbit), size, fov or OUTSIDE_FOV)

    @property
    def middle(self) -> Array:
        return np.asarray((self.outline.min(axis=0) + self.outline.max(axis=0)) / 2.0)


def turns_about(pivot: Array, count: int) -> list[Array]:
    """`count` even steps of a full turn about the vertical through `pivot`, the first being none."""
    return [translate(pivot) @ rotate((0, 1, 0), 360.0 * step / count) @ translate(-pivot) for step in range(count)]


def orbit_direction(azimuth: float, elevation: float) -> Array:
    """From the model toward the eye. Azimuth is in degrees from +z toward +x."""
    return (rotate((0, 1, 0), azimuth) @ rotate((1, 0, 0), -elevation))[:3, 2]


def frame_points(points: Array, back: Array, size: tuple[int, int], fov: float = OUTSIDE_FOV) -> Camera:
    """The nearest camera that looks against `back` and has all of `points` in the middle of its picture."""
    axes = look_at(back, (0, 0, 0), (0, 1, 0) if abs(unit_rows(back)[1]) < 0.9999 else (0, 0, -1))[:3, :3]
    middle = points.mean(axis=0)
    local = (points - middle) @ axes
    slopes = 0.9 * math.tan(math.radians(fov) / 2.0) * np.array(size) / min(size)
    high, low = (local[:, :2] + slopes * local[:, 2:]).max(axis=0), (local[:, :2] - slopes * local[:, 2:]).min(axis=0)
    distance = float(max(((high - low) / (2.0 * slopes)).max(), 1.05 * local[:, 2].max(), 1e-12))
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = axes, middle + axes @ [*(high + low) / 2.0, distance]
    return Camera(matrix, fov=fov, fov_axis="smaller", focus_distance=distance)


def _grid(count: int) -> Array:
    """Low-discrepancy points (the R2 sequence) in the square from -1 to 1.

    A regular grid could line up with a model's edges.
    """
    index = np.arange(count)[:, None] + 0.5
    points: Array = 2.0 * (index * [0.7548776662, 0.5698402910] % 1.0) - 1.0
    return points


def _sphere(count: int) -> Array:
    height, turn = _grid(count).T
    ring = np.sqrt(1.0 - height**2)
    return np.column_stack([ring * np.cos(np.pi * turn), height, ring * np.sin(np.pi * turn)])


def _detail(hits: Hits, view: int) -> float:
    """The effective number of faces seen: the exponential of the viewpoint entropy of their shares of the rays."""
    seen = hits.hit[view]
    keys = (hits.instance_id[view] * 1_000_003 + hits.object_id[view]) * 1_000_000_007 + hits.face_id[view]
    shares = np.unique(keys[seen], return_counts=True)[1] / max(1, seen.sum())
    return math.exp(-float(shares @ np.log(shares))) if seen.any() else 0.0


def _from_outside(intersect: Intersect, middle: Array, radius: float, backs: Array, rays: int) -> Hits:
    frames = np.array([look_at(back, (0, 0, 0), (1e-3, 1, 2e-3))[:3, :3] for back in backs])
    origins = middle + radius * np.einsum("vij,nj->vni", frames, np.column_stack([_grid(rays), np.full(rays, 1.01)]))
    return intersect(origins, -backs[:, None])


def _inner_view(intersect: Intersect, bounds: Array, radius: float, rays: int) -> tuple[float, Array, Array]:
    """Returns the score, `eye` and `back` of the best level view from inside.

    It needs room around it, and is not within a closed solid.
    """
    across = np.linspace(0.12, 0.88, 5)
    shares = np.array([(x, y, z) for x in across for y in (0.25, 0.45) for z in across]) + 0.003
    eyes = bounds[0] + shares * (bounds[1] - bounds[0])
    around = intersect(eyes[:, None], _sphere(max(8, rays // 8)))
    roomy = (np.median(around.t, axis=1) > 0.12 * radius) & (around.hit.mean(axis=1) > 0.7)
    roomy &= (around.front_face & around.hit).mean(axis=1) > 0.02
    headings = np.array([orbit_direction(azimuth, -4.0) for azimuth in range(0, 360, 45)])
    frames = np.array([look_at(back, (0, 0, 0))[:3, :3] for back in headings])
    spread = _grid(rays) * math.tan(math.radians(INSIDE_FOV) / 2.0) * [1.3, 1.0]
    directions = np.einsum("vij,nj->vni", frames, np.column_stack([spread, -np.ones(rays)]))
    best = (0.0, eyes[0], headings[0])
    for eye in eyes[roomy]:
        hits = intersect(eye, directions)
        for view, back in enumerate(headings):
            clear = min(1.0, float(np.sort(hits.t[view])[rays // 4]) / (0.3 * radius)) * hits.hit[view].mean() ** 2
            best = max(best, (_detail(hits, view) * clear**2, eye, back), key=lambda found: found[0])
    return best


def _studio(back: Array) -> Node:
    """A grey surround with a key, a fill and a rim panel, placed about the eye as a photographer would."""
    polar, turn = np.meshgrid((np.arange(64) + 0.5) * np.pi / 64, (np.arange(128) - 63.5) * np.pi / 64, indexing="ij")
    directions = np.stack([np.sin(polar) * np.sin(turn), np.cos(polar), -np.sin(polar) * np.cos(turn)], axis=-1)
    image = (0.13 + 0.1 * np.tanh(2.0 * directions[..., 1:2] + 0.3)) * [0.96, 1.0, 1.08]
    panels = (((-52, 40), 20, (9.0, 8.4, 7.6)), ((58, 10), 28, (0.6, 0.68, 0.8)), ((140, 48), 16, (6.0, 6.0, 6.2)))
    for angles, half_angle, radiance in panels:
        away = np.degrees(np.arccos(np.clip(directions @ orbit_direction(*angles), -1.0, 1.0)))
        image = image + np.clip((half_angle - away) / 5.0 + 0.5, 0.0, 1.0)[..., None] * radiance
    return Node(EnvironmentLight(image, rotation=math.degrees(math.atan2(back[0], back[2]))))


def _lamps(intersect: Intersect, eye: Array, forward: Array, radius: float) -> list[Node]:
    """Lamps along the view, each in the clear, and as strong as the room around it is large."""
    around, lamps = _sphere(64), []
    right = unit_rows(np.cross(forward, (1e-3, 1.0, 0.0)))
    for heading in (0.3 * forward + [0.0, 0.5, 0.0] - 0.7 * right, forward + [0.0, 0.2, 0.0] + 0.15 * right):
        room = min(float(intersect(eye, unit_rows(heading)).t), 1.5 * radius)
        position = eye + 0.45 * room * unit_rows(heading)
        typical = min(float(np.median(intersect(position, around).t)), radius)
        lamps.append(Node(PointLight(position, 0.6 * max(typical, 1e-3 * radius) ** 2 * np.array([1.0, 0.94, 0.85]))))
    return lamps


def light_for(intersect: Intersect, bounds: Array, camera: Camera, rays: int) -> list[Node]:
    """A studio, and lamps too if the camera is indoors."""
    forward, lights = camera.axes[2], [_studio(-camera.axes[2])]
    if intersect(camera.position, _sphere(max(8, rays // 8))).hit.mean() > 0.7:
        lights += _lamps(intersect, camera.position, forward, float(np.linalg.norm(bounds[1] - bounds[0])) / 2.0)
    return lights


def _outline(hits: Hits, bounds: Array, radius: float) -> Array:
    corners = np.array([[bounds[index >> axis & 1, axis] for axis in range(3)] for index in range(8)])
    seen = hits.point[hits.hit]
    seen = seen[((seen >= bounds[0] - 1e-6 * radius) & (seen <= bounds[1] + 1e-6 * radius)).all(axis=1)]
    # Rays find a tighter outline than the box's, if they reach all its sides.
    is_whole = len(seen) > 500 and bool((np.ptp(seen, axis=0) >= 0.95 * (bounds[1] - bounds[0])).all())
    return np.asarray(seen if is_whole else corners)


def find_view(intersect: Intersect, bounds: Array, rays: int, self_lit: bool, hides_backs: bool = False) -> Stage:
    """Chooses a three-quarter view from the front, unless another side, or the inside, shows far more detail.

    `rays` sets how many rays each candidate takes. A `self_lit` model is seen square on, as its outer sides are likely
    to be dark. One that `hides_backs` is seen from a side that shows front faces.
    """
    if np.isnan(bounds).any():
        bounds = np.array([[-1.0] * 3, [1.0] * 3])
    middle, radius = bounds.mean(axis=0), max(float(np.linalg.norm(bounds[1] - bounds[0])) / 2.0, 1e-9)
    backs = np.vstack([[orbit_direction(*angles) for angles in _VIEWS], _sphere(6)])
    hits = _from_outside(intersect, middle, radius, backs, 4 * rays)
    details = np.array([_detail(hits, view) for view in range(len(backs))])
    outline = _outline(hits, bounds, radius)
    inner_detail, eye, back = _inner_view(intersect, bounds, radius, rays)
    if inner_detail > max(50.0, (4.0 if self_lit else 1.5) * details.max()):
        return Stage(back * radius / 2.0, outline, eye)
    if hides_backs:
        details *= 0.1 + (hits.front_face & hits.hit).sum(axis=1) / np.maximum(1, hits.hit.sum(axis=1))
    chosen = int(np.argmax(details[: len(_VIEWS)] * [0.1 if self_lit else 1.0, 0.6, 0.4, 0.4, 0.4, 0.3]))
    return Stage(backs[chosen], outline)

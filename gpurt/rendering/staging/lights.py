"""The default lights: a studio, and lamps where its light cannot reach.

Checkpoints rest on `light_for`, so a change to its results needs a new edition.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...backends.base import Array
from ...scene import Camera, EnvironmentLight, Node, PointLight, SkyLight
from ...scene.transforms import unit_rows
from .stage import orbit_direction
from .survey import Intersect, sphere_points, square_points
from .views import Subject

_MOST_LAMPS = 32


def studio(back: Array) -> Node:
    """A grey surround with a key, a fill and a rim panel, placed about the eye as a photographer would."""
    polar, turn = np.meshgrid((np.arange(64) + 0.5) * np.pi / 64, (np.arange(128) - 63.5) * np.pi / 64, indexing="ij")
    directions = np.stack([np.sin(polar) * np.sin(turn), np.cos(polar), -np.sin(polar) * np.cos(turn)], axis=-1)
    image = (0.13 + 0.1 * np.tanh(2.0 * directions[..., 1:2] + 0.3)) * [0.96, 1.0, 1.08]
    panels = (((-52, 40), 20, (9.0, 8.4, 7.6)), ((58, 10), 28, (0.6, 0.68, 0.8)), ((140, 48), 16, (6.0, 6.0, 6.2)))
    for angles, half_angle, radiance in panels:
        away = np.degrees(np.arccos(np.clip(directions @ orbit_direction(*angles), -1.0, 1.0)))
        image = image + np.clip((half_angle - away) / 5.0 + 0.5, 0.0, 1.0)[..., None] * radiance
    return Node(EnvironmentLight(image, rotation=math.degrees(math.atan2(back[0], back[2]))))


def lamps_along(intersect: Intersect, eye: Array, forward: Array, radius: float) -> list[Node]:
    """Lamps along the view, each in the clear, and as strong as the room around it is large."""
    around, lamps = sphere_points(64), []
    right = unit_rows(np.cross(forward, (1e-3, 1.0, 0.0)))
    for heading in (0.3 * forward + [0.0, 0.5, 0.0] - 0.7 * right, forward + [0.0, 0.2, 0.0] + 0.15 * right):
        room = min(float(intersect(eye, unit_rows(heading)).t), 1.5 * radius)
        position = eye + 0.45 * room * unit_rows(heading)
        typical = min(float(np.median(intersect(position, around).t)), radius)
        lamps.append(Node(PointLight(position, 0.6 * max(typical, 1e-3 * radius) ** 2 * np.array([1.0, 0.94, 0.85]))))
    return lamps


def light_for(intersect: Intersect, bounds: Array, camera: Camera, rays: int) -> list[Node]:
    """A studio, and lamps too if the camera is indoors."""
    forward, lights = camera.axes[2], [studio(-camera.axes[2])]
    if intersect(camera.position, sphere_points(max(8, rays // 8))).hit.mean() > 0.7:
        lights += lamps_along(intersect, camera.position, forward, float(np.linalg.norm(bounds[1] - bounds[0])) / 2.0)
    return lights


def _middle_of_space(intersect: Intersect, start: Array, compass: Array) -> Array:
    """Steps away from the nearest surfaces, then a little up, so that light falls as from a ceiling."""
    position = start
    for _ in range(8):
        distances = intersect(position, compass).t
        nearest = float(distances.min())
        if not 0.0 < nearest < math.inf:
            return position
        weights = (nearest / distances) ** 4
        position = position - 0.5 * nearest * (weights @ compass) / weights.sum()
    raised: Array = position + np.array([0.0, 0.3 * nearest, 0.0])
    return raised


def plain_backdrop() -> Node:
    """Stands in for the studio around a sealed room, where every shadow ray toward the studio would be wasted."""
    return Node(SkyLight((0.096, 0.1, 0.108)))


def lamps_in_cells(subject: Subject, camera: Camera) -> list[Node]:
    """A lamp in each closed space that the camera sees into through a hidden back, which still keeps light out."""
    if not subject.hides_back.any():
        return []
    slopes = square_points(4 * subject.rays) * math.tan(math.radians(camera.fov) / 2.0) * [1.5, 1.0]
    directions = unit_rows(slopes @ camera.axes[:2] + camera.axes[2])
    hits, entries = subject.see(camera.position, directions)
    within = hits.hit & (entries > 0.0)
    if not within.any():
        return []
    spots = camera.position + directions[within] * (0.6 * entries + 0.4 * hits.t)[within, None]
    spots = spots[:: 1 + len(spots) // 256]
    compass = sphere_points(max(8, subject.rays // 8))
    around = subject.intersect(spots[:, None], compass)
    clearance, lamps = around.t.min(axis=1), list[Node]()
    waiting = (around.hit & around.front_face).mean(axis=1) > 0.75
    while waiting.any() and len(lamps) < _MOST_LAMPS:
        best = int(np.argmax(np.where(waiting, clearance, -1.0)))
        position, size = _middle_of_space(subject.intersect, spots[best], compass), float(np.median(around.t[best]))
        lamps.append(Node(PointLight(position, 0.8 * size**2 * np.array([1.0, 0.96, 0.9]))))
        offsets = spots - position
        waiting[best] = False
        is_near = np.linalg.norm(offsets, axis=1) < 3.0 * size
        waiting[waiting] = ~is_near[waiting] | (subject.intersect(position, offsets[waiting]).t < 1.0)
        waiting &= clearance > 0.3 * clearance[best]
    return lamps


def dimmed(nodes: list[Node], gain: float) -> list[Node]:
    def scaled(light: Any) -> Any:
        strength = {PointLight: "intensity", SkyLight: "radiance", EnvironmentLight: "image"}[type(light)]
        return replace(light, **{strength: gain * getattr(light, strength)})

    return [Node(scaled(node.content), transform=node.transform) for node in nodes]

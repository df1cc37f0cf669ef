"""KHR_lights_punctual, and a choice of units that exposes the model well.

The extension's units are candela and lux, but glTF has no exposure. Some files are made for viewers in which 1 is
white, and others hold true photometric values, 683 times their watts. `choose_gain` tells which, by measuring the
irradiance on the model as a light meter would.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...errors import at
from ...scene import Curves, DirectionalLight, Light, Mesh, PointLight, Points, SpotLight
from ...scene.clouds import centers_of
from ...scene.fields import Array, choice, number
from ...scene.transforms import transform_points, unit_rows
from .document import Document
from .entries import Entry

EXTENSION = "KHR_lights_punctual"
LUMENS_PER_WATT = 683.0
DIMMEST, IDEAL, BRIGHTEST = 0.25, 3.0, 10.0
"""Irradiances. A white matte surface under pi shows as 1."""
_MOST_SURFACES, _POINTS = 256, 4096


def read_light(entry: Entry, world_from_node: Array, gain: float = 1.0) -> Light | None:
    """In the world's space. None if it is off."""
    kind = entry.get("type", choice("directional", "point", "spot"))
    strength = entry.numbers("color", (1.0, 1.0, 1.0)) * entry.get("intensity", number(0.0), 1.0) * gain
    position, direction, spot = world_from_node[:3, 3], -world_from_node[:3, 2], entry.child("spot")
    outer = math.degrees(spot.get("outerConeAngle", number(0.0, math.pi), math.pi / 4.0))
    inner = min(outer, math.degrees(spot.get("innerConeAngle", number(0.0), 0.0)))
    if not strength.any() or not outer:
        return None
    with at(entry.place):
        if kind == "directional":
            return DirectionalLight(direction, strength)
        if kind == "point":
            return PointLight(position, strength)
        return SpotLight(position, direction, strength, outer, inner, "squared")


def meter_points(surfaces: Sequence[tuple[Mesh | Points | Curves, Array]]) -> Array:
    """Points at which to measure irradiance, spread by area over each mesh.

    Every mesh gets the same number, or a wide floor would outweigh the objects on it.
    """
    chosen, random = surfaces[:: 1 + len(surfaces) // _MOST_SURFACES], np.random.default_rng(0)
    points, count = [np.empty((0, 3))], _POINTS // max(1, len(chosen))
    for mesh, matrix in chosen:
        if not isinstance(mesh, Mesh):
            points.append(transform_points(matrix, random.choice(centers_of(mesh), count)))
            continue
        corners = transform_points(matrix, mesh.vertices[mesh.faces[:: 1 + len(mesh.faces) // _POINTS]])
        areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).cumsum()
        rows = np.searchsorted(areas, random.random(count) * areas[-1])
        points.append(np.einsum("nc,nci->ni", random.dirichlet((1.0, 1.0, 1.0), count), corners[rows]))
    return np.concatenate(points)


def _irradiance(light: Light, points: Array) -> Array:
    """On surfaces that face the light, with nothing in the way."""
    if isinstance(light, DirectionalLight):
        return np.full(len(points), light.irradiance.max())
    assert isinstance(light, PointLight | SpotLight)
    offsets = points - light.position
    received: Array = light.intensity.max() / np.maximum(np.einsum("ij,ij->i", offsets, offsets), 1e-30)
    if isinstance(light, SpotLight):
        inner, outer = np.cos(np.radians([light.inner_angle or 0.0, light.angle]))
        received *= np.clip((unit_rows(offsets) @ light.direction - outer) / max(inner - outer, 1e-6), 0.0, 1.0) ** 2
    return received


def choose_gain(document: Document, placed: Sequence[tuple[Entry, Array]], points: Array) -> float | None:
    """What to multiply the lights' strengths by, or None if they shine on none of `points`."""
    total = np.zeros(len(points))
    for entry, matrix in placed:
        if light := read_light(entry, matrix):
            received = _irradiance(light, points)
            total += received
            if "range" in entry and not isinstance(light, DirectionalLight):
                distances = np.linalg.norm(points[received > 0.0] - matrix[:3, 3], axis=1)
                # Within half the range, the fade that glTF advises is under 7%.
                if (distances > 0.5 * entry.number("range")).any():
                    document.remark(entry.place, "range is ignored: light falls off with the square of distance alone")
    if not total.any():
        return None
    reading = float(np.quantile(total[total > 0.0], 0.75))
    for gain in (1.0, 1.0 / LUMENS_PER_WATT):
        if DIMMEST <= reading * gain <= BRIGHTEST:
            return gain
    cause = f"they give the model about {reading:.3g} lux, and are scaled by {IDEAL / reading:.3g} to expose it well"
    document.remark(f"extensions.{EXTENSION}.lights", cause)
    return IDEAL / reading

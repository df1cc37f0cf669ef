"""The photometric profiles of lights, in one table. `kernels/lights/profile.py` describes it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..backends.base import Array
from ..scene import PointLight, SpotLight
from ..scene.transforms import unit_rows


class StoredProfile(NamedTuple):
    """It is stored divided by its `peak`. It has no light past `reach` radians from its axis."""

    row: int
    peak: float
    reach: float


class ProfileTable:
    """Lights that share an array share its rows."""

    def __init__(self) -> None:
        self._known: dict[int, StoredProfile] = {}
        self._parts: list[Array] = [np.zeros(0, np.float32)]
        self._size = 0

    def add(self, profile: Array) -> StoredProfile:
        if id(profile) not in self._known:
            planes = np.atleast_2d(profile)
            planes = planes[[0, 0]] if len(planes) == 1 else planes
            peak, intervals = float(planes.max()), planes.shape[1] - 1
            last_lit = np.flatnonzero(planes.any(axis=0)).max(initial=0)
            self._known[id(profile)] = StoredProfile(self._size, peak, math.pi * min(1.0, (last_lit + 1) / intervals))
            self._parts += [np.array(planes.shape, np.float32), planes.reshape(-1) / np.float32(peak or 1.0)]
            self._size += 2 + planes.size
        return self._known[id(profile)]

    def array(self) -> Array:
        return np.concatenate(self._parts)


def profile_axes(light: PointLight | SpotLight, linear: Array) -> tuple[Array, Array]:
    """The directions of the horizontal angles 0 and 90, after the matrix `linear`, which may mirror them."""
    is_upright = math.hypot(light.direction[0], light.direction[2]) < 1e-6
    front = np.array((1.0, 0.0, 0.0) if is_upright else (0.0, 1.0, 0.0)) if light.front is None else light.front
    axis = unit_rows(linear @ light.direction)
    side = unit_rows(np.cross(linear @ front, axis))
    return np.cross(axis, side), side * np.sign(np.linalg.det(linear))

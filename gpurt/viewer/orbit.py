"""A camera that turns about a point in front of it."""

from __future__ import annotations

import dataclasses
import json
import math
from typing import Any

import numpy as np

from ..backends.base import Array
from ..scene import Camera, rotate, translate

_STEEPEST = 89.5
_NEAREST, _FARTHEST = 1e-9, 1e12


def _vertical(camera: Camera) -> Array:
    """The world's axis that is up, judging by how the camera is held. Y is the likeliest."""
    right, up, _ = camera.axes
    scores = np.abs(up) * [1.0, 2.0, 1.0] * (np.abs(right) < 0.05)
    axis = int(np.argmax(scores))
    vertical: Array = np.eye(3)[axis] * np.sign(up[axis]) if scores[axis] > 0.01 else up
    return vertical


@dataclasses.dataclass(frozen=True)
class Orbit:
    """The pivot lies `distance` along the view, and `offset` to the camera's right and above it.

    Moves act on the camera's matrix, so a mirrored one stays mirrored.
    """

    camera: Camera
    distance: float
    vertical: Array
    offset: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, camera: Camera, distance: float) -> Orbit:
        return cls(camera, min(max(distance, _NEAREST), _FARTHEST), _vertical(camera))

    @classmethod
    def about(cls, camera: Camera, pivot: Array) -> Orbit:
        """`pivot` must be in front of the camera."""
        right, up, distance = np.linalg.solve(camera.axes.T, pivot - camera.position).tolist()
        return dataclasses.replace(cls.of(camera, distance), offset=(right, up))

    @property
    def target(self) -> Array:
        """The point on the view's axis at the pivot's depth."""
        target: Array = self.camera.position + self.distance * self.camera.axes[2]
        return target

    @property
    def pivot(self) -> Array:
        pivot: Array = self.target + np.array(self.offset) @ self.camera.axes[:2]
        return pivot

    def transformed(self, rotation: Array) -> Orbit:
        """The same orbit in a space that is turned by this 4 x 4 matrix."""
        return dataclasses.replace(self._moved(rotation), vertical=rotation[:3, :3] @ self.vertical)

    def _moved(self, motion: Array, **fields: Any) -> Orbit:
        camera = dataclasses.replace(self.camera, world_from_camera=motion @ self.camera.world_from_camera, **fields)
        return dataclasses.replace(self, camera=camera)

    def turned(self, right: float, down: float) -> Orbit:
        """As if the scene's near side were dragged by these degrees. The camera stops short of the poles."""
        across, up, forward = self.camera.axes
        hand = float(np.sign(np.cross(across, up) @ -forward))
        elevation = math.degrees(math.asin(np.clip(-forward @ self.vertical, -1.0, 1.0)))
        down = min(max(down, min(0.0, -_STEEPEST - elevation)), max(0.0, _STEEPEST - elevation))
        turn = rotate(self.vertical, -hand * right) @ rotate(across, -hand * down)
        return self._moved(translate(self.pivot) @ turn @ translate(-self.pivot))

    def panned(self, right: float, down: float, size: tuple[int, int]) -> Orbit:
        """What lies at the pivot's depth moves by these shares of the picture's width and height."""
        step = self.camera.plane_from_pixel(size)[:, :2] @ (right * size[0], down * size[1])
        scale = {"orthographic": 1.0, "panoramic": math.tau * self.distance}.get(self.camera.projection, self.distance)
        return self._moved(translate(-scale * step @ self.camera.axes[:2]))

    def zoomed(self, stops: float) -> Orbit:
        """The picture grows about the pivot, doubling at its depth for each stop. What was in focus stays so."""
        camera, distance = self.camera, self.distance
        if camera.projection == "orthographic":
            fields = {"extent": min(max(camera.extent / 2.0**stops, _NEAREST), _FARTHEST)}
            share = fields["extent"] / camera.extent
        else:
            distance = min(max(distance / 2.0**stops, _NEAREST), _FARTHEST)
            step, share = self.distance - distance, distance / self.distance
            fields = {"focus_distance": camera.focus_distance - step if camera.focus_distance > step else distance}
        right, up = self.offset
        motion = np.array([(1.0 - share) * right, (1.0 - share) * up, self.distance - distance]) @ camera.axes
        moved = self._moved(translate(motion), **fields)
        return dataclasses.replace(moved, distance=distance, offset=(share * right, share * up))

    def text(self) -> str:
        """The camera as a table of a scene file."""
        camera, plain = self.camera, Camera()
        digits = max(6, 6 - math.floor(math.log10(self.distance)))
        across, up, forward = camera.axes
        if np.allclose(np.cross(forward, up), across, atol=1e-6):
            is_level = abs(across @ self.vertical) < 1e-6 and up @ self.vertical > 0.02
            pose = {"eye": camera.position, "target": self.target, "up": self.vertical if is_level else up}
        else:
            pose = {"world_from_camera": camera.pose("opengl")}
        fields = {name: np.round(value, digits) + 0.0 for name, value in pose.items()}
        for name in list(camera.__dataclass_fields__)[1:]:
            value = getattr(camera, name)
            is_needed = name == "fov" and camera.projection == "perspective"
            if name == "focus_distance":
                is_needed = camera.aperture_radius > 0.0
            if is_needed or (name != "focus_distance" and not np.array_equal(value, getattr(plain, name))):
                fields[name] = value
        return "[camera]\n" + "".join(
            f"{key} = {json.dumps(np.asarray(one).tolist())}\n" for key, one in fields.items()
        )

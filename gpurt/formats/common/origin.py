"""What is known of the model file that a scene was read from, which helps to choose its camera and lights.

It is kept beside the scene rather than in it, since it changes no sample and is no part of a copy or a checkpoint.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ...scene import Light, Node, Scene
from ...scene.fields import Array, Checked, tick


class Clip(NamedTuple):
    """An animation: the model at its start, and points that outline all its poses."""

    still: Scene
    outline: Array


class Origin:
    """`up` is the upward axis once someone has settled it. `clip` measures the animation of a file that was posed."""

    def __init__(self, scene: Scene, suffix: str, clip: Callable[[], Clip | None] | None) -> None:
        self.suffix, self.clip, self.camera = suffix, clip, scene.camera
        self.up: str | None = None
        self._placed = {node: node.transform for node in scene.nodes}
        self._revision = tick()

    def is_untouched(self, scene: Scene) -> bool:
        """Whether the scene has just the file's nodes, where the file put them."""
        return scene.nodes == tuple(self._placed) and all(
            node.transform is matrix for node, matrix in self._placed.items()
        )

    def motion(self, scene: Scene) -> Array | None:
        """The transform that has moved all the file's shapes alike, or None if they have changed in another way."""
        shapes = [node for node in scene.nodes if _has_surfaces(node)]
        if not shapes or shapes != list(filter(_has_surfaces, self._placed)):
            return None
        matrix: Array = np.round(shapes[0].transform @ np.linalg.inv(self._placed[shapes[0]]), 12)
        is_alike = np.allclose([node.transform for node in shapes], matrix @ [self._placed[node] for node in shapes])
        return matrix if is_alike and all(node.content.revision < self._revision for node in shapes) else None

    def gave_all(self, lights: Collection[Checked]) -> bool:
        """Whether these lights and emissive materials are the file's, unchanged."""
        own = {item for node in self._placed for item in (node.content, node.material)}
        return all(light in own and light.revision < self._revision for light in lights)


def _has_surfaces(node: Node) -> bool:
    return not isinstance(node.content, Light)


_origins: weakref.WeakKeyDictionary[Scene, Origin] = weakref.WeakKeyDictionary()


def record_origin(scene: Scene, suffix: str, clip: Callable[[], Clip | None] | None = None) -> None:
    """The first record of a scene stands."""
    _origins.setdefault(scene, Origin(scene, suffix, clip))


def origin_of(scene: Scene) -> Origin | None:
    return _origins.get(scene)

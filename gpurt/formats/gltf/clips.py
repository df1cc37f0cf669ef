"""The space that an animation sweeps, so that one camera can show all of it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ...errors import GpurtError
from ...scene import Curves, Group, Mesh, Points, Scene
from ...scene.clouds import centers_of
from ...scene.fields import Array
from ...scene.transforms import IDENTITY, transform_points
from ..common.origin import Clip
from .accessors import Accessors
from .document import Document

_STEPS = 16
_DIRECTIONS = np.array([steps for steps in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(steps)])


def _moments(document: Document, accessors: Accessors) -> list[float]:
    """The start, then keyframes, where linear motion has its extremes, then even steps, where a turn may have them."""
    samplers = [sampler for animation in document.all("animations") for sampler in animation.children("samplers")]
    keys = np.unique(np.concatenate([[], *(accessors.read(one, "input", "SCALAR")[:, 0] for one in samplers)]))
    if not len(keys):
        return []
    return list(dict.fromkeys([*keys[:: 1 + len(keys) // _STEPS], *np.linspace(keys[0], keys[-1], _STEPS + 1)]))


def _extremes(points: Array) -> Array:
    found: Array = points[[int(np.argmax(points @ direction)) for direction in _DIRECTIONS]]
    return found


def _outlines(group: Group, outer: Array, known: dict[Mesh, Array]) -> Iterator[Array]:
    for node in group.nodes:
        if isinstance(node.content, Group):
            yield from _outlines(node.content, outer @ node.transform, known)
        elif isinstance(node.content, Points | Curves):
            yield _extremes(transform_points(outer @ node.transform, centers_of(node.content)))
        elif isinstance(mesh := node.content, Mesh) and len(mesh.faces):
            if mesh not in known:
                known[mesh] = mesh.vertices[np.bincount(mesh.faces.ravel()).nonzero()]
            yield _extremes(transform_points(outer @ node.transform, known[mesh]))


def measure_clip(document: Document, accessors: Accessors, scene_at: Callable[[float], Scene]) -> Clip | None:
    """None if nothing is animated. Poses that cannot be read, or that exceed the file's budget, are left out."""
    still, outlines = None, []
    known: dict[Mesh, Array] = {}
    with suppress(GpurtError), np.errstate(all="ignore"):
        for moment in _moments(document, accessors):
            scene = scene_at(float(moment))
            if parts := list(_outlines(scene, IDENTITY, known)):
                still = still or scene
                outlines += parts if len(parts) < 64 else [_extremes(np.vstack(parts))]
    return Clip(still, np.vstack(outlines)) if still else None

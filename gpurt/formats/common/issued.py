"""The cameras that gpurt chose. Default lights are placed with more care for them than for a caller's own."""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import NamedTuple

from ...scene import Camera
from ...scene.fields import Array
from ...scene.transforms import IDENTITY


class Issue(NamedTuple):
    """Of a camera that gpurt made: its revision then, the space that it is level in, and its first edition."""

    revision: int
    world_from_stage: Array
    first: Camera


issued: weakref.WeakKeyDictionary[Camera, Issue] = weakref.WeakKeyDictionary()


def issue(camera: Camera, world_from_stage: Array = IDENTITY, first: Camera | None = None) -> Camera:
    """Marks a camera as gpurt's, so that it is lit as the automatic view is."""
    issued[camera] = Issue(camera.revision, world_from_stage, first or replace(camera))
    return camera

"""The passes that a frame may hold."""

from __future__ import annotations

from collections.abc import Collection

from .developing import FILTERED_PASSES
from .errors import GpurtError
from .frame import Frame
from .scene import Camera
from .scene.fields import converted, instance_of, suggestion
from .tables import SceneTables

PASSES = FILTERED_PASSES


def checked_passes(passes: Collection[str]) -> tuple[str, ...]:
    names = converted(
        "passes", instance_of(Collection, "a list of names"), [passes] if isinstance(passes, str) else passes
    )
    for name in names:
        if not isinstance(name, str) or name not in PASSES:
            raise GpurtError(f"there is no pass {name!r}{suggestion(name, PASSES)}")
    return tuple(names)


def add_unfiltered_passes(frame: Frame, tables: SceneTables, camera: Camera, passes: Collection[str]) -> None:
    """Give `frame` those of `passes` that come from one ray through each pixel's centre."""

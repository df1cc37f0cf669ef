"""Where a cluster takes the place of the local backend: for the samples of one frame, or for several whole frames."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from ..errors import GpurtError
from ..rendering.built_scene import BuiltScene
from ..rendering.frame import Frame
from ..rendering.plan import Plan
from ..scene import Camera
from ..tables import SceneTables
from .sharing import ClusterAccumulator, whole_frames
from .tasks import FilmSpec
from .workers import Workers


def cluster_accumulator(plan: Plan, tables: SceneTables, camera: Camera, cleanup: ExitStack) -> ClusterAccumulator:
    workers = cleanup.enter_context(Workers(plan.controls.client, tables, plan.controls.worker_backend))
    return ClusterAccumulator(workers, FilmSpec(camera, plan.settings, plan.seed, plan.aux))


def cluster_frames(
    built: BuiltScene, cameras: list[Camera], plan: Plan, options: list[dict[str, Any]]
) -> Iterator[Frame]:
    """As `render.local_frames`, with each frame as one task."""
    if plan.controls.callback:
        raise GpurtError("frames that are a cluster's tasks come back whole, so they take no callback")
    return _frames(built, cameras, [Plan(plan.settings, plan.seed, plan.passes, **own) for own in options])


def _frames(built: BuiltScene, cameras: list[Camera], plans: list[Plan]) -> Iterator[Frame]:
    if not cameras:
        return
    built.set_up(cameras[0], plans[0].settings.size)
    controls, limits = plans[0].controls, plans[0].limits
    specs = [FilmSpec(camera, plan.settings, plan.seed, plan.aux) for camera, plan in zip(cameras, plans, strict=True)]
    with built.reading() as tables:
        workers = Workers(controls.client, tables, controls.worker_backend)
    with workers:
        results = whole_frames(workers, specs, limits, controls.progress, controls.stop)
        for camera, plan, (state, stopped_by) in zip(cameras, plans, results, strict=False):
            with built.reading() as tables:
                frame = plan.frame(state, tables, camera, workers.backend, stopped_by)
            yield frame

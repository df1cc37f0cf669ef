"""One render, or one for each of several cameras, from its plan to its frame."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import GpurtError, warn
from ..formats.common.origin import origin_of, record_origin
from ..kernels.flags import CLOUDS
from ..scene import Camera
from ..scene.graph import without_clouds
from ..tables import SceneTables
from .built_scene import BuiltScene
from .film import Film
from .frame import Frame
from .plan import Plan
from .progressive import Accumulator, LocalAccumulator, Refinement, Stopped
from .staging.stager import EDITION

if TYPE_CHECKING:
    from .checkpoint import Checkpoint, Defaults

OpenAccumulator = Callable[[Plan, SceneTables, Camera, ExitStack], Accumulator]
"""Chooses where samples are taken. Whatever it must close afterwards goes on the stack."""


def local_accumulator(plan: Plan, tables: SceneTables, camera: Camera, cleanup: ExitStack) -> Accumulator:
    controls = plan.controls
    may_end_early = controls.stop or controls.time_limit or controls.checkpoint is not None
    growth = 2 if controls.callback else 8 if may_end_early else None
    return LocalAccumulator(Film(tables, camera, plan.settings, plan.seed, plan.aux), growth)


def render_frame(
    built: BuiltScene, camera: Camera | None, plan: Plan, open_accumulator: OpenAccumulator = local_accumulator
) -> Frame:
    """Take samples until one of the plan's limits is met, saving checkpoints and calling the callback on the way."""
    controls, is_staged = plan.controls, camera is None and built.scene.camera is None
    if defaults := _defaults(plan):
        built = _as_begun(built, plan, defaults)
    view = built.set_up(camera, plan.settings.size, defaults.staging if defaults else EDITION)
    if controls.client is None:
        built.tables.quality.expect(_expected_rays(plan), plan.limits.time_limit)
    with built.reading() as tables, ExitStack() as cleanup:
        checkpoint = _checkpoint(plan, tables, view, is_staged, defaults) if defaults else None
        earlier = checkpoint.load() if checkpoint else None
        accumulator = open_accumulator(plan, tables, view, cleanup)

        def on_iteration(refinement: Refinement, is_news: bool) -> None:
            if checkpoint and checkpoint.is_due:
                checkpoint.save(refinement.state())
            if controls.callback and is_news:
                answer = controls.callback(plan.frame(refinement.state(), tables, view, accumulator.backend, "running"))
                if _is_true(answer):
                    raise Stopped("callback")

        watchers: dict[str, Any] = {"on_iteration": on_iteration, "progress": controls.progress, "stop": controls.stop}
        refinement = Refinement(accumulator, plan.settings.size, plan.limits, earlier, **watchers)
        try:
            stopped_by = refinement.run()
        except BaseException:
            # The numpy backend may be interrupted halfway through a sample, so its sums are not saved. After a GPU has
            # failed, they cannot be read.
            if checkpoint and (controls.client or tables.backend.name != "numpy"):
                with suppress(GpurtError):
                    checkpoint.save(refinement.state())
            raise
        state = refinement.state()
        if checkpoint:
            checkpoint.save(state)
        return plan.frame(state, tables, view, accumulator.backend, stopped_by)


def local_frames(
    built: BuiltScene, cameras: list[Camera], plan: Plan, options: list[dict[str, Any]]
) -> Iterator[Frame]:
    """A frame for each camera, with its own `options`. Limits hold for each frame, and `progress` is for them all.

    Once `stop` is set no more frames come, not even the unfinished one.
    """
    progress, stop = plan.controls.progress, plan.controls.stop

    def overall(index: int, share: float) -> None:
        if progress:
            progress((index + share) / len(cameras))

    for index, camera in enumerate(cameras):
        own = options[index] | {"progress": functools.partial(overall, index)}
        built.scene.check()
        frame = render_frame(built, camera, Plan(built.scene.settings, plan.seed, plan.passes, **own))
        if stop and stop.is_set():
            return
        yield frame


def _expected_rays(plan: Plan) -> float:
    """About three for each sample. A render to a noise level is taken to need no more than 256 samples a pixel."""
    (width, height), limits = plan.settings.size, plan.limits
    return 3.0 * width * height * (limits.spp if limits.noise is None else min(limits.spp, 256))


def _is_true(answer: object) -> bool:
    """Only True itself stops a render, since a lambda may return some other value by accident."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _as_begun(built: BuiltScene, plan: Plan, defaults: Defaults) -> BuiltScene:
    """The scene as a checkpoint began it. It also keeps automatic guiding off in `plan` if the checkpoint had none."""
    tables, plan.settings.auto_guiding = built.tables, plan.settings.auto_guiding and defaults.auto_guiding
    if defaults.knows_clouds or CLOUDS not in tables.features:
        return built
    warn(f"{plan.controls.checkpoint} is from a release that skipped points and curves, so it goes on without them")
    scene = without_clouds(built.scene)
    if (origin := origin_of(built.scene)) and origin.is_untouched(built.scene):
        record_origin(scene, origin.suffix, origin.clip)
    return BuiltScene(SceneTables(scene, tables.backend, tables.accel, tables.only))


def _defaults(plan: Plan) -> Defaults | None:
    if plan.controls.checkpoint is None:
        return None
    from .checkpoint import made_with

    return made_with(plan.controls.checkpoint)


def _checkpoint(plan: Plan, tables: SceneTables, camera: Camera, is_staged: bool, defaults: Defaults) -> Checkpoint:
    from .checkpoint import Checkpoint
    from .identity import Contents, identity

    assert plan.controls.checkpoint is not None
    wanted = identity(Contents.of(tables), camera, is_staged, plan.settings, plan.seed)
    wanted |= {"staging": defaults.staging, "auto_guiding": plan.settings.auto_guiding}
    if defaults.knows_clouds:
        wanted["points_and_curves"] = CLOUDS in tables.features
    return Checkpoint(plan.controls.checkpoint, wanted, plan.settings.size, plan.controls.checkpoint_interval)

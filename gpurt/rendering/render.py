"""One render, or one for each of several cameras, from its options to its frame."""

from __future__ import annotations

import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..backends import BACKENDS
from ..errors import GpurtError, warn
from ..scene import Camera, Scene, Settings
from ..scene.fields import (
    boolean,
    choice,
    converted,
    instance_of,
    integer,
    listed,
    number,
    optional,
    positive,
    suggestion,
)
from ..scene.settings import revised
from ..tables import SceneTables
from .denoising import denoised, import_denoiser
from .film import Film, has_grid
from .frame import Frame
from .noise import noise_level
from .passes import add_unfiltered_passes, checked_passes
from .progressive import Accumulator, Limits, LocalAccumulator, Refinement, State, Stopped
from .resolve import needs_aux, resolve

if TYPE_CHECKING:
    from .checkpoint import Checkpoint

DEFAULT_NOISE = 0.02
"""What adaptive sampling aims for, unless it is told."""
MOST_SAMPLES_IN_TIME, MOST_SAMPLES_FOR_NOISE = 2**24, 2**16
"""What stands in for the scene's own `spp` when a render is given another limit."""
_function = optional(instance_of(Callable, "a function"))


class Source(Protocol):
    """What a render needs of a `Tracer`."""

    scene: Scene

    def _set_up(self, camera: Camera | None, settings: Settings) -> Camera: ...

    def _reading(self) -> AbstractContextManager[SceneTables]: ...


@dataclasses.dataclass(frozen=True)
class Controls:
    """A render's options other than `Settings`. `Tracer.render` describes them, and None is each one's default."""

    progress: Callable[[float], None] | None = None
    callback: Callable[[Frame], object] | None = None
    stop: threading.Event | None = None
    time_limit: float | None = None
    noise: float | None = None
    adaptive: bool = False
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_interval: float = 60.0
    denoise: bool = False
    client: Any = None
    worker_backend: str = "auto"

    def __post_init__(self) -> None:
        for name, convert in {
            "progress": _function,
            "callback": _function,
            "stop": optional(instance_of(threading.Event, "a threading.Event")),
            "time_limit": optional(positive),
            "noise": optional(number(0.0, 1.0, above=True)),
            "adaptive": boolean,
            "checkpoint": optional(instance_of(str | os.PathLike, "a path")),
            "checkpoint_interval": number(0.0),
            "denoise": boolean,
            "worker_backend": choice(*BACKENDS),
        }.items():
            object.__setattr__(self, name, converted(name, convert, getattr(self, name)))
        if self.denoise:
            import_denoiser()


class Plan:
    """A render's options, checked. Making one does no work, so a command can refuse bad flags at once."""

    def __init__(self, settings: Settings, seed: int = 0, passes: Collection[str] = (), **options: Any) -> None:
        own, known = Controls.__dataclass_fields__, [*Controls.__dataclass_fields__, *Settings.__dataclass_fields__]
        for name in options.keys() - {*known}:
            raise GpurtError(f"there is no option {name!r}{suggestion(name, known)}")
        given = {name: value for name, value in options.items() if value is not None}
        controls = self.controls = Controls(**{name: given.pop(name) for name in own if name in given})
        self.settings = revised(settings, **given)
        if (controls.time_limit or controls.noise) and "spp" not in given and not has_grid(self.settings):
            self.settings.spp = MOST_SAMPLES_IN_TIME if controls.time_limit else MOST_SAMPLES_FOR_NOISE
        self.seed, self.passes = converted("seed", integer(0, 2**32 - 1), seed), checked_passes(passes)
        noise = controls.noise or (DEFAULT_NOISE if controls.adaptive else None)
        self.limits = Limits(self.settings.spp, controls.time_limit, noise, controls.adaptive)
        # A checkpoint always has the guides, so that a later run can denoise it or judge its noise.
        self.aux = needs_aux(self.passes) or controls.denoise or bool(noise) or controls.checkpoint is not None

    def frame(self, state: State, tables: SceneTables, camera: Camera, backend: str, stopped_by: str) -> Frame:
        """Its `settings.spp` is the most samples that any pixel has."""
        sums = state.sums
        settings = revised(self.settings, spp=min(max(1, int(sums.samples.max())), MOST_SAMPLES_IN_TIME))
        frame = resolve(sums, settings, self.passes, backend, state.seconds)
        frame.stats = dataclasses.replace(frame.stats, stopped_by=stopped_by, noise=noise_level(sums))
        add_unfiltered_passes(frame, tables, camera, self.passes)
        if stopped_by != "running" and sums.samples.all():
            _remark_on(frame, tables)
            if self.controls.denoise:
                frame.passes["color"] = denoised(sums)
        return frame


def render_frame(source: Source, camera: Camera | None, seed: int, passes: Collection[str], **options: Any) -> Frame:
    source.scene.check()
    plan = Plan(source.scene.settings, seed, passes, **options)
    controls, is_staged = plan.controls, camera is None and source.scene.camera is None
    view = source._set_up(camera, plan.settings)
    with source._reading() as tables, ExitStack() as cleanup:
        checkpoint = _checkpoint(plan, tables, view, is_staged)
        earlier = checkpoint.load() if checkpoint else None
        accumulator = _accumulator(plan, tables, view, cleanup)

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
            # Uncompiled, KeyboardInterrupt may strike halfway through a sample. A GPU that failed has nothing to give.
            if checkpoint and (controls.client or tables.backend.name != "numpy"):
                with suppress(GpurtError):
                    checkpoint.save(refinement.state())
            raise
        state = refinement.state()
        if checkpoint:
            checkpoint.save(state)
        return plan.frame(state, tables, view, accumulator.backend, stopped_by)


def render_frames(
    source: Source, cameras: Iterable[Camera], seed: int = 0, passes: Collection[str] = (), **options: Any
) -> Iterator[Frame]:
    """A frame for each camera, in order, each as soon as it is ready. With `client`, each frame is one task.

    The options are `render_frame`'s. Limits hold for each frame, and `progress` is for them all. Once `stop` is set no
    more frames come, not even the unfinished one.
    """
    source.scene.check()
    plan = Plan(source.scene.settings, seed, passes, **options)
    given = converted("cameras", listed("a list of cameras"), cameras)
    views = [converted("each camera", instance_of(Camera, "a Camera"), camera) for camera in given]
    if plan.controls.checkpoint is not None:
        raise GpurtError("a checkpoint holds one frame, so it cannot be used for several")
    sized = [options | {"size": options.get("size") or view.size} for view in views]
    if plan.controls.client is None:
        return _local_frames(source, views, plan, sized)
    if plan.controls.callback:
        raise GpurtError("frames that are a cluster's tasks come back whole, so they take no callback")
    return _cluster_frames(source, views, [Plan(plan.settings, seed, passes, **own) for own in sized])


def _local_frames(source: Source, cameras: list[Camera], plan: Plan, options: list[dict[str, Any]]) -> Iterator[Frame]:
    progress, stop = plan.controls.progress, plan.controls.stop

    def overall(index: int, share: float) -> None:
        if progress:
            progress((index + share) / len(cameras))

    for index, camera in enumerate(cameras):
        own = options[index] | {"progress": functools.partial(overall, index)}
        frame = render_frame(source, camera, plan.seed, plan.passes, **own)
        if stop and stop.is_set():
            return
        yield frame


def _cluster_frames(source: Source, cameras: list[Camera], plans: list[Plan]) -> Iterator[Frame]:
    from ..cluster import FilmSpec, Workers, whole_frames

    if not cameras:
        return
    source._set_up(cameras[0], plans[0].settings)
    controls, limits = plans[0].controls, plans[0].limits
    specs = [FilmSpec(camera, plan.settings, plan.seed, plan.aux) for camera, plan in zip(cameras, plans, strict=True)]
    with source._reading() as tables:
        workers = Workers(controls.client, tables, controls.worker_backend)
    with workers:
        results = whole_frames(workers, specs, limits, controls.progress, controls.stop)
        for camera, plan, (state, stopped_by) in zip(cameras, plans, results, strict=False):
            with source._reading() as tables:
                frame = plan.frame(state, tables, camera, workers.backend, stopped_by)
            yield frame


def _is_true(answer: object) -> bool:
    """True itself, so that a callback which happens to return something, as a lambda may, stops nothing."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _checkpoint(plan: Plan, tables: SceneTables, camera: Camera, is_staged: bool) -> Checkpoint | None:
    if plan.controls.checkpoint is None:
        return None
    from .checkpoint import Checkpoint
    from .identity import Contents, identity

    wanted = identity(Contents.of(tables), camera, is_staged, plan.settings, plan.seed)
    return Checkpoint(plan.controls.checkpoint, wanted, plan.settings.size, plan.controls.checkpoint_interval)


def _accumulator(plan: Plan, tables: SceneTables, camera: Camera, cleanup: ExitStack) -> Accumulator:
    controls = plan.controls
    if controls.client is not None:
        from ..cluster import ClusterAccumulator, FilmSpec, Workers

        workers = cleanup.enter_context(Workers(controls.client, tables, controls.worker_backend))
        return ClusterAccumulator(workers, FilmSpec(camera, plan.settings, plan.seed, plan.aux))
    may_end_early = controls.stop or controls.time_limit or controls.checkpoint is not None
    growth = 2 if controls.callback else 8 if may_end_early else None
    return LocalAccumulator(Film(tables, camera, plan.settings, plan.seed, plan.aux), growth)


def _remark_on(frame: Frame, tables: SceneTables) -> None:
    world, stats = tables.world[0], frame.stats
    if frame.settings.needs_light and not (world["light_count"] or world["has_emitters"] or world["has_background"]):
        warn("the scene has no light, so the picture is black; add a light or an emissive material")
    if stats.samples and not stats.rays["camera_hits"]:
        why = "check where the camera is and what it looks at" if tables.inventory.objects else "the scene is empty"
        warn(f"nothing is in view: {why}")
    if stats.dropped:
        warn(f"{stats.dropped:,} of {stats.samples:,} samples were not finite, and count as black")

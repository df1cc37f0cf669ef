"""A render's options, checked, and the frame that they make of its samples."""

from __future__ import annotations

import dataclasses
import os
import threading
from collections.abc import Callable, Collection, Iterable
from typing import Any

from ..backends import BACKENDS
from ..errors import GpurtError, warn
from ..scene import Camera, Settings
from ..scene.fields import (
    boolean,
    choice,
    converted,
    instance_of,
    integer,
    number,
    optional,
    positive,
    suggestion,
)
from ..scene.settings import revised
from ..scene.spelling import meant
from ..tables import SceneTables
from .denoising import import_denoiser
from .film import has_grid
from .frame import Frame, Stats
from .noise import noise_level
from .passes import add_unfiltered_passes, checked_passes
from .progressive import Limits, State
from .resolve import needs_aux, resolve

DEFAULT_NOISE = 0.02
"""What adaptive sampling aims for, unless it is told."""
MOST_SAMPLES_IN_TIME, MOST_SAMPLES_FOR_NOISE = 2**24, 2**16
"""What stands in for the scene's own `spp` when a render is given another limit."""
_function = optional(instance_of(Callable, "a function"))
TRACER_OPTIONS = ("backend", "accel", "device", "threads", "objects", "dynamic", "build_quality")
_ELSEWHERE = {
    **{name: f"{name} is an option of Tracer and of gpurt.render" for name in TRACER_OPTIONS},
    **dict.fromkeys(("fov", "eye", "target", "orbit"), "pass a camera, from Camera.look_at or Tracer.camera"),
    "output": "call save on the frame that is returned",
    "env": "add a SkyLight or an EnvironmentLight to the scene",
}
"""Where to find what people expect to be an option of a render."""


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
            "progress": optional(instance_of(Callable, "true, false or a function")),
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


def check_option_names(names: Iterable[str]) -> None:
    """Raises for any that `Tracer.render` does not take."""
    known = ["camera", "seed", "passes", *Controls.__dataclass_fields__, *Settings.__dataclass_fields__]
    for name in (name for name in names if name not in known):
        advice = _ELSEWHERE.get(meant(name, [*known, *_ELSEWHERE]) or "")
        raise GpurtError(f"there is no option {name!r}{f'; {advice}' if advice else suggestion(name, known)}")


class Plan:
    """A render's options, checked. Making one does no work, so a command can refuse bad flags at once."""

    def __init__(self, settings: Settings, seed: int = 0, passes: Collection[str] = (), **options: Any) -> None:
        check_option_names(options)
        own = Controls.__dataclass_fields__
        given = {name: value for name, value in options.items() if value is not None}
        controls = self.controls = Controls(**{name: given.pop(name) for name in own if name in given})
        self.settings = revised(settings, **given)
        if (controls.time_limit or controls.noise) and "spp" not in given and not has_grid(self.settings):
            self.settings.spp = MOST_SAMPLES_IN_TIME if controls.time_limit else MOST_SAMPLES_FOR_NOISE
        self.seed, self.passes = converted("seed", integer(0, 2**32 - 1), seed), checked_passes(passes)
        noise = controls.noise or (DEFAULT_NOISE if controls.adaptive else None)
        self.limits = Limits(self.settings.spp, controls.time_limit, noise, controls.adaptive)
        # A checkpoint always has the auxiliary sums, so that a later run can denoise it or judge its noise.
        self.aux = needs_aux(self.passes) or controls.denoise or bool(noise) or controls.checkpoint is not None

    def frame(self, state: State, tables: SceneTables, camera: Camera, backend: str, stopped_by: str) -> Frame:
        """Its `settings.spp` is the most samples that any pixel has."""
        sums = state.sums
        settings = revised(self.settings, spp=min(max(1, int(sums.samples.max())), MOST_SAMPLES_IN_TIME))
        is_final = stopped_by != "running" and bool(sums.samples.all())
        frame = resolve(sums, settings, self.passes, backend, state.seconds, is_final and self.controls.denoise)
        frame.stats = dataclasses.replace(frame.stats, stopped_by=stopped_by, noise=noise_level(sums))
        add_unfiltered_passes(frame, tables, camera, self.passes)
        if is_final:
            warn_of_mistakes(frame.stats, settings, tables)
        return frame


def has_no_light(settings: Settings, tables: SceneTables) -> bool:
    """Whether a render comes out black for want of one."""
    world = tables.world[0]
    return settings.needs_light and not (world["light_count"] or world["has_emitters"] or world["has_background"])


def warn_of_mistakes(stats: Stats, settings: Settings, tables: SceneTables) -> None:
    if has_no_light(settings, tables):
        warn("the scene has no light, so the picture is black; add a light or an emissive material")
    if stats.samples and not stats.rays["camera_hits"]:
        why = "check where the camera is and what it looks at" if tables.inventory.objects else "the scene is empty"
        warn(f"nothing is in view: {why}")
    if stats.dropped:
        warn(f"{stats.dropped:,} of {stats.samples:,} samples were not finite, and count as black")

"""Many small pictures in shared launches. They are rendered as one image, each below the last."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..backends.base import Array, new_table
from ..backends.device_arrays import export, is_on_device, to_host
from ..errors import GpurtError
from ..kernels.integrators.aovs import AOVS
from ..kernels.lang import dtype_of
from ..kernels.layout.aovs import AovJob, PixelAovs
from ..kernels.layout.render import Count, SensorKind
from ..kernels.resolve import Output
from ..queries.results import Columns, Results
from ..scene import Camera, Settings
from ..scene.fields import converted, integer, suggestion
from ..tables import SceneTables
from ..tables.view import tile_indices, view_record, view_variant
from .built_scene import BuiltScene
from .catchers import has_catchers
from .frame import Frame, Stats
from .plan import Controls, Plan, warn_of_mistakes
from .render import render_frame
from .resolve import stats_of
from .sensors import SensorJob, sensor_variant, write_output

MOST_PIXELS = 2**21
"""Views are rendered together up to this many pixels, which bounds the memory of their sums."""
_RGB, _AOVS = np.dtype(("f4", 3)), dtype_of(PixelAovs)
_FILTERED: Columns = {"color": _RGB, "alpha": np.dtype("f4"), "albedo": _RGB, "variance": _RGB}
_UNFILTERED: Columns = {
    "position": np.dtype(("f8", 3)),
    "uv": np.dtype(("f4", 2)),
    **{name: _AOVS[name] for name in _AOVS.names or () if name.endswith(("_id", "normal", "depth", "distance"))},
}
_SHARED_CONTROLS = ("progress", "denoise")
"""The others are for one long render."""


class Views(Mapping[str, Array]):
    """The passes of several pictures of one size. `views[name]` is (n, height, width, ...), and `views.color` a pass.

    `names` and `settings` are as a `Frame`'s, and `stats` count all the pictures.
    """

    def __init__(
        self, passes: Mapping[str, Array], stats: Stats, settings: Settings, names: dict[str, tuple[str, ...]]
    ) -> None:
        self._passes, self.stats, self.settings, self.names = dict(passes), stats, settings, names

    @property
    def color(self) -> Array:
        return self._passes["color"]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """The colour, as for a `Frame`. NumPy would otherwise make an array of the passes' names."""
        color = to_host("color", self.color) if is_on_device(self.color) else self.color
        return np.array(color, dtype) if copy else np.asarray(color, dtype)

    # A mapping's own comparison fails on arrays.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: str) -> Array:
        if not isinstance(name, str):
            raise GpurtError("views are indexed by the name of a pass; for one picture, call frame")
        if name not in self._passes:
            raise _NoPass(f"these views have no pass {name!r}, as it was not asked for{suggestion(name, self._passes)}")
        return self._passes[name]

    def __contains__(self, name: object) -> bool:
        return name in self._passes

    def __iter__(self) -> Iterator[str]:
        return iter(self._passes)

    def __len__(self) -> int:
        return len(self._passes)

    def frame(self, index: int) -> Frame:
        """One picture, on the host, to save or to label. Its `stats` are those of them all."""
        count = self.color.shape[0]
        index = converted("index", integer(-count, count - 1), index)
        passes = {
            name: to_host(name, rows)[index] if is_on_device(rows) else rows[index] for name, rows in self.items()
        }
        frame = Frame(passes, self.stats, self.settings)
        frame.names = self.names
        return frame

    def __repr__(self) -> str:
        count, height, width = self.color.shape[:3]
        return f"Views({count:,} of {width} x {height}, {', '.join(self)})"


class _NoPass(GpurtError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


def _write_unfiltered(tables: SceneTables, views: Array, sent: int, targets: dict[str, int], count: int) -> None:
    backend, job = tables.backend, new_table(AovJob, 1)
    aovs = backend.empty(PixelAovs, count)
    job["world"], job["view"], job["aovs"], job["views"], job["has_views"] = (
        tables.world,
        views[0],
        aovs.address,
        sent,
        1,
    )
    backend.launch(AOVS, sensor_variant(tables, view_variant(tables, views)), job, count)
    for name, target in targets.items():
        if name == "position":
            write_output(tables, Output.POSITION, target, count, aovs=aovs.address)
        else:
            assert _AOVS.fields is not None
            first_word, words = _AOVS.fields["u" if name == "uv" else name][1] // 4, _UNFILTERED[name].itemsize // 4
            write_output(tables, Output.WORDS, target, count, aovs=aovs.address, first_word=first_word, words=words)


def _render_together(tables: SceneTables, cameras: list[Camera], plan: Plan, on_device: bool) -> tuple[Any, Stats]:
    settings, backend, progress = plan.settings, tables.backend, plan.controls.progress
    (width, height), names = settings.size, ["color", *plan.passes, *["alpha"] * settings.transparent]
    columns = {name: row for name, row in {**_FILTERED, **_UNFILTERED}.items() if name in names}
    results = Results(backend, on_device, columns, (len(cameras), height, width))
    counts, seconds, done, step = np.zeros(len(Count), np.int64), 0.0, 0.0, max(1, MOST_PIXELS // (width * height))
    for first in range(0, len(cameras), step):
        records = [
            view_record(camera, settings.size, settings.filter, tables.center)
            for camera in cameras[first : first + step]
        ]
        views = np.concatenate(records, dtype=records[0].dtype)
        sent, image, count = backend.upload(views), records[0].copy(), len(views) * width * height
        image["height"] *= len(views)
        job = SensorJob(tables, image, settings, plan.seed, plan.aux, SensorKind.VIEWS, views=sent.address)
        variant, indices = (
            sensor_variant(tables, view_variant(tables, views)),
            tile_indices((width, height * len(views))),
        )
        backend.prepare(job.kernel, variant)

        def report(samples: int, share: float = len(views) / len(cameras) / indices / settings.spp) -> None:
            nonlocal done
            done += samples * share
            if progress:
                progress(min(1.0, done))

        began = time.perf_counter()
        backend.add_samples(job.kernel, variant, job.record, indices, range(settings.spp), report)
        counts, seconds = counts + job.counts(), seconds + time.perf_counter() - began
        targets = results.receive(slice(first * width * height, first * width * height + count))
        for name in targets.keys() & _FILTERED:
            write_output(tables, Output[name.upper()], targets.pop(name), count, **job.addresses())
        if targets:
            _write_unfiltered(tables, views, sent.address, targets, count)
        results.collect()
    stats = stats_of(counts, len(cameras) * width * height * settings.spp, backend.name, seconds)
    warn_of_mistakes(stats, settings, tables)
    return results.arrays(), stats


def _render_apart(built: BuiltScene, cameras: list[Camera], plan: Plan, on_device: bool) -> tuple[Any, Stats]:
    progress, frames = plan.controls.progress, []
    plan.controls = dataclasses.replace(plan.controls, progress=None)
    for camera in cameras:
        frames.append(render_frame(built, camera, plan))
        if progress:
            progress(len(frames) / len(cameras))
    passes = {name: np.stack([frame[name] for frame in frames]) for name in frames[0]}
    every = [frame.stats for frame in frames]
    rays = {kind: sum(stats.rays[kind] for stats in every) for kind in every[0].rays}
    seconds, samples, dropped = (sum(getattr(one, name) for one in every) for name in ("seconds", "samples", "dropped"))
    if on_device:
        backend = built.tables.backend
        passes = {name: export(backend, backend.upload(rows), rows.shape, rows.dtype) for name, rows in passes.items()}
    return passes, Stats(every[0].backend, seconds, samples, rays, dropped)


def render_views(built: BuiltScene, cameras: list[Camera], plan: Plan, on_device: bool) -> Views:
    """Guiding, the denoiser, shadow catchers and the `cost` pass each need a render for each view."""
    for field in dataclasses.fields(Controls):
        if field.name not in _SHARED_CONTROLS and getattr(plan.controls, field.name) != field.default:
            raise GpurtError(f"render_views has no option {field.name!r}; use render_frames")
    if on_device and built.tables.backend.name != "cuda":
        raise GpurtError(f"on_device needs a GPU, but this tracer runs on {built.tables.backend.name}")
    settings, (width, height) = plan.settings, plan.settings.size
    settings.auto_guiding = False
    built.set_up(cameras[0], settings.size)
    if settings.guiding or plan.controls.denoise or "cost" in plan.passes or has_catchers(built.tables, settings):
        passes, stats = _render_apart(built, cameras, plan, on_device)
    else:
        built.tables.quality.expect(3.0 * len(cameras) * width * height * settings.spp)
        with built.reading() as tables:
            passes, stats = _render_together(tables, cameras, plan, on_device)
    with built.reading() as tables:
        names = tables.inventory.names() if any(name.endswith("_id") for name in passes) else {}
    return Views(passes, stats, settings, {name: listed for name, listed in names.items() if name in passes})

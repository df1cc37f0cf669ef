"""A scene built and uploaded once, to render and to query."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from . import queries
from .backends import Backend, open_backend
from .backends.base import Array
from .errors import GpurtError
from .queries import AllHits, ClosestPoints, Faces, Fields, Hits, RayBatch
from .rendering.built_scene import BuiltScene
from .rendering.flow import Snapshot, flow_passes, take_snapshot
from .rendering.frame import Frame
from .rendering.meter_methods import MeterMethods
from .rendering.plan import TRACER_OPTIONS, Plan, check_option_names
from .rendering.progress import drawn_progress
from .rendering.render import local_frames, render_frame
from .rendering.views import Views, render_views
from .scene import Camera, Scene, Settings
from .scene.attributes import Guarded
from .scene.fields import boolean, choice, converted, floats, instance_of, integer, listed, optional
from .scene.settings import revised
from .tables import SceneTables
from .tables.build_quality import QUALITIES
from .tables.summary import tracer_summary

Ignore = Hits | ClosestPoints | Faces | None


class Tracer(MeterMethods, Guarded):
    """`backend` is auto, cuda, cpu or numpy. `device` chooses a GPU, and `threads` limits the CPU.

    With `objects`, it holds only the objects of those ids, which they keep. With `dynamic`, every mesh has a tree of
    its own from the start, so that even its first move rebuilds only the top level. `build_quality` is quick,
    thorough, or auto, which changes from the first to the second when enough rays are asked for. Hits are the same.

    A tracer holds the scene as it was when made or last updated. Several threads may render and query it at once.
    """

    scene: Scene
    _attributes = ("scene",)
    _advice: ClassVar[Mapping[str, str]] = {
        **{name: f"pass {name} to render, or set scene.settings.{name}" for name in Settings.__dataclass_fields__},
        **{name: f"make another Tracer with that {name}" for name in TRACER_OPTIONS},
        "camera": "pass a camera to render, or set scene.camera",
        "settings": "set scene.settings",
        "seed": "pass seed to render",
    }

    def __init__(
        self,
        scene: Scene,
        backend: str | Backend = "auto",
        accel: str = "bvh",
        *,
        device: int | None = None,
        threads: int | None = None,
        objects: Iterable[int] | None = None,
        dynamic: bool = False,
        build_quality: str = "auto",
    ) -> None:
        vars(self)["scene"] = converted("scene", instance_of(Scene, "a Scene, such as gpurt.load gives"), scene)
        self._backend = backend if isinstance(backend, Backend) else open_backend(backend, device, threads)
        if objects is not None and not np.iterable(objects):
            raise GpurtError(f"objects must be a list of object ids, not {type(objects).__name__}")
        only = None if objects is None else {converted("objects", integer(0), number) for number in objects}
        dynamic = converted("dynamic", boolean, dynamic)
        quality = converted("build_quality", choice(*QUALITIES), build_quality)
        self._built = BuiltScene(SceneTables(scene, self._backend, accel, only, dynamic, quality))

    def _check_attribute(self, name: str, value: Any) -> None:
        if name == "scene" and value is not vars(self).get("scene", value):
            raise GpurtError("a Tracer keeps the scene that it was built from; make another Tracer for another scene")
        super()._check_attribute(name, value)

    def __getstate__(self) -> None:
        raise TypeError("a Tracer cannot be pickled or deeply copied; send its scene, and make a Tracer of that")

    def __repr__(self) -> str:
        return tracer_summary(type(self).__name__, self._built.tables)

    @property
    def backend(self) -> str:
        """The one in use: cuda, cpu or numpy."""
        return self._backend.name

    @property
    def fallback_reason(self) -> str | None:
        """Why `auto` did not take CUDA."""
        return self._backend.fallback_reason

    @property
    def bounds(self) -> Array:
        """The lower and upper corners of a box around all that is finite, or NaN if nothing is."""
        return self._built.tables.bounds

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """Under "object_id", "material_id" and "node_id", the name of each id."""
        with self._built.reading() as tables:
            return tables.inventory.names()

    def update(self) -> None:
        """Take in what has changed in the scene, redoing no more than that touches."""
        self._built.update()

    def _framing(
        self, size: tuple[int, int] | None, orbit: ArrayLike | None, fov: float | None
    ) -> tuple[tuple[int, int], Array | None, float | None]:
        angles, fov = converted("orbit", optional(floats(2)), orbit), None if fov is None else Camera(fov=fov).fov
        return revised(self.scene.settings, size=size).size, angles, fov

    def camera(
        self, size: tuple[int, int] | None = None, *, orbit: ArrayLike | None = None, fov: float | None = None
    ) -> Camera:
        """The scene's camera, or one that shows the scene well in a picture of this size.

        With `orbit` or `fov` it is always the second. `orbit` is (azimuth, elevation) in degrees, with the azimuth from
        +z toward +x, and `fov` is across the picture's shorter side.
        """
        self.scene.check()
        own = self.scene.camera if orbit is None and fov is None else None
        return own or self._built.stager.camera(*self._framing(size, orbit, fov))

    def turntable(
        self,
        frames: int,
        size: tuple[int, int] | None = None,
        *,
        camera: Camera | None = None,
        orbit: ArrayLike | None = None,
        fov: float | None = None,
    ) -> list[Camera]:
        """Cameras at even steps around the vertical through the scene's middle, or from inside it, through the eye.

        The first is `camera`, or as `Tracer.camera` gives it, drawn back until the scene fits in every frame.
        """
        frames = converted("frames", integer(1, 10**6), frames)
        first = converted("camera", optional(instance_of(Camera, "a Camera")), camera)
        first = first or (self.scene.camera if orbit is None and fov is None else None)
        return self._built.stager.turntable(frames, first, *self._framing(size, orbit, fov))

    def render(
        self,
        camera: Camera | None = None,
        size: tuple[int, int] | None = None,
        spp: int | None = None,
        seed: int = 0,
        integrator: str | None = None,
        max_bounces: int | None = None,
        passes: Collection[str] = (),
        *,
        progress: Callable[[float], None] | bool | None = None,
        callback: Callable[[Frame], object] | None = None,
        stop: threading.Event | None = None,
        time_limit: float | None = None,
        noise: float | None = None,
        adaptive: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_interval: float = 60.0,
        denoise: bool = False,
        client: Any = None,
        worker_backend: str = "auto",
        **options: Any,
    ) -> Frame:
        """None is the scene's own setting, and `options` are any other fields of `Settings`.

        A camera's own `size` comes before the scene's. `progress` is told the share that is done, from 0 to 1,
        and True draws a bar.
        `callback` is given the frame after each iteration. Returning True ends the render, as does setting `stop`.
        `time_limit`, in seconds, and `noise`, a relative RMS error, take the place of the scene's own `spp`. With
        `adaptive`, the noisiest pixels get the most samples. `checkpoint` is a file to save to and resume from.
        `client` is a Dask client, whose workers take the samples on their `worker_backend`.
        """
        if size is None and isinstance(chosen := self.scene.camera if camera is None else camera, Camera):
            size = chosen.size
        options |= {"size": size, "spp": spp, "integrator": integrator, "max_bounces": max_bounces}
        options |= {"callback": callback, "stop": stop, "time_limit": time_limit, "noise": noise, "adaptive": adaptive}
        options |= {"checkpoint": checkpoint, "checkpoint_interval": checkpoint_interval, "denoise": denoise}
        options |= {"client": client, "worker_backend": worker_backend}
        is_switch = isinstance(progress, bool | np.bool_)
        plan = self._plan(seed, passes, progress=None if is_switch else progress, **options)
        camera = converted("camera", optional(instance_of(Camera, "a Camera")), camera)
        if not (is_switch and progress):
            return self._frame(camera, plan)
        with drawn_progress() as draw:
            return self._frame(camera, self._plan(seed, passes, progress=draw, **options))

    def _frame(self, camera: Camera | None, plan: Plan) -> Frame:
        if plan.controls.client is None:
            return render_frame(self._built, camera, plan)
        from .cluster import cluster_accumulator

        return render_frame(self._built, camera, plan, cluster_accumulator)

    def render_frames(self, cameras: Iterable[Camera], **options: Any) -> Iterator[Frame]:
        """A frame for each camera, in order, with `render`'s options. On a cluster, each frame is one task."""
        if "camera" in options:
            raise GpurtError("render_frames takes its cameras as a list, and has no option 'camera'")
        progress = options.pop("progress") if isinstance(options.get("progress"), bool | np.bool_) else False
        plan = self._plan(**options)
        given = converted("cameras", listed("a list of cameras"), cameras)
        views = [converted("each camera", instance_of(Camera, "a Camera"), camera) for camera in given]
        if plan.controls.checkpoint is not None:
            raise GpurtError("a checkpoint holds one frame, so it cannot be used for several")
        return self._frames_with_bar(views, options) if progress else self._frames(views, plan, options)

    def _frames_with_bar(self, views: list[Camera], options: dict[str, Any]) -> Iterator[Frame]:
        with drawn_progress() as draw:
            yield from self._frames(views, self._plan(progress=draw, **options), options)

    def _frames(self, views: list[Camera], plan: Plan, options: dict[str, Any]) -> Iterator[Frame]:
        shared = {name: value for name, value in options.items() if name not in ("seed", "passes")}
        each = [shared | {"size": shared.get("size") or view.size} for view in views]
        if plan.controls.client is None:
            return local_frames(self._built, views, plan, each)
        from .cluster import cluster_frames

        return cluster_frames(self._built, views, plan, each)

    def render_views(
        self,
        cameras: Iterable[Camera],
        size: tuple[int, int] | None = None,
        spp: int | None = None,
        seed: int = 0,
        passes: Collection[str] = (),
        *,
        on_device: bool = False,
        **options: Any,
    ) -> Views:
        """A picture from each camera, all of one size, in shared launches. Each is as `render` gives it unguided.

        With `on_device`, the arrays stay on the GPU, as CuPy's. `options` are `progress`, `denoise`, and any fields of
        `Settings`.
        """
        given = converted("cameras", listed("a list of cameras"), cameras)
        views = [converted("each camera", instance_of(Camera, "a Camera"), camera) for camera in given]
        if not views:
            raise GpurtError("cameras must hold at least one camera")
        if size is None and len(sizes := {view.size for view in views} - {None}) > 1:
            raise GpurtError(f"these cameras have {len(sizes)} different sizes; pass one size, or use render_frames")
        size = next((view.size for view in views if view.size), None) if size is None else size
        on_device, progress = converted("on_device", boolean, on_device), options.pop("progress", None)
        is_switch = isinstance(progress, bool | np.bool_)
        with drawn_progress() if is_switch and progress else nullcontext(None if is_switch else progress) as told:
            plan = self._plan(seed, passes, size=size, spp=spp, progress=told, **options)
            return render_views(self._built, views, plan, on_device)

    def snapshot(self, camera: Camera, size: tuple[int, int] | None = None) -> Snapshot:
        """What each pixel sees now, for `flow` to start from. `size` is as in `render`."""
        camera = converted("camera", instance_of(Camera, "a Camera"), camera)
        size = revised(self.scene.settings, size=camera.size if size is None else size).size
        with self._built.reading() as tables:
            return take_snapshot(tables, camera, size)

    def flow(self, start: Snapshot, camera: Camera) -> dict[str, Array]:
        """The passes `flow` and `flow_occluded`: how far each pixel of `start` has moved in `camera`'s view of the
        scene as this tracer now holds it, and whether it is hidden there. `start` may be another tracer's.
        """
        start = converted("start", instance_of(Snapshot, "what Tracer.snapshot returns"), start)
        camera = converted("camera", instance_of(Camera, "a Camera"), camera)
        with self._built.reading() as tables:
            return flow_passes(tables, start, camera)

    def intersect(
        self,
        origins: ArrayLike,
        directions: ArrayLike,
        t_min: ArrayLike = 0.0,
        t_max: ArrayLike = math.inf,
        *,
        ignore: Ignore = None,
        fields: Fields = None,
    ) -> Hits:
        """Each ray's first hit with t_min < t <= t_max. The arrays broadcast, and t is in lengths of the direction.

        Rays pass through the faces in `ignore`, such as the earlier hits that they start from. `fields` names the only
        fields to compute. On `cuda`, arrays may be on the device, and the results are then CuPy's.
        """
        with self._built.reading() as tables:
            return queries.intersect(RayBatch(tables, origins, directions, t_min, t_max, ignore), fields)

    def occluded(
        self,
        origins: ArrayLike,
        directions: ArrayLike,
        t_min: ArrayLike = 0.0,
        t_max: ArrayLike = math.inf,
        *,
        ignore: Ignore = None,
    ) -> Array:
        """Whether each ray hits anything. It is quicker than `intersect`."""
        with self._built.reading() as tables:
            return queries.occluded(RayBatch(tables, origins, directions, t_min, t_max, ignore))

    def count(
        self,
        origins: ArrayLike,
        directions: ArrayLike,
        t_min: ArrayLike = 0.0,
        t_max: ArrayLike = math.inf,
        *,
        ignore: Ignore = None,
    ) -> Array:
        """How many surfaces each ray crosses. A shared edge or vertex counts once."""
        with self._built.reading() as tables:
            return queries.count(RayBatch(tables, origins, directions, t_min, t_max, ignore))

    def intersect_all(
        self,
        origins: ArrayLike,
        directions: ArrayLike,
        t_min: ArrayLike = 0.0,
        t_max: ArrayLike = math.inf,
        *,
        ignore: Ignore = None,
        fields: Fields = None,
    ) -> AllHits:
        """Every hit of every ray, sorted by ray and then by t."""
        with self._built.reading() as tables:
            return queries.intersect_all(RayBatch(tables, origins, directions, t_min, t_max, ignore), fields)

    def contains(self, points: ArrayLike) -> Array:
        """Whether each point is inside any solid, or enclosed by the open meshes. Solids may overlap."""
        with self._built.reading() as tables:
            return queries.contains(RayBatch.of_points(tables, points))

    def winding_number(self, points: ArrayLike) -> Array:
        """How many times the surfaces wrap each point: 1 inside a solid, 0 outside, and between them near a hole."""
        with self._built.reading() as tables:
            return queries.winding_number(RayBatch.of_points(tables, points))

    def closest_point(
        self, points: ArrayLike, max_distance: ArrayLike = math.inf, *, fields: Fields = None
    ) -> ClosestPoints:
        """The nearest point of any surface to each point. The tracer must hold only meshes."""
        with self._built.reading() as tables:
            return queries.closest_point(RayBatch.of_points(tables, points, max_distance), fields)

    def signed_distance(self, points: ArrayLike, max_distance: ArrayLike = math.inf) -> Array:
        """The distance to the nearest surface, negative where `contains`. Past `max_distance` it is inf or -inf."""
        with self._built.reading() as tables:
            return queries.signed_distance(RayBatch.of_points(tables, points, max_distance))


def render(scene: Scene, **options: Any) -> Frame:
    """Render once. It takes the options of `Tracer` and of `Tracer.render`."""
    own = {name: options.pop(name) for name in TRACER_OPTIONS if name in options}
    check_option_names(options)  # A large scene takes long to build.
    return Tracer(scene, **own).render(**options)

"""The part of `gpurt bench` that times the GPU's node layouts against each other, on the same work."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Array
from ..backends.cubin import GPU_LAYOUTS
from ..backends.cuda import CudaBackend
from ..backends.device_arrays import export
from ..scene import Camera, Diffuse, Mesh, Rectangle, Scene, Settings, SkyLight, SunLight
from ..scene.settings import revised
from ..tables.inventory import Inventory
from ..tracer import Tracer
from .console import amount, log, printable
from .trials import compare, seconds_of

LEAST_TRIANGLES = 100_000
"""A smaller tree stays in the GPU's caches, where the size of its nodes matters little."""
_MOST_GENERATED, _KNOTS = 1 << 20, 16
_TOO_CLOSE = 1.05


class Work(NamedTuple):
    """What each layout is given. `rays` has origins and directions that are on the GPU, by the name of their row."""

    settings: Settings
    camera: Camera
    rays: dict[str, tuple[Any, Any]]


def tangle(triangles: int) -> Scene:
    """Knotted tubes over a floor, with about this many triangles. They overlap, so a ray passes many nodes."""
    around = max(3, round(math.sqrt(triangles / _KNOTS / 32)))
    along, rng = max(8, triangles // (2 * _KNOTS * around)), np.random.default_rng(0)
    u, v = np.arange(along)[:, None] * (math.tau / along), np.arange(around)[:, None] * (math.tau / around)
    grid = np.arange(along * around).reshape(along, around)
    a, b, c, d = grid, np.roll(grid, -1, 1), np.roll(grid, (-1, -1), (0, 1)), np.roll(grid, -1, 0)
    faces = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    scene = Scene(Camera.look_at((2.0, 1.5, 3.5), (0, 0, 0)), name="a tangle of tubes")
    for _ in range(_KNOTS):
        turns = rng.permutation([2, 3, 5])
        angles = u * turns + rng.uniform(0.0, math.tau, 3)
        path, tangent = np.sin(angles) + rng.uniform(-0.5, 0.5, 3), np.cos(angles) * turns
        side = np.cross(tangent, rng.normal(size=3))
        side, up = (axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (side, np.cross(tangent, side)))
        points = path[:, None] + 0.04 * (side[:, None] * np.cos(v) + up[:, None] * np.sin(v))
        scene.add(Mesh(points.reshape(-1, 3), faces), Diffuse(rng.uniform(0.3, 0.8, 3)))
    scene.add(Rectangle((-4, -1.6, 4), (8, 0, 0), (0, 0, -8)), Diffuse(0.6))
    scene.add(SkyLight(0.5))
    scene.add(SunLight((-1, -2, -1), 2.0))
    return scene


def _count_triangles(scene: Scene) -> int:
    return sum(len(mesh.faces) for mesh in Inventory(scene).uses if mesh)


def _rays(tracer: Tracer, camera: Camera, count: int) -> dict[str, tuple[Array, Array]]:
    """A pinhole's rays, row by row, and diffuse bounces from where they land, in a random order."""
    side, rng = math.isqrt(count), np.random.default_rng(0)
    x, y = np.meshgrid(*[np.linspace(-0.4, 0.4, side)] * 2)
    directions = np.column_stack([x.ravel(), y.ravel(), np.ones(side * side)]) @ camera.axes
    origins = np.broadcast_to(camera.position, directions.shape)
    hits = tracer.intersect(origins, directions, fields=["t", "normal", "front_face"])
    scattered = rng.normal(size=directions.shape)
    scattered /= np.linalg.norm(scattered, axis=1, keepdims=True)
    starts = origins
    if len(landed := np.flatnonzero(hits.hit)):
        rows = rng.choice(landed, len(directions))
        starts = origins[rows] + 0.9999 * hits.t[rows, None] * directions[rows]
        scattered += hits.normal[rows] * np.where(hits.front_face[rows, None], 1.0, -1.0)
    return {"coherent": (origins, directions), "incoherent": (starts, scattered)}


def _on_gpu(backend: CudaBackend, array: Array) -> Any:
    rows = np.ascontiguousarray(array, np.float32)
    return export(backend, backend.upload(rows), rows.shape, rows.dtype)


def _runs(tracer: Tracer, work: Work) -> dict[str, Callable[[], Any]]:
    runs: dict[str, Callable[[], Any]] = {
        "render": partial(tracer.render, work.camera, work.settings.size, work.settings.spp)
    }
    for name, rays in work.rays.items():
        runs[f"intersect, {name}"] = partial(tracer.intersect, *rays, fields=["t"])
        runs[f"occluded, {name}"] = partial(tracer.occluded, *rays)
    return runs


def _agree(name: str, one: Any, other: Any) -> bool:
    """Queries must be identical. In a render, rounding may send a few paths another way."""
    if name == "render":
        return np.array_equal(one.color, other.color) or compare(one.color, other.color)[0]
    return np.array_equal(*(getattr(result, "t", result).get() for result in (one, other)))


def verdict(seconds: Mapping[str, Mapping[str, float]], differing: list[str], triangles: int) -> str:
    """`seconds` has each layout's time for each piece of work."""
    if differing:
        return f"The layouts DISAGREE on: {'; '.join(differing)}. Please report this."
    means = {layout: statistics.geometric_mean(times.values()) for layout, times in seconds.items()}
    faster, slower = sorted(means, key=means.__getitem__)
    ratio = means[slower] / means[faster]
    found = f"The results agree. {faster} is {ratio:.2f} times as fast as {slower}, as a geometric mean"
    if triangles < LEAST_TRIANGLES:
        return f"{found}, but this scene is too small to choose by; leave out --size."
    if ratio < _TOO_CLOSE:
        return f"{found}, which is too close to choose by."
    return f"{found}. To select it, set GPURT_GPU_LAYOUT={faster}."


def compare_layouts(
    scene: Scene, backend: CudaBackend, size: tuple[int, int], spp: int | None, rays: int, rounds: int
) -> None:
    """Prints a table. A small scene is replaced by a generated one, with two triangles for each pixel."""
    if (triangles := _count_triangles(scene)) < LEAST_TRIANGLES:
        scene = tangle(min(_MOST_GENERATED, 2 * math.prod(size)))
        triangles = _count_triangles(scene)
    log.info("timing both node layouts; --no-layouts leaves this out")
    # With "auto", the trees would be rebuilt in the middle of a measurement.
    tracers = {
        name: Tracer(scene, backend.with_layout(layout), build_quality="quick") for name, layout in GPU_LAYOUTS.items()
    }
    (first, tracer), (second, _) = tracers.items()
    settings, camera = revised(scene.settings, size=size, spp=spp), tracer.camera(size)
    if spp is None:
        tracer.render(camera, (8, 4), 1)
        settings.spp = int(np.clip(4.0 / tracer.render(camera, size, 4).stats.seconds, 4, 4096))
    on_gpu = {n: (_on_gpu(backend, o), _on_gpu(backend, d)) for n, (o, d) in _rays(tracer, camera, rays).items()}
    runs = {layout: _runs(one, Work(settings, camera, on_gpu)) for layout, one in tracers.items()}
    differing = [name for name in runs[first] if not _agree(name, runs[first][name](), runs[second][name]())]
    seconds: dict[str, dict[str, float]] = {layout: {} for layout in runs}
    for name in runs[first]:
        # The layouts take turns, so that a clock that changes with the GPU's temperature favours neither.
        turns = [{layout: seconds_of(runs[layout][name]) for layout in runs} for _ in range(rounds)]
        for layout in runs:
            seconds[layout][name] = statistics.median(turn[layout] for turn in turns)
    count = math.isqrt(rays) ** 2
    print(
        f"\nNode layouts on {printable(scene.name or 'the scene')}: {triangles:,} triangles, {size[0]}x{size[1]}, "
        f"{settings.spp} spp, and queries of {count:,} rays that are on the GPU.\n"
    )
    print(f"| median of {rounds} | {first} | {second} | {first} / {second} |\n| --- | --- | --- | --- |")
    for name in runs[first]:
        done, unit = (math.prod(size) * settings.spp, "samples/s") if name == "render" else (count, "rays/s")
        rates = " | ".join(amount(done / seconds[layout][name]) + unit for layout in runs)
        print(f"| {name} | {rates} | {seconds[second][name] / seconds[first][name]:.2f} |")
    print(f"\n{verdict(seconds, differing, triangles)}")

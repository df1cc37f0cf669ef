"""gpurt bench --accel all: every accelerator on one scene, as a table and a chart."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..accel import ACCELERATORS
from ..backends import Backend, CpuBackend
from ..backends.base import Array
from ..images.writing import PICTURE_FORMATS, check_output, write_picture
from ..rendering.passes import cost_pass
from ..scene import Camera, Rectangle, Scene, Sphere
from ..scene.settings import revised
from ..tables import SceneTables
from ..tracer import Tracer
from .charts import Panel, bar_chart
from .console import amount, log, printable

LEAST_SECONDS, MOST_SECONDS = 0.15, 1.0
"""A timing is repeated until it has taken the first in all.

A picture that would take longer than the second is made smaller.
"""


class Measurement(NamedTuple):
    """`nodes` and `tests` are means over the rays, one through each pixel of a picture of `size`."""

    accel: str
    build_seconds: float
    nbytes: int
    nodes: float
    tests: float
    rays_per_second: float
    size: tuple[int, int]


def _timed_costs(tables: SceneTables, camera: Camera, size: tuple[int, int]) -> tuple[Array, float]:
    began = time.perf_counter()
    costs = cost_pass(tables, camera, size)
    return costs, max(time.perf_counter() - began, 1e-9)


def _trace(tables: SceneTables, camera: Camera, size: tuple[int, int]) -> tuple[Array, float]:
    """Returns the cost pass and its best time, with `size` halved as often as it takes to be fast enough."""
    for halvings in range(max(0, max(size).bit_length() - 3), -1, -1):
        sample = max(1, size[0] >> halvings), max(1, size[1] >> halvings)
        costs, seconds = _timed_costs(tables, camera, sample)
        if 4.0 * seconds > MOST_SECONDS:
            break
    repeats = min(100, math.ceil(LEAST_SECONDS / seconds))
    return costs, min([seconds, *(_timed_costs(tables, camera, sample)[1] for _ in range(repeats))])


def measure(
    scene: Scene, backend: Backend, size: tuple[int, int] | None, accelerators: Iterable[str] = ACCELERATORS
) -> Iterator[Measurement]:
    """All trace the same camera's rays with the same kernel. Compiling is left out of the times."""
    size = revised(scene.settings, size=size).size
    camera, warm_up = Tracer(scene, backend).camera(size), Scene()
    for shape in (Rectangle(), Sphere()):
        warm_up.add(shape)
    cpu = backend if isinstance(backend, CpuBackend) else CpuBackend()
    for accel in accelerators:
        cost_pass(SceneTables(warm_up, backend, accel), camera, (1, 1))
        tables, began = SceneTables(scene, backend, accel), time.perf_counter()
        # Time the acceleration structures alone, without the other tables.
        tables.geometry.with_accelerator(cpu, backend.node_layout, accel)
        build_seconds = time.perf_counter() - began
        costs, seconds = _trace(tables, camera, size)
        (height, width, _), (nodes, tests) = costs.shape, costs.mean(axis=(0, 1)).tolist()
        nbytes = sum(pool.rows.nbytes for pool in tables.geometry.accelerator.pools.values())
        yield Measurement(accel, build_seconds, nbytes, nodes, tests, width * height / seconds, (width, height))


HEADINGS = ("accel", "build", "memory", "nodes/ray", "tests/ray", "rays/s")


def cells_of(row: Measurement) -> tuple[str, ...]:
    """A row of the table, under `HEADINGS`."""
    build, memory, speed = f"{1e3 * row.build_seconds:,.0f} ms", f"{amount(row.nbytes)}B", amount(row.rays_per_second)
    return row.accel, build, memory, f"{row.nodes:,.1f}", f"{row.tests:,.1f}", speed.strip()


def chart_of(rows: list[Measurement], title: str) -> Array:
    _, builds, memories, _, _, speeds = zip(*map(cells_of, rows), strict=True)
    steps = np.array([row.nodes + row.tests for row in rows])
    panels = [
        Panel("build time", [row.build_seconds for row in rows], builds),
        Panel("memory", [row.nbytes for row in rows], memories),
        Panel("steps a ray (nodes + tests)", steps.tolist(), [f"{count:,.0f}" for count in steps]),
        Panel("rays a second", [row.rays_per_second for row in rows], speeds, more_is_better=True),
    ]
    return bar_chart(title, [row.accel for row in rows], panels)


def compare_accelerators(
    scene: Scene, backend: Backend, size: tuple[int, int] | None, chart_path: str | os.PathLike[str] | None
) -> list[Measurement]:
    """Print the table, a row at a time, and save the chart as a .png, .jpg or .webp unless its path is None."""
    target = None if chart_path is None else check_output(chart_path, PICTURE_FORMATS)
    size, layout, rows = revised(scene.settings, size=size).size, "{:<17} {:>10} {:>9} {:>10} {:>10} {:>9}", []
    title = f"{scene.name or 'scene'}, {size[0]} x {size[1]} camera rays, {backend.description}"
    print(printable(title), layout.format(*HEADINGS), sep="\n", flush=True)
    for row in measure(scene, backend, size):
        sample = f"  (on {row.size[0]} x {row.size[1]} rays)" * (row.size != size)
        print(layout.format(*cells_of(row)) + sample, flush=True)
        rows.append(row)
    if target:
        written = write_picture(target, chart_of(rows, title))
        log.info("wrote %s", written)
    return rows

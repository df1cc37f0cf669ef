"""gpurt bench. What it prints is Markdown, to paste into a report."""

from __future__ import annotations

import argparse
import importlib.util
import platform
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..accel import ACCELERATORS
from ..backends import Backend
from ..backends.cuda import CudaBackend
from ..errors import GpurtError, at
from ..images.writing import PICTURE_FORMATS, check_output
from ..scene import Scene, Settings
from ..scene.settings import revised
from ..tracer import Tracer
from ..version import __version__
from . import options
from .console import amount, log, printable
from .layouts import compare_layouts
from .trials import seconds_of

QUERY_RAYS = 1 << 20
_SIZE = 512, 512


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scene(parser, default="cornell")
    parser.add_argument("--size", type=options.size, metavar="WxH", help="512x512 by default")
    parser.add_argument("--spp", type=int, metavar="N", help="by default, as many as take about a second")
    parser.add_argument("--rounds", type=int, default=3, metavar="N", help="the median of this many runs is reported")
    parser.add_argument("--no-peer", action="store_true", help="leave out Mitsuba 3, even where it is installed")
    parser.add_argument("--no-layouts", action="store_true", help="on cuda, leave out the comparison of node layouts")
    parser.add_argument("--chart", metavar="FILE", help="with --accel all; accelerators.png by default")
    options.add_backend(parser, (*ACCELERATORS, "all"))


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.is_file() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())


def _peer(
    scene: Scene, tracer: Tracer, settings: Settings, backend: Backend
) -> tuple[str, Callable[[], object]] | None:
    if importlib.util.find_spec("mitsuba") is None:
        log.info("Mitsuba 3 is not installed, so it is not measured beside gpurt")
        return None
    from .peer import mitsuba_render

    try:
        return mitsuba_render(scene, tracer.camera(settings.size), settings, backend.name == "cuda")
    except GpurtError as error:
        log.info("Mitsuba 3 is not measured beside gpurt, as %s", error)
        return None


def _measure(arguments: argparse.Namespace, scene: Scene, backend: Backend) -> None:
    settings = revised(scene.settings, size=arguments.size or _SIZE, spp=arguments.spp)
    with at(arguments.scene):
        began, tracer = time.perf_counter(), Tracer(scene, backend, arguments.accel)
    tracer.render(size=(8, 4), spp=1)
    warm_up = time.perf_counter() - began
    if arguments.spp is None:
        settings.spp = int(np.clip(4.0 / tracer.render(size=settings.size, spp=4).stats.seconds, 4, 4096))
    frames, rng = [], np.random.default_rng(0)
    lower, upper = np.nan_to_num(tracer.bounds)
    count = QUERY_RAYS >> 14 * (backend.name == "numpy")
    origins, directions = rng.uniform(lower, upper, (count, 3)), rng.normal(size=(count, 3)).astype(np.float32)
    runs: dict[str, Callable[[], object]] = {
        "build": lambda: Tracer(scene, backend, arguments.accel),
        "render": lambda: frames.append(tracer.render(size=settings.size, spp=settings.spp).stats),
        "intersect": lambda: tracer.intersect(origins, directions, fields=["t"]),
        "occluded": lambda: tracer.occluded(origins, directions),
    }
    if peer := None if arguments.no_peer else _peer(scene, tracer, settings, backend):
        runs[peer[0]] = peer[1]
    turns = [{name: seconds_of(run) for name, run in runs.items()} for _ in range(arguments.rounds + 1)][1:]
    times = {name: statistics.median(turn[name] for turn in turns) for name in runs}
    stats, (width, height) = frames[-1], settings.size
    rows = {
        "gpurt": f"{__version__}, Python {platform.python_version()}, {platform.system()}",
        "backend": f"{backend.description}; {_processor()}",
        **({"node layout": backend.node_layout.name} if backend.name == "cuda" else {}),
        "scene": f"{printable(scene.name or '')}, {width}x{height}, {settings.spp} spp, {settings.integrator}, "
        f"{settings.max_bounces} bounces, {arguments.accel}",
        "warm-up": f"{warm_up:.2f} s, with any compiling",
        "build": f"{times['build'] * 1e3:.1f} ms",
        "render": f"{amount(stats.samples / times['render'])}samples/s, "
        f"{amount(stats.total_rays / times['render'])}rays/s",
        **{
            name: f"{amount(count / times[name])}rays/s, random, NumPy in and out" for name in ("intersect", "occluded")
        },
    }
    if peer:
        ratio = times[peer[0]] / times["render"]
        rows[peer[0]] = f"{amount(stats.samples / times[peer[0]])}samples/s; gpurt is {ratio:.2f} times as fast"
    print(f"| | median of {arguments.rounds} |\n| --- | --- |")
    for name, value in rows.items():
        print(f"| {name} | {value} |")


def run(arguments: argparse.Namespace) -> None:
    if arguments.rounds < 1:
        raise GpurtError(f"--rounds must be at least 1, not {arguments.rounds}")
    if arguments.chart and arguments.accel != "all":
        raise GpurtError("--chart goes with --accel all")
    if arguments.accel != "all":
        scene, backend = options.load_scene(arguments), options.chosen_backend(arguments)
        _measure(arguments, scene, backend)
        if isinstance(backend, CudaBackend) and arguments.accel == "bvh" and not arguments.no_layouts:
            compare_layouts(scene, backend, arguments.size or _SIZE, arguments.spp, 4 * QUERY_RAYS, arguments.rounds)
        return
    from .comparison import compare_accelerators

    chart = check_output(arguments.chart or "accelerators.png", PICTURE_FORMATS)
    compare_accelerators(options.load_scene(arguments), options.chosen_backend(arguments), arguments.size, chart)

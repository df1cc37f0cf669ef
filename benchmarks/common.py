"""What the benchmarks share: the corpus, and runs that alternate with a peer's."""

import os
import statistics
import sys
import time
from pathlib import Path

import numpy as np

import gpurt

CLOCK = time.process_time if os.environ.get("GPURT_BENCH_CLOCK") == "cpu" else time.perf_counter
"""Wall time. CPU time serves for tuning on a machine that is not quiet."""


def corpus():
    folder = Path(os.environ.get("GPURT_CORPUS") or "no corpus")
    if not folder.is_dir():
        sys.exit("set GPURT_CORPUS to the folder of public test files")
    return folder


def whole_mesh(name):
    """The float32 vertices and the faces of one of the corpus's meshes."""
    meshes = [node.content for node in gpurt.load(corpus() / "meshes" / name).nodes]
    starts = np.cumsum([0] + [len(mesh.vertices) for mesh in meshes])
    faces = np.vstack([mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)])
    return np.vstack([mesh.vertices for mesh in meshes]).astype(np.float32), faces.astype(np.int32)


def scene_of(vertices, faces):
    scene = gpurt.Scene()
    scene.add(gpurt.Mesh(vertices, faces))
    return scene


def seconds(run):
    start = CLOCK()
    run()
    return CLOCK() - start


def race(runs, rounds=5):
    """Each run's median time, taking turns, and the time of its warm-up."""
    warm_up = {name: seconds(run) for name, run in runs.items()}
    times = [{name: seconds(run) for name, run in runs.items()} for _ in range(rounds)]
    return {name: statistics.median(turn[name] for turn in times) for name in runs}, warm_up


def table(header, rows):
    """Print Markdown."""
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )

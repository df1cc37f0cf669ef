"""Queries from Python, NumPy in and out, beside trimesh with embreex and Open3D; then updates, and memory.

    python benchmarks/queries.py [MESH ...] [--rays N] [--backend cpu] [--threads N] [--clock wall|cpu]

Without meshes it takes those of GPURT_CORPUS, or else a sphere. It needs the peers extra, and uses Open3D if installed.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
import trimesh
from trimesh.ray.ray_pyembree import RayMeshIntersector

import gpurt

Clock = Callable[[], float]


def seconds(call: Callable[[], object], clock: Clock, repeats: int) -> list[float]:
    """After one call to warm up."""
    times = []
    for _ in range(repeats + 1):
        began = clock()
        call()
        times.append(clock() - began)
    return times[1:]


def ray_sets(mesh: trimesh.Trimesh, count: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    rng, side = np.random.default_rng(0), round(count**0.5)
    directions = rng.normal(size=(side * side, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    middle = mesh.bounds.mean(axis=0)
    camera = gpurt.Camera.look_at(middle + mesh.scale * np.array([0.3, 0.3, 0.9]), middle)
    origins, forward = camera.rays((side, side))
    return {
        "camera": (origins.reshape(-1, 3), forward.reshape(-1, 3)),
        "random": (rng.uniform(*mesh.bounds, directions.shape), directions),
    }


def contenders(mesh: trimesh.Trimesh, options: dict) -> dict[str, list[Callable | None]]:
    """For each question, gpurt's call, trimesh's and Open3D's. Each takes origins and directions."""
    scene = gpurt.Scene()
    scene.add(gpurt.Mesh(mesh.vertices, mesh.faces))
    ours, embree = gpurt.Tracer(scene, **options), RayMeshIntersector(mesh)
    calls: dict[str, list[Callable | None]] = {
        "first hit, with its point": [
            ours.intersect,
            lambda o, d: embree.intersects_location(o, d, multiple_hits=False),
        ],
        "first hit, face only": [lambda o, d: ours.intersect(o, d, fields=["face_id"]), embree.intersects_first],
        "any hit": [ours.occluded, embree.intersects_any],
        "all hits": [ours.intersect_all, embree.intersects_location],
        "closest point": [lambda o, d: ours.closest_point(o[::16]), None],
    }
    others: list[Callable | None] = [None] * len(calls)
    if importlib.util.find_spec("open3d"):
        import open3d

        peer, threads = open3d.t.geometry.RaycastingScene(), options["threads"] or 0
        peer.add_triangles(open3d.core.Tensor(mesh.vertices.astype("f4")), open3d.core.Tensor(mesh.faces.astype("u4")))

        def ask(method: Callable, *arrays: np.ndarray) -> object:
            return method(open3d.core.Tensor.from_numpy(np.hstack(arrays, dtype="f4")), nthreads=threads)

        methods = (peer.cast_rays, peer.cast_rays, peer.test_occlusions, peer.list_intersections)
        others = [lambda o, d, method=method: ask(method, o, d) for method in methods]
        others.append(lambda o, d: ask(peer.compute_closest_points, o[::16]))
    return {question: [*pair, other] for (question, pair), other in zip(calls.items(), others, strict=True)}


def compare(name: str, mesh: trimesh.Trimesh, count: int, options: dict, clock: Clock, repeats: int) -> None:
    calls = contenders(mesh, options)
    for kind, rays in ray_sets(mesh, count).items():
        for question, functions in calls.items():
            asked = len(rays[0][::16] if question == "closest point" else rays[0])
            if question == "closest point" and kind == "camera":
                continue
            ours, *peers = (f and asked / min(seconds(lambda f=f, r=rays: f(*r), clock, repeats)) for f in functions)
            cells = [f"{peer / 1e6:.2f} ({ours / peer:.1f}x)" if peer else "-" for peer in peers]
            print(f"| {name} | {kind} | {question} | {ours / 1e6:.2f} | {' | '.join(cells)} |", flush=True)


def time_updates(options: dict, clock: Clock) -> None:
    ball, rng = trimesh.creation.icosphere(4), np.random.default_rng(0)
    mesh, group = gpurt.Mesh(ball.vertices, ball.faces), gpurt.Group()
    group.add(mesh)
    for content in (mesh, group):
        scene = gpurt.Scene()
        nodes = [scene.add(content, transform=gpurt.translate(rng.uniform(-30, 30, 3))) for _ in range(1000)]
        tracer, directions = gpurt.Tracer(scene, **options), rng.normal(size=(1000, 3))

        def step(nodes: list = nodes, tracer: gpurt.Tracer = tracer, directions: np.ndarray = directions) -> None:
            nodes[rng.integers(1000)].transform = gpurt.translate(rng.uniform(-30, 30, 3))
            tracer.update()
            tracer.intersect((0, 0, 0), directions)

        median = statistics.median(seconds(step, clock, 100))
        print(f"Move one of 1000 copies of a {type(content).__name__}, update, trace 1000 rays: {median * 1e3:.2f} ms")


def watch_memory(options: dict, rounds: int) -> None:
    ball, sizes = trimesh.creation.icosphere(3), []
    for _ in range(rounds):
        scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 4), (0, 0, 0)))
        scene.add(gpurt.Mesh(ball.vertices, ball.faces))
        scene.add(gpurt.PointLight((0, 4, 4), 30))
        gpurt.render(scene, size=(32, 32), spp=1, passes=["depth"], **options)
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    marks = ", ".join(f"{sizes[n - 1]:.1f} after {n}" for n in (rounds // 10, rounds // 2, rounds))
    print(f"Resident MiB over rounds of build, render and drop: {marks}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("meshes", nargs="*", type=Path)
    parser.add_argument("--rays", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--threads", type=int, help="for gpurt and Open3D; embreex has one")
    parser.add_argument("--clock", choices=("wall", "cpu"), default="wall")
    arguments = parser.parse_args()
    options = {"backend": arguments.backend, "threads": arguments.threads}
    clock = time.perf_counter if arguments.clock == "wall" else time.process_time
    corpus = os.environ.get("GPURT_CORPUS")
    paths = arguments.meshes or (sorted(Path(corpus, "meshes").glob("*.[po][lb][yj]")) if corpus else [])
    meshes = {path.stem: trimesh.load(path, force="mesh", process=False) for path in paths}
    print("Millions a second, and in brackets how many times as quick gpurt is.\n")
    print("| mesh | rays | question | gpurt | trimesh | Open3D |\n" + "| --- " * 6 + "|")
    for name, mesh in (meshes or {"sphere": trimesh.creation.icosphere(6)}).items():
        compare(name, mesh, arguments.rays, options, clock, arguments.repeats)
    print()
    time_updates(options, clock)
    watch_memory(options, max(10, arguments.rounds))


if __name__ == "__main__":
    main()

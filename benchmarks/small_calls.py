"""Queries of a few rays at the bunny, NumPy in and out, beside trimesh with embreex.

    python benchmarks/small_calls.py [--rays 1 100 1000] [--rounds N] [--threads N]

It needs the peers extra and GPURT_CORPUS. The two take turns, and each one's quickest turn counts.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import trimesh
from common import scene_of, seconds, table, whole_mesh
from trimesh.ray.ray_pyembree import RayMeshIntersector

import gpurt

CALLS = 10
"""In each turn. Each call has rays of its own, so that the processor cannot learn one set's branches."""
Rays = tuple[np.ndarray, np.ndarray]


def ray_sets(mesh: trimesh.Trimesh, count: int) -> dict[str, list[Rays]]:
    rng, shape = np.random.default_rng(0), (CALLS, count, 3)
    inside, directions = rng.uniform(*mesh.bounds, shape), rng.normal(size=shape)
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    return {
        "aimed": list(zip(inside - mesh.scale * directions, directions, strict=True)),
        "random": list(zip(inside, directions, strict=True)),
    }


def contenders(mesh: trimesh.Trimesh, threads: int | None) -> dict[str, list[Callable]]:
    """For each question, gpurt's call, and trimesh's if it asks Embree. Each takes origins and directions."""
    ours = gpurt.Tracer(scene_of(mesh.vertices, mesh.faces), "cpu", threads=threads)
    embree = RayMeshIntersector(mesh)
    return {
        "first hit, face only": [partial(ours.intersect, fields=["face_id"]), embree.intersects_first],
        "first hit, with its point": [ours.intersect, partial(embree.intersects_location, multiple_hits=False)],
        "any hit": [ours.occluded, embree.intersects_any],
        "all hits": [ours.intersect_all, embree.intersects_location],
        "count": [ours.count],
        "contains": [lambda o, d: ours.contains(o), lambda o, d: embree.contains_points(o)],
        "closest point": [lambda o, d: ours.closest_point(o)],
        "signed distance": [lambda o, d: ours.signed_distance(o)],
    }


def microseconds(functions: list[Callable], rays: list[Rays], rounds: int) -> list[float]:
    """For one call of each function."""

    def turn(function: Callable) -> None:
        for origins, directions in rays:
            function(origins, directions)

    times = [[seconds(partial(turn, function)) for function in functions] for _ in range(rounds)]
    return (np.min(times, axis=0) * 1e6 / len(rays)).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rays", type=int, nargs="+", default=[1, 100, 1000])
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--threads", type=int, help="for gpurt; embreex has one")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gpurt.SceneWarning)  # The bunny has holes.
    mesh, rows = trimesh.Trimesh(*whole_mesh("bunny.ply"), process=False), []
    for question, functions in contenders(mesh, arguments.threads).items():
        for count in arguments.rays:
            for kind, rays in ray_sets(mesh, count).items():
                ours, *peer = microseconds(functions, rays, arguments.rounds)
                compared = [f"{peer[0]:.0f}", ours / peer[0]] if peer else ["-", "-"]
                rows.append([question, count, kind, f"{ours:.0f}", *compared])
    table(["question", "rays", "kind", "gpurt, us", "trimesh, us", "gpurt's time over trimesh's"], rows)


if __name__ == "__main__":
    main()

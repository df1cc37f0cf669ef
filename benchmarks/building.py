"""BVH builds beside Embree's on the same threads, and how time and memory grow with the mesh.

Ours is a whole `Tracer` from a `Mesh`; Embree's is its robust scene from float32 arrays.
"""

import resource
import statistics
import subprocess
import sys

import numpy as np
from common import race, scene_of, table, whole_mesh
from rays import MESHES

import gpurt
from gpurt.backends.cpu import available_threads


def terrain(triangles):
    side = int((triangles / 2) ** 0.5) + 1
    z, x = np.mgrid[:side, :side].astype(np.float32) / side
    vertices = np.stack([x, 0.05 * np.sin(40 * x) * np.cos(31 * z), z], axis=-1).reshape(-1, 3)
    corners = np.arange(side * side, dtype=np.int32).reshape(side, side)[:-1, :-1].reshape(-1, 1, 1)
    return vertices, (corners + np.array([(0, side, 1), (1, side, side + 1)], np.int32)).reshape(-1, 3)


def resident():
    with open("/proc/self/statm") as counts:  # noqa: PTH123
        return int(counts.read().split()[1]) * resource.getpagesize()


def one_size(triangles):
    """In a process of its own, so that the peak is this build's. It counts the `Mesh`'s copy of the arrays."""
    gpurt.Tracer(scene_of(*terrain(100_000)), "cpu")
    mesh = terrain(triangles)
    before, scene = resident(), scene_of(*mesh)
    user_before = resource.getrusage(resource.RUSAGE_SELF).ru_utime
    times, _ = race({"ours": lambda: gpurt.Tracer(scene, "cpu")}, 5)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(times["ours"], usage.ru_utime - user_before, (usage.ru_maxrss * 1024 - before) / len(mesh[1]))


def main():
    import embree

    sizes = [
        subprocess.check_output([sys.executable, __file__, str(count)], text=True).split() for count in (10**6, 10**7)
    ]
    device, rows = embree.new_device(available_threads()), []
    for name, (file, _, _) in MESHES.items():
        mesh = whole_mesh(file)
        scene = scene_of(*mesh)
        runs = {
            "ours": lambda s=scene: gpurt.Tracer(s, "cpu"),
            "embree": lambda m=mesh: embree.Scene(device, *m, embree.ROBUST).close(),
        }
        times, _ = race(runs, 9)
        rows.append((name, f"{len(mesh[1]):,}", times["ours"] * 1e3, times["ours"] / times["embree"]))
    mean = statistics.geometric_mean(row[-1] for row in rows)
    table(("mesh", "triangles", "ms", "time over Embree's"), [*rows, ("geometric mean", "", "", mean)])
    rows = [
        (label, float(t), float(t) / float(sizes[0][0]), float(user) / float(sizes[0][1]), round(float(peak)))
        for label, (t, user, peak) in zip(("1e6", "1e7"), sizes, strict=True)
    ]
    table(("triangles", "s", "over a million's", "user time over a million's", "peak bytes a triangle"), rows)


if __name__ == "__main__":
    one_size(int(sys.argv[1])) if sys.argv[1:] else main()

"""Time a ray against the number of instanced triangles: python benchmarks/instancing.py [--backend cuda]

Each of the bundled forest's nested grids is traced as a scene of its own, 25 times larger than the last. Rays fall
steeply on random places all over it, so that each must descend through every level and then do the same work in a tree.
"""

import argparse
import functools
import time

import numpy as np

import gpurt
from gpurt.scene.graph import groups_under


@functools.cache
def triangles(content):
    if isinstance(content, gpurt.Group):
        return sum(triangles(node.content) for node in content.nodes)
    return len(content.as_mesh().faces) if isinstance(content, gpurt.Shape) else 0


def measure(grid, backend, count):
    """Nanoseconds a ray, and the share of rays that hit."""
    scene = gpurt.Scene()
    for node in grid.nodes:
        scene.add(node.content, node.material, node.transform)
    tracer, rng = gpurt.Tracer(scene, backend), np.random.default_rng(0)
    origins = rng.uniform(*(0.9 * tracer.bounds), (count, 3))
    origins[:, 1] = 30.0
    directions = rng.uniform((-0.1, -1.0, -0.1), (0.1, -1.0, 0.1), (count, 3))
    seconds = []
    for _ in range(4):  # The first may compile.
        start = time.perf_counter()
        t = tracer.intersect(origins, directions).t
        seconds.append(time.perf_counter() - start)
    return 1e9 * min(seconds) / count, np.isfinite(t).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--rays", type=int, default=200_000)
    options = parser.parse_args()
    forest = gpurt.load("forest")
    grids = [group for group in groups_under(forest) if group is forest or group.name.startswith("grid")]
    counts, times = [triangles(grid) for grid in grids], []
    print("| triangles | ns a ray | against the first | rays that hit |\n| ---: | ---: | ---: | ---: |")
    for grid, count in zip(grids, counts, strict=True):
        nanoseconds, share = measure(grid, options.backend, options.rays)
        times.append(nanoseconds)
        print(f"| {count:.1e} | {nanoseconds:.0f} | {nanoseconds / times[0]:.2f} | {share:.1%} |")
    decades = np.log10(counts)
    slope, intercept = np.polyfit(decades, times, 1)
    misfit = np.abs((slope * decades + intercept) / times - 1.0).max()
    print(f"\nEach tenfold adds {slope:.0f} ns a ray. That line fits every row to {misfit:.0%}.")


if __name__ == "__main__":
    main()

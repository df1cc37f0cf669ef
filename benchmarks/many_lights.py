"""What a sample costs, and how noisy it is, as a floor with some blocks on it is lit by more and more small lamps."""

import numpy as np
from common import race, table

import gpurt


def lit_by(count):
    rng, scene = np.random.default_rng(0), gpurt.Scene(gpurt.Camera.look_at((0, 4, 14), (0, 0, 2)))
    scene.add(gpurt.Rectangle((-30, 0, 30), (60, 0, 0), (0, 0, -60)))
    for x, z in rng.uniform(-8, 8, (20, 2)):
        scene.add(gpurt.Sphere((x, 0.5, z), 0.5))
    centers = rng.uniform((-10, 5, -10), (10, 7, 10), (count, 1, 3))
    corners = (centers + np.array([(0, 0, 0), (0.05, 0, 0), (0, 0, 0.05)])).reshape(-1, 3)
    scene.add(gpurt.Mesh(corners, np.arange(3 * count).reshape(-1, 3)), gpurt.Emissive(5e5 / count))
    tracer = gpurt.Tracer(scene, "cpu")
    return lambda seed=0: tracer.render(size=(256, 192), spp=16, max_bounces=2, seed=seed).color


renders = {count: lit_by(count) for count in (10, 100, 1000, 10_000)}
times, _ = race(renders)
noise = {count: float(np.std(render(1) - render(2)) / 2**0.5 / render(1).mean()) for count, render in renders.items()}
table(
    ("lights", "time over that of ten", "relative noise"), [(f"{n:,}", times[n] / times[10], noise[n]) for n in renders]
)

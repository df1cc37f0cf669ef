"""The heat maps of docs/reference/accelerators.md. benchmarks/accelerators.py draws its chart."""

from pathlib import Path

import numpy as np
from PIL import Image

import gpurt
from gpurt.images.heat_map import heat_map
from gpurt.rendering.passes import cost_pass


def ring(major, minor, steps=64):
    """A torus of triangles about the z axis."""
    around, across = np.meshgrid(*[np.arange(steps) * 2 * np.pi / steps] * 2, indexing="ij")
    radius = major + minor * np.cos(across)
    vertices = np.stack([radius * np.cos(around), radius * np.sin(around), minor * np.sin(across)], axis=-1)
    a = np.arange(steps * steps).reshape(steps, steps)
    b, c, d = np.roll(a, -1, 0), np.roll(a, (-1, -1), (0, 1)), np.roll(a, -1, 1)
    return gpurt.Mesh(vertices.reshape(-1, 3), np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3))


scene = gpurt.Scene()
scene.add(gpurt.Rectangle((-12, 0, 12), (24, 0, 0), (0, 0, -24)))
scene.add(ring(1.0, 0.35), transform=gpurt.translate((-0.9, 1.35, 0)))
scene.add(ring(0.05, 0.7), transform=gpurt.translate((1.5, 0.75, 0.6)))
camera, maps = gpurt.Camera.look_at((2.2, 2.6, 5.5), (0.2, 1.1, 0), fov_y=36), []
for accel in ("grid", "kdtree"):
    with gpurt.Tracer(scene, "cpu", accel)._built.reading() as tables:
        maps.append(heat_map(cost_pass(tables, camera, (400, 260))))
Image.fromarray(np.vstack(maps)).save(Path(__file__).parent.parent / "images" / "accelerators-cost.webp", quality=88)

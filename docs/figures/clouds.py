"""The pictures of a lidar scan in docs/guide/queries.md, and of points and curves in docs/reference/shapes.md."""

import runpy
from pathlib import Path

import numpy as np
from PIL import Image

import gpurt
from gpurt.images.color import display

ROOT = Path(__file__).parents[2]


def globe(count=3000):
    height, turn = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - height**2)
    positions = np.column_stack([ring * np.cos(turn), height, ring * np.sin(turn)])
    waves = np.sin(5 * positions).prod(axis=1)
    return gpurt.Points(positions * (1 + 0.12 * waves[:, None]), 0.03 + 0.012 * waves).colored(waves, "coolwarm")


def tuft(count=700, steps=12):
    random, along = np.random.default_rng(1), np.linspace(0, 1, steps)
    lean, height = random.normal(0, 0.36, (2, count, 1)), random.uniform(1.2, 2.2, (count, 1))
    x, z = lean * (0.35 + along**2.5)
    points = np.stack([x, height * along * (1 - 0.3 * along * np.hypot(*lean)), z], axis=-1).reshape(-1, 3)
    curves = gpurt.Curves(points, np.full(count, steps), np.tile(0.014 * (1 - along), count))
    return curves.colored(np.tile(along, count), [(0.03, 0.15, 0.02), (0.6, 0.65, 0.1)])


if __name__ == "__main__":
    example = runpy.run_path(str(ROOT / "examples" / "lidar.py"))
    points, intensity, _ = example["scan"](gpurt.Tracer(example["make_street"]()))
    picture = example["draw"](gpurt.Points(points, 0.04), intensity, size=(768, 432), spp=16)
    Image.fromarray(display(picture.color)).save(ROOT / "docs" / "images" / "lidar.webp", quality=70)

    scene = gpurt.Scene(gpurt.Camera.look_at((0, 3.2, 8), (0, 1.05, 0), fov_y=22))
    scene.add(gpurt.Plane(), gpurt.Diffuse(0.35))
    scene.add(globe(), transform=gpurt.translate((-1.35, 1.1, 0)))
    scene.add(tuft(), transform=gpurt.translate((1.35, 0, 0)))
    scene.add(gpurt.SunLight((0.6, -1, -0.7), (2.9, 2.7, 2.4), angle=12))
    scene.add(gpurt.SkyLight((0.42, 0.47, 0.56)))
    picture = gpurt.render(scene, size=(768, 432), spp=24, max_bounces=3)
    Image.fromarray(display(picture.color, tonemap="filmic")).save(
        ROOT / "docs" / "images" / "shapes-clouds.webp", quality=80
    )

"""The pictures of docs/reference/shapes.md: python docs/figures/shapes.py [name ...]"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

import gpurt
from gpurt.images.color import display

IMAGES = Path(__file__).parent.parent / "images"


def mandelbulb(x, y, z):
    """The logarithm of how far four steps take a point, against an escape radius of 2."""
    a, b, c = x, y, z
    for _ in range(4):
        radius = np.minimum(np.sqrt(a * a + b * b + c * c), 8.0) ** 8
        polar, around = 8 * np.arctan2(np.hypot(a, c), b), 8 * np.arctan2(c, a)
        ring = radius * np.sin(polar)
        a, b, c = x + ring * np.cos(around), y + radius * np.cos(polar), z + ring * np.sin(around)
    return np.log(np.log1p(np.sqrt(a * a + b * b + c * c)) / np.log1p(2.0))


def barth_sextic(x, y, z):
    g = ((1 + 5**0.5) / 2) ** 2
    ball = x * x + y * y + z * z
    value = 4 * (g * x * x - y * y) * (g * y * y - z * z) * (g * z * z - x * x) - (2 * g - 1) * (ball - 1) ** 2
    return np.maximum(-value - 0.02, 20 * (ball - 3.2))


def implicit():
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 3.2, 8), (0, 1.1, 0), fov_y=22))
    scene.settings = gpurt.Settings(tonemap="filmic", max_bounces=4, clamp=6)
    scene.add(gpurt.Plane(), gpurt.Diffuse(0.35))
    bulb = gpurt.Implicit(mandelbulb, [-1.2] * 3, [1.2] * 3, resolution=224)
    scene.add(bulb, gpurt.Diffuse((0.8, 0.4, 0.12)), gpurt.translate((-1.35, 1.1, 0)))
    sextic = gpurt.Implicit(barth_sextic, [-1.85] * 3, [1.85] * 3, resolution=192)
    pose = gpurt.translate((1.35, 1.15, 0)) @ gpurt.scale(0.64) @ gpurt.rotate((0, 1, 0), 15)
    scene.add(sextic, gpurt.Plastic((0.04, 0.3, 0.55), roughness=0.25), pose)
    scene.add(gpurt.SunLight((0.6, -1, -0.7), (2.9, 2.7, 2.4), angle=12))
    scene.add(gpurt.SkyLight((0.42, 0.47, 0.56)))
    return scene


SAMPLES = {"shapes": 48, "csg": 64, "implicit": 16, "forest": 12}

if __name__ == "__main__":
    for name in sys.argv[1:] or SAMPLES:
        frame = gpurt.render(implicit() if name == "implicit" else gpurt.load(name), size=(768, 432), spp=SAMPLES[name])
        pixels = display(frame.color, tonemap="filmic")
        Image.fromarray(pixels).save(IMAGES / f"shapes-{name}.jpg", quality=72 if name == "forest" else 88)

"""The pictures in docs/reference/integrators.md. GPURT_CORPUS names the folder that holds nff/."""

import os
from pathlib import Path

import numpy as np
from PIL import Image

import gpurt

IMAGES = Path(__file__).parent.parent / "images"
DATABASES = ("balls", "gears", "mount", "rings", "teapot", "tetra", "tree")


def save(name, rows):
    Image.fromarray(np.vstack([np.hstack(row) for row in rows])).save(IMAGES / f"{name}.webp", quality=82)


def still_life():
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 2.6, 7.5), (0, 0.7, 0), fov_y=27))
    floor = gpurt.Rectangle((-20, 0, 20), (40, 0, 0), (0, 0, -40))
    scene.add(floor, gpurt.Diffuse(gpurt.Checkerboard(0.7, 0.3, repeat=20)))
    scene.add(gpurt.Sphere((-1.7, 0.8, 0), 0.8), gpurt.Plastic((0.7, 0.08, 0.05), roughness=0.15))
    scene.add(gpurt.Sphere((0, 0.8, 0.8), 0.8), gpurt.Glass(absorption=(0.5, 0.1, 0.3)))
    scene.add(gpurt.Sphere((1.7, 0.8, 0), 0.8), gpurt.Conductor(metal="gold", roughness=0.3))
    scene.add(gpurt.AreaLight((-3, 6, 1), (3, -6, -1), 2, 28))
    scene.add(gpurt.SkyLight((0.2, 0.25, 0.35)))
    return scene


def room():
    """Lit by the sun and the sky, through a window in the wall at x = 0."""
    scene = gpurt.Scene(gpurt.Camera.look_at((3.7, 1.3, 0.4), (0, 0.8, 3), fov_y=55))
    walls = [((-20, 0, -20), (0, 0, 40), (40, 0, 0)), ((0, 2.5, 0), (4, 0, 0), (0, 0, 4))]
    walls += [((4, 0, 0), (0, 2.5, 0), (0, 0, 4)), *(((0, 0, z), (4, 0, 0), (0, 2.5, 0)) for z in (0, 4))]
    walls += [((0, y, 0), (0, height, 0), (0, 0, 4)) for y, height in ((0, 1), (2, 0.5))]
    walls += [((0, 1, z), (0, 1, 0), (0, 0, 1.5)) for z in (0, 2.5)]
    for wall in walls:
        scene.add(gpurt.Rectangle(*wall), gpurt.Diffuse(0.65))
    scene.add(gpurt.Sphere((0.9, 0.45, 3.3), 0.45), gpurt.Diffuse((0.7, 0.25, 0.15)))
    scene.add(gpurt.SkyLight((2.0, 2.5, 3.5)))
    scene.add(gpurt.SunLight((1, -0.9, 0.2), (22, 20, 16)))
    return scene


def guiding():
    tracer = gpurt.Tracer(room())
    save("guiding", [[tracer.render(size=(400, 260), spp=64, guiding=on).picture() for on in (False, True)]])


def main():
    guiding()
    save("whitted", [[gpurt.render(gpurt.load("whitted")).picture()]])
    tracer = gpurt.Tracer(still_life())
    path, whitted, raycast, ao = (
        tracer.render(size=(400, 240), spp=spp, integrator=name).picture()
        for name, spp in (("path", 256), ("whitted", 32), ("raycast", 8), ("ao", 64))
    )
    save("integrators", [[path, whitted], [raycast, ao]])
    scenes = [gpurt.load(Path(os.environ["GPURT_CORPUS"], "nff", f"{name}.nff")) for name in DATABASES]
    tiles = [gpurt.render(scene, size=(220, 220), spp=4).picture() for scene in scenes]
    save("nff", [tiles[:4], [*tiles[4:], np.full_like(tiles[0], 255)]])


if __name__ == "__main__":
    main()

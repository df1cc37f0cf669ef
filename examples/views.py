"""Render many small views of one object in shared launches, with their depth and masks.

    python examples/views.py --views 64 --size 64

It writes the arrays to views.npz, and some of the views to views.png, above their depth.
"""

import argparse

import numpy as np
from PIL import Image

import gpurt

TARGET, DISTANCE, COLUMNS = np.array([0, 0.55, 0]), 3.6, 10


def make_scene():
    engine, red, black = gpurt.Group(), gpurt.Plastic((0.7, 0.08, 0.05), 0.2), gpurt.Plastic(0.04, 0.3)
    engine.add(gpurt.Box((-0.9, 0.2, -0.35), (0.9, 0.35, 0.35)), black)
    engine.add(gpurt.Cylinder((-0.3, 0.63, 0), (0.85, 0.63, 0), 0.3), gpurt.Plastic((0.05, 0.35, 0.15), 0.2))
    engine.add(gpurt.Box((-0.85, 0.35, -0.35), (-0.3, 1.15, 0.35)), red)
    engine.add(gpurt.Box((-0.95, 1.15, -0.42), (-0.2, 1.22, 0.42)), black)
    engine.add(gpurt.Cone((0.6, 0.9, 0), (0.6, 1.3, 0), 0.08, 0.16), gpurt.Conductor(metal="gold", roughness=0.3))
    for x in (-0.55, 0.05, 0.6):
        for z in (-0.44, 0.36):
            engine.add(gpurt.Cylinder((x, 0.24, z), (x, 0.24, z + 0.08), 0.24), gpurt.Diffuse((0.8, 0.6, 0.1)))
    scene = gpurt.Scene()
    scene.add(engine, name="engine")
    scene.add(gpurt.SkyLight(0.8))
    scene.add(gpurt.SunLight((-1, -2, -1), 2.5, angle=10))
    return scene


def cameras_over_a_dome(count):
    """A Fibonacci spiral, which spaces them evenly."""
    heights, turns = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    radii = np.sqrt(1 - heights**2)
    eyes = TARGET + DISTANCE * np.column_stack([radii * np.sin(turns), heights, radii * np.cos(turns)])
    return [gpurt.Camera.look_at(eye, TARGET, fov=40) for eye in eyes]


def contact_sheet(views, rows=2):
    chosen = np.unique(np.linspace(0, len(views.color) - 1, rows * COLUMNS).astype(int))
    frames = [views.frame(index) for index in chosen]
    width, height = frames[0].size
    sheet = Image.new("RGB", (COLUMNS * width, 2 * rows * height), "white")
    for index, frame in enumerate(frames):
        left, top = index % COLUMNS * width, index // COLUMNS * height
        sheet.paste(Image.fromarray(frame.picture()), (left, top))
        sheet.paste(Image.fromarray(frame.preview("depth")), (left, top + rows * height))
    return sheet


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--views", type=int, default=64)
    parser.add_argument("--size", type=int, default=64)
    parser.add_argument("--spp", type=int, default=16)
    arguments = parser.parse_args()
    tracer, size = gpurt.Tracer(make_scene()), (arguments.size, arguments.size)
    cameras = cameras_over_a_dome(arguments.views)
    views = tracer.render_views(cameras, size, arguments.spp, passes=["depth", "alpha"])
    np.savez_compressed("views.npz", **views)
    contact_sheet(views).save("views.png")
    print(f"{views} took {views.stats.seconds:.2f} s")


if __name__ == "__main__":
    main()

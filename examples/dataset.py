"""Render a short labelled sequence: pictures, depth, instance masks, boxes, optical flow and calibrated cameras.

    python examples/dataset.py --views 20 --output dataset

Each view has a picture in images/ and a .npz file of arrays in arrays/, with the flow to the next view. coco.json has
the annotations. The cameras are in sparse/0 for COLMAP, and in transforms.json for NeRF tools.
"""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image

import gpurt

SIZE, K = (320, 240), [[330, 0, 159.5], [0, 330, 119.5], [0, 0, 1]]
DISTORTION = (-0.25, 0.08, 0.001, -0.0005)  # OpenCV's k1, k2, p1 and p2.
CATEGORIES = {"ball": "toy", "crate": "container", "mug": "container"}


def make_scene():
    mug = gpurt.Group()  # Its two parts share one node_id.
    mug.add(gpurt.Cylinder((0, 0, 0), (0, 1, 0), 0.4))
    mug.add(gpurt.Torus((0.45, 0.5, 0), (0, 0, 1), major_radius=0.27, minor_radius=0.07))
    scene = gpurt.Scene()
    scene.add(gpurt.Plane(), gpurt.Diffuse(gpurt.Checkerboard(0.45, 0.3)), name="floor")
    scene.add(gpurt.SkyLight((0.45, 0.5, 0.6)))
    scene.add(gpurt.SunLight(direction=(1, -2, -1), irradiance=2, angle=10))
    scene.add(gpurt.Box((-1.7, 0, -0.9), (-0.7, 1, 0.1)), gpurt.Diffuse((0.6, 0.4, 0.15)), name="crate")
    scene.add(mug, gpurt.Plastic((0.1, 0.3, 0.7), roughness=0.2), gpurt.translate((0.8, 0, -0.5)), name="mug")
    red = gpurt.Plastic((0.7, 0.1, 0.1), roughness=0.3)
    return scene, scene.add(gpurt.Sphere((0, 0.45, 1), 0.45), red, name="ball")


def camera_at(step):
    pose = gpurt.rotate((0, 1, 0), 4 * step) @ gpurt.look_at((0, 2.2, 5), (0, 0.4, 0))
    return gpurt.Camera.from_intrinsics(K, pose, SIZE, "opengl", distortion=DISTORTION)


def render_views(folder, count, spp):
    """Yields each picture's name and frame, so that only one frame is in memory at a time."""
    scene, ball = make_scene()
    tracer = gpurt.Tracer(scene)
    for step in range(count):
        frame = tracer.render(camera_at(step), spp=spp, seed=step, passes=["depth", "node_id"])
        start = tracer.snapshot(camera_at(step))
        ball.transform = gpurt.translate((np.sin(0.3 * (step + 1)), 0, 0))
        tracer.update()
        frame.passes |= tracer.flow(start, camera_at(step + 1))
        frame.save(folder / "arrays" / f"{step:04}.npz")
        Image.fromarray(frame.picture()).save(folder / "images" / f"{step:04}.png")
        yield f"{step:04}.png", frame


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--views", type=int, default=4)
    parser.add_argument("--spp", type=int, default=16)
    parser.add_argument("--output", type=Path, default=Path("dataset"))
    arguments = parser.parse_args()
    folder = arguments.output
    for name in ("images", "arrays"):
        (folder / name).mkdir(parents=True, exist_ok=True)

    gpurt.write_coco(folder / "coco.json", render_views(folder, arguments.views, arguments.spp), CATEGORIES)
    cameras = {f"{step:04}.png": camera_at(step) for step in range(arguments.views)}
    gpurt.write_colmap(folder / "sparse" / "0", cameras)
    gpurt.write_nerf(folder / "transforms.json", {f"images/{name}": camera for name, camera in cameras.items()})
    print(f"wrote {len(cameras)} views to {folder}")


if __name__ == "__main__":
    main()

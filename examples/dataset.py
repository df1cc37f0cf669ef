"""Render a small synthetic dataset: pictures with depth, object ids, 2D boxes and camera calibration.

    python examples/dataset.py --views 20 --output dataset

Each view has a .png picture and a .npz file of arrays. labels.json holds the boxes and the cameras.
"""

import argparse
import json
from pathlib import Path

import numpy as np

import gpurt

SIZE = (320, 240)
SHAPES = {
    "ball": gpurt.Sphere((0, 0.5, 0), 0.5),
    "crate": gpurt.Box((-0.4, 0, -0.4), (0.4, 0.8, 0.4)),
    "can": gpurt.Cylinder((0, 0, 0), (0, 1, 0), 0.35),
}


def make_scene():
    """Returns the scene, and the nodes that change from view to view."""
    scene = gpurt.Scene()
    scene.add(gpurt.Plane(), gpurt.Diffuse(0.4), name="floor")
    scene.add(gpurt.SkyLight(0.5))
    scene.add(gpurt.SunLight(direction=(1, -2, -1), irradiance=2, angle=30))
    return scene, [scene.add(shape, gpurt.Plastic(roughness=0.2), name=name) for name, shape in SHAPES.items()]


def randomize(nodes, rng):
    """Give each object a new colour and position. Each stays in its own sector of the floor, so that none overlap."""
    for index, node in enumerate(nodes):
        sector = gpurt.rotate((0, 1, 0), 360 * index / len(nodes) + rng.uniform(-20, 20))
        node.transform = sector @ gpurt.translate((rng.uniform(0.9, 1.5), 0, 0))
        node.material.color = rng.uniform(0.05, 0.8, 3)


def random_camera(rng):
    azimuth = rng.uniform(0, 2 * np.pi)
    eye = (5 * np.sin(azimuth), rng.uniform(1.5, 4), 5 * np.cos(azimuth))
    # pixel_center=0 makes intrinsics() follow OpenCV, which puts the centres of pixels at whole numbers.
    return gpurt.Camera.look_at(eye, (0, 0.4, 0), size=SIZE, pixel_center=0)


def boxes(frame):
    """Each visible object's box, as the inclusive pixel coordinates (left, top, right, bottom)."""
    found = {}
    for object_id, name in enumerate(frame.names["object_id"]):
        rows, columns = np.nonzero(frame["object_id"] == object_id)
        if name in SHAPES and len(rows):
            found[name] = [int(columns.min()), int(rows.min()), int(columns.max()), int(rows.max())]
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--views", type=int, default=4)
    parser.add_argument("--spp", type=int, default=16)
    parser.add_argument("--output", type=Path, default=Path("dataset"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    scene, nodes = make_scene()
    tracer, rng, labels = gpurt.Tracer(scene), np.random.default_rng(0), []
    for view in range(arguments.views):
        randomize(nodes, rng)
        tracer.update()
        camera = random_camera(rng)
        frame = tracer.render(camera, spp=arguments.spp, seed=view, passes=["depth", "object_id"])
        frame.save(arguments.output / f"{view:04}.png")
        frame.save(arguments.output / f"{view:04}.npz")
        calibration = {"K": camera.intrinsics().tolist(), "world_from_camera": camera.pose("opencv").tolist()}
        labels.append({"view": view, "boxes": boxes(frame), **calibration})
    (arguments.output / "labels.json").write_text(json.dumps(labels, indent=2))
    print(f"wrote {len(labels)} views to {arguments.output}")


if __name__ == "__main__":
    main()

"""Drive a spinning lidar down a street, and save its returns as a labelled point cloud.

    python examples/lidar.py --output scan.ply

Units are metres. Ray queries see only geometry, so the scene needs no camera, materials or lights.
"""

import argparse
from pathlib import Path

import numpy as np

import gpurt

SENSOR_HEIGHT, MIN_RANGE, MAX_RANGE, RANGE_NOISE = 1.8, 0.5, 80.0, 0.02


def make_street():
    scene = gpurt.Scene()
    scene.add(gpurt.Rectangle((-100, 0, 100), (200, 0, 0), (0, 0, -200)), name="ground")
    house, tree = gpurt.Group("house"), gpurt.Group("tree")
    house.add(gpurt.Box((-4, 0, -3), (4, 7, 3)))
    tree.add(gpurt.Cylinder((0, 0, 0), (0, 3, 0), 0.2), name="trunk")
    tree.add(gpurt.Sphere((0, 4, 0), 1.5), name="crown")
    for x in range(-36, 37, 12):  # A group is stored once, however many instances of it there are.
        for side in (-1, 1):
            scene.add(house, transform=gpurt.translate((x, 0, 12 * side)))
            scene.add(tree, transform=gpurt.translate((x + 6, 0, 6 * side)))
    return scene


def beam_directions(channels=32, steps=720):
    """Unit vectors of shape (channels, steps, 3), for one revolution."""
    elevation = np.radians(np.linspace(-25, 15, channels))[:, None]
    azimuth = np.linspace(0, 2 * np.pi, steps, endpoint=False)
    x, y, z = np.cos(elevation) * np.cos(azimuth), np.sin(elevation), np.cos(elevation) * np.sin(azimuth)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def scan(tracer, position, beams, rng):
    """Returns a row of (x, y, z, intensity, object id) for each beam that hits something."""
    hits = tracer.intersect(position, beams, MIN_RANGE, MAX_RANGE, fields=["hit", "t", "normal", "object_id"])
    directions, ranges = beams[hits.hit], hits.t[hits.hit]
    points = position + directions * rng.normal(ranges, RANGE_NOISE)[:, None]
    # A matte surface returns light in proportion to the cosine of incidence, over the range squared.
    intensity = np.abs((hits.normal[hits.hit] * directions).sum(axis=-1)) / ranges**2
    return np.column_stack([points, intensity, hits.object_id[hits.hit]])


def save_ply(path, rows):
    properties = ["float x", "float y", "float z", "float intensity", "int object_id"]
    header = ["ply", "format ascii 1.0", f"element vertex {len(rows)}", *(f"property {p}" for p in properties)]
    np.savetxt(path, rows, fmt="%.3f %.3f %.3f %.3g %d", header="\n".join([*header, "end_header"]), comments="")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("scan.ply"))
    arguments = parser.parse_args()

    tracer, beams, rng = gpurt.Tracer(make_street()), beam_directions(), np.random.default_rng(0)
    cloud = np.concatenate([scan(tracer, np.array([x, SENSOR_HEIGHT, 0]), beams, rng) for x in (-10, 0, 10)])
    save_ply(arguments.output, cloud)
    for object_id, name in enumerate(tracer.names["object_id"]):
        print(f"{name}: {(cloud[:, 4] == object_id).sum():,} points")
    print(f"wrote {arguments.output}")


if __name__ == "__main__":
    main()

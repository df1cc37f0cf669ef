"""Drive a spinning lidar down a street, save its returns as a point cloud, and draw them by intensity.

    python examples/lidar.py --output scan.ply --picture scan.png

Units are metres. The street needs no camera or lights: its materials give each return its strength.
"""

import argparse

import numpy as np

import gpurt

SENSOR_HEIGHT, MIN_RANGE, MAX_RANGE, RANGE_NOISE = 1.8, 0.5, 60.0, 0.02


def make_street():
    scene = gpurt.Scene()
    scene.add(gpurt.Rectangle((-100, 0, 100), (200, 0, 0), (0, 0, -200)), gpurt.Diffuse(0.15), name="ground")
    house, tree, marking = gpurt.Group("house"), gpurt.Group("tree"), gpurt.Group("marking")
    house.add(gpurt.Box((-4, 0, -3), (4, 7, 3)), gpurt.Diffuse(0.55))
    tree.add(gpurt.Cylinder((0, 0, 0), (0, 3, 0), 0.2), gpurt.Diffuse(0.25), name="trunk")
    tree.add(gpurt.Sphere((0, 4, 0), 1.5), gpurt.Diffuse(0.35), name="crown")
    marking.add(gpurt.Rectangle((-2, 0.005, 0.2), (4, 0, 0), (0, 0, -0.4)), gpurt.Diffuse(0.9))
    for x in range(-36, 37, 12):  # A group is stored once, however many instances of it there are.
        scene.add(marking, transform=gpurt.translate((x + 5, 0, 0)))
        for side in (-1, 1):
            scene.add(house, transform=gpurt.translate((x, 0, 12 * side)))
            scene.add(tree, transform=gpurt.translate((x + 6, 0, 6 * side)))
    return scene


def beam_directions(channels=48, steps=720):
    """Unit vectors of shape (channels, steps, 3), for one revolution."""
    elevation = np.radians(np.linspace(-25, 20, channels))[:, None]
    azimuth = np.linspace(0, 2 * np.pi, steps, endpoint=False)
    x, y, z = np.cos(elevation) * np.cos(azimuth), np.sin(elevation), np.cos(elevation) * np.sin(azimuth)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def scan(tracer, stops=(-10, 0, 10)):
    """Returns the point, the intensity and the object of each beam that hits something, from each stop."""
    origins, beams = np.broadcast_arrays(np.array([[[(x, SENSOR_HEIGHT, 0)]] for x in stops]), beam_directions())
    hits = tracer.intersect(origins, beams, MIN_RANGE, MAX_RANGE, fields=["hit", "t", "normal", "albedo", "object_id"])
    origins, beams, hits = origins[hits.hit], beams[hits.hit], hits[hits.hit]
    points = origins + beams * np.random.default_rng(0).normal(hits.t, RANGE_NOISE)[:, None]
    # Corrected for range, a matte surface returns its albedo times the cosine of incidence.
    intensity = hits.albedo.mean(axis=-1) * np.abs((hits.normal * beams).sum(axis=-1))
    return points, intensity.astype(np.float32), hits.object_id


def draw(cloud, intensity, **options):
    scene = gpurt.Scene(gpurt.Camera.look_at((-27, 13, 5), (-3, 0, -1), fov=42))
    scene.add(cloud.colored(np.sqrt(intensity), "viridis"), gpurt.Emissive(gpurt.VertexColors()))
    return gpurt.render(scene, max_bounces=0, **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", default="scan.ply")
    parser.add_argument("--picture", default="scan.png")
    arguments = parser.parse_args()

    tracer = gpurt.Tracer(make_street())
    points, intensity, object_ids = scan(tracer)
    cloud = gpurt.Points(points, radius=0.04)
    gpurt.write_ply(arguments.output, cloud, {"intensity": intensity, "object_id": object_ids})
    draw(cloud, intensity, size=(640, 360), spp=4).save(arguments.picture)
    for object_id, name in enumerate(tracer.names["object_id"]):
        print(f"{name}: {(object_ids == object_id).sum():,} points")
    print(f"wrote {arguments.output} and {arguments.picture}")


if __name__ == "__main__":
    main()

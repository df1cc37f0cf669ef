"""Scenes whose light is hard for camera paths to find, and how noisy their pictures are."""

import numpy as np

import gpurt
from gpurt import Camera, Diffuse, Emissive, Rectangle, Scene, Sphere


def add_all(scene, items):
    for item in items:
        scene.add(*item) if isinstance(item, tuple) else scene.add(item)


def two_rooms(*lights, material=None, skylight=False):
    """The camera's room gets its light through a slit in a wall, or with `skylight` through a hole in its ceiling."""
    scene = Scene(Camera.look_at((3.5, 1.2, 0.5), (0, 0.6, 3), fov_y=70))
    scene.settings.max_bounces = 5
    scene.add(Rectangle((0, 0, 0), (0, 0, 4), (6, 0, 0)), material or Diffuse(0.6))
    walls = [((x, 0, 0), (0, 2, 0), (0, 0, 4)) for x in (0, 6)] + [((0, 0, z), (6, 0, 0), (0, 2, 0)) for z in (0, 4)]
    walls += [((4, 0, 0), (0, 2, 0), (0, 0, 1.9)), ((4, 0, 2), (0, 2, 0), (0, 0, 2))]
    gap = 0.3 * skylight
    walls += [((0, 2, 0), (2, 0, 0), (0, 0, 4)), ((2 + gap, 2, 0), (4 - gap, 0, 0), (0, 0, 4))]
    walls += [((2, 2, z), (0.3, 0, 0), (0, 0, 1.8)) for z in (0, 2.2) if skylight]
    for wall in walls:
        scene.add(Rectangle(*wall), Diffuse(0.6))
    add_all(scene, lights)
    return scene


def caustic():
    scene = Scene(Camera.look_at((0, 1, 1), (0, 0, 0.9), fov_y=60))
    scene.settings.max_bounces = 2
    scene.add(Rectangle((-2, 0, 2), (4, 0, 0), (0, 0, -4)))
    scene.add(Rectangle((-1, 0.2, -1), (2, 0, 0), (0, 1, 0)), gpurt.Conductor(0.9, roughness=0.12))
    scene.add(Sphere((0.2, 1.6, 1.5), 0.03), Emissive(1000.0))
    return scene


def moments(tracer, seeds, **options):
    """The picture's mean and that mean's variance, and the mean variance of a pixel."""
    pictures = np.array([tracer.render(seed=seed, **options).color.mean(axis=2) for seed in range(seeds)], float)
    return pictures.mean(), pictures.var(axis=0, ddof=1).mean() / pictures.size, pictures.var(axis=0, ddof=1).mean()


HARD = {
    "slit": (lambda: two_rooms(gpurt.PointLight((5, 1.5, 3.5), 50)), 2.0),
    "skylight": (lambda: two_rooms(gpurt.SkyLight(20.0), skylight=True), 2.0),
    "caustic": (caustic, 10.0),
}

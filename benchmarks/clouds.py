"""A million points against a million triangles, on the same wavy sheet: python benchmarks/clouds.py"""

import numpy as np
from common import race, table

import gpurt

COUNT, RAYS = 1_000_000, 1_000_000


def sheet(x, z):
    return np.stack([x, 0.1 * np.sin(9 * x) * np.cos(7 * z), z], axis=-1)


def tracer_of(shape):
    scene = gpurt.Scene()
    scene.add(shape)
    return gpurt.Tracer(scene, "cpu")


if __name__ == "__main__":
    random, side = np.random.default_rng(0), round((COUNT / 2) ** 0.5) + 1
    vertices = sheet(*np.meshgrid(*[np.linspace(0, 1, side)] * 2)).reshape(-1, 3)
    corners = np.arange(side**2).reshape(side, side)[:-1, :-1, None]
    faces = (corners + np.array([0, side, 1, 1, side, side + 1])).reshape(-1, 3)
    points = sheet(*np.meshgrid(*[np.linspace(0, 1, round(COUNT**0.5))] * 2)).reshape(-1, 3)
    builds = {
        "triangles": lambda: tracer_of(gpurt.Mesh(vertices, faces)),
        "points, radius given": lambda: tracer_of(gpurt.Points(points, 0.0008)),
        "points, radius chosen": lambda: tracer_of(gpurt.Points(points)),
    }
    built, _ = race(builds, 3)
    origins = sheet(*random.random((2, RAYS))) + np.array([0, 1, 0])
    directions = sheet(*random.random((2, RAYS))) - origins
    tracers = {name: build() for name, build in builds.items()}
    traced, _ = race({n: lambda t=t: t.intersect(origins, directions, fields=["t"]) for n, t in tracers.items()}, 3)
    rows = [(name, built[name], built[name] / built["triangles"], RAYS / traced[name] / 1e6) for name in builds]
    table(["a million", "Tracer, s", "over triangles", "incoherent Mrays/s"], rows)

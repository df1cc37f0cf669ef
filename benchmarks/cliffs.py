"""What it costs to leave the plainest kind of scene: Sponza's time with one change, over its time without.

The plane, the box and the second copy are out of sight, so every picture and every hit stays the same.
"""

import argparse

import numpy as np
from common import race, table, whole_mesh
from rays import MESHES, ray_sets

import gpurt

FILE, CAMERA, LIGHT = MESHES["sponza"]
BELOW, ASIDE = gpurt.translate((0, -50, 0)), gpurt.translate((0, 0, 1000))


def scenes():
    mesh, group = gpurt.Mesh(*whole_mesh(FILE)), gpurt.Group()
    group.add(mesh)
    contents = {
        "nothing": [(mesh, None)],
        "a `Plane`": [(mesh, None), (gpurt.Plane(), BELOW)],
        "a `Box`": [(mesh, None), (gpurt.Box(), BELOW)],
        "the mesh placed twice": [(mesh, None), (mesh, ASIDE)],
        "the mesh in a group that is placed twice": [(group, None), (group, ASIDE)],
    }
    for name, parts in contents.items():
        scene = gpurt.Scene(CAMERA)
        scene.add(gpurt.PointLight(LIGHT, 100))
        for content, transform in parts:
            scene.add(content, transform=transform)
        yield name, scene


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    rounds = parser.parse_args().rounds
    tracers = {name: gpurt.Tracer(scene, "cpu", build_quality="quick") for name, scene in scenes()}
    sets, columns = ray_sets(tracers["nothing"], CAMERA, LIGHT, 512), []
    jobs = {"render": lambda tracer: tracer.render(size=(128, 128), spp=16, max_bounces=4, guiding=False).color}
    for kind in ("camera", "diffuse"):
        jobs[f"{kind} rays"] = lambda tracer, kind=kind: tracer.intersect(*sets[kind][:2], fields=["t"]).t
    for name, job in jobs.items():
        first, *others = (np.minimum(job(tracer), 30.0) for tracer in tracers.values())
        if min(np.isclose(first, other, rtol=1e-2).mean() for other in others) < 0.98:
            raise SystemExit(f"{name}: the scenes differ")
        times, _ = race({name: lambda tracer=tracer, job=job: job(tracer) for name, tracer in tracers.items()}, rounds)
        columns.append([seconds / times["nothing"] for seconds in times.values()])
    table(("change", *jobs), list(zip(tracers, *columns, strict=True))[1:])


if __name__ == "__main__":
    main()

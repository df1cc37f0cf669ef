"""Rays a second on one thread, beside Embree's rtcIntersect1 and rtcOccluded1 on the same rays.

Both sides read float32 rays from arrays and write each one's result; neither works out normals. Diffuse and shadow
rays leave the camera rays' hits, in the order of the pixels. Random rays start anywhere in the bounds.
"""

import argparse
import statistics

import numpy as np
from common import race, scene_of, table, whole_mesh

import gpurt
from gpurt.backends import CpuBackend
from gpurt.backends.base import new_table
from gpurt.kernels.layout.queries import RawHit
from gpurt.kernels.queries import INTERSECT, OCCLUDED
from gpurt.scene.transforms import unit_rows

MESHES = {
    "bunny": ("bunny.ply", None, None),
    "dragon": ("dragon_vrip_res2.ply", None, None),
    "sponza": ("sponza.obj", gpurt.Camera.look_at((-10, 4, 0), (0, 4, 0), fov_y=70), (0, 8, 0)),
    "staircase": (
        "staircase.ply",
        gpurt.Camera.look_at((0.032, 1.527, 4.882), (0.025, 1.572, 3.883), fov_y=35),
        (0, 3, 3),
    ),
}


def ray_sets(tracer, camera, light, side):
    """Name to (origins, directions, t_max, any_hit)."""
    rng, (lower, upper) = np.random.default_rng(0), tracer.bounds
    camera = camera or tracer.camera((side, side))
    (y, x), ones = np.mgrid[:side, :side].reshape(2, -1) + 0.5, np.ones(side * side)
    on_plane = np.column_stack([x, y, ones]) @ camera.plane_from_pixel((side, side)).T
    directions = np.column_stack([on_plane, ones]) @ camera.axes
    hits = tracer.intersect(camera.position, directions)
    normals = (hits.normal * np.where(hits.front_face, 1, -1)[:, None])[hits.hit]
    starts = hits.point[hits.hit] + normals * 1e-4 * np.linalg.norm(upper - lower)
    light = upper + (upper - lower) if light is None else light
    sets = {
        "camera": (np.tile(camera.position, (len(x), 1)), directions, np.inf),
        "diffuse": (starts, unit_rows(normals + 0.999 * unit_rows(rng.normal(size=normals.shape))), np.inf),
        "shadow": (starts, light - starts, 1.0),
        "random": (rng.uniform(lower, upper, (len(x), 3)), rng.normal(size=(len(x), 3)), np.inf),
    }
    return {name: (o.astype("f4"), d.astype("f4"), t_max, name == "shadow") for name, (o, d, t_max) in sets.items()}


def our_run(tracer, origins, directions, t_max, any_hit):
    """A function that runs the bare kernel, and gives its results."""
    tables, kernel = tracer._built.tables, OCCLUDED if any_hit else INTERSECT
    backend, job = tables.backend, new_table(kernel.job, 1)
    columns = {
        "origins": origins,
        "directions": directions,
        "t_min": np.zeros(1, "f4"),
        "t_max": np.full(1, t_max, "f4"),
    }
    held = {name: backend.upload(array) for name, array in columns.items()}
    found = backend.zeros(bool if any_hit else RawHit, len(origins))
    job["world"], job["occluded" if any_hit else "found"] = tables.world, found.address
    job["rays"]["center_x"], job["rays"]["center_y"], job["rays"]["center_z"] = tables.center
    for name, memory in held.items():
        job["rays"][name]["singles"], job["rays"][name]["stride"] = memory.address, 3 * (len(memory.shape) == 2)

    def run(_keep=held):
        backend.launch(kernel, tables.variant, job, len(origins))
        return backend.download(found)

    return run


def main():
    import embree

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meshes", nargs="*", default=list(MESHES))
    parser.add_argument("--side", type=int, default=768, help="the camera's picture is this many pixels square")
    parser.add_argument("--rounds", type=int, default=5)
    arguments, device, rows = parser.parse_args(), embree.new_device(1), []
    for name in arguments.meshes:
        file, camera, light = MESHES[name]
        mesh = whole_mesh(file)
        tracer = gpurt.Tracer(scene_of(*mesh), CpuBackend(1))
        peers = {
            "robust": embree.Scene(device, *mesh, embree.ROBUST),
            "default": embree.Scene(device, *mesh, embree.DEFAULT),
        }
        for kind, rays in ray_sets(tracer, camera, light, arguments.side).items():
            runs = {"ours": our_run(tracer, *rays)} | {
                mode: lambda peer=peer, rays=rays: peer.trace(*rays) for mode, peer in peers.items()
            }
            ours, theirs = runs["ours"](), runs["robust"]()
            agreement = np.mean(
                ours == (theirs < 0)
                if kind == "shadow"
                else np.isclose(tracer.intersect(*rays[:2]).t, theirs, rtol=1e-3)
            )
            if agreement < 0.999:
                raise SystemExit(f"{name}, {kind}: only {agreement:.2%} of the rays agree with Embree")
            times, _ = race(runs, arguments.rounds)
            rows.append(
                (
                    name,
                    kind,
                    len(theirs) / times["ours"] / 1e6,
                    times["robust"] / times["ours"],
                    times["default"] / times["ours"],
                )
            )
    suite = [row for row in rows if row[1] != "random"]
    means = [statistics.geometric_mean(row[column] for row in suite) for column in (3, 4)]
    table(
        ("mesh", "rays", "Mray/s", "x Embree robust", "x Embree default"),
        [*rows, ("geometric mean", "all but random", "", *means)],
    )


if __name__ == "__main__":
    main()

"""Rays a second beside Embree's 16-ray packets, which Mitsuba's `ray_intersect_preliminary` calls.

Both sides go through their Python API, from float32 arrays to each ray's t and face. Mitsuba's rays are in its own
arrays beforehand, and it is told that camera rays are coherent. Those come in rows of 720. Mitsuba asks Embree for
its best tree, with spatial splits, so ours is the thorough one.
"""

import argparse
import os
import statistics

import numpy as np
import suite
from common import race, scene_of, table, whole_mesh
from rays import MESHES, ray_sets

import gpurt
from gpurt.backends.cpu import available_threads


def mitsuba_scene(vertices, faces):
    import mitsuba

    mesh = mitsuba.Mesh("mesh", len(vertices), len(faces))
    parameters = mitsuba.traverse(mesh)
    parameters["vertex_positions"], parameters["faces"] = vertices.ravel(), faces.astype(np.uint32).ravel()
    parameters.update()
    return mitsuba.load_dict({"type": "scene", "mesh": mesh})


def their_run(scene, origins, directions, is_coherent):
    import drjit
    import mitsuba

    ray = mitsuba.Ray3f(mitsuba.Point3f(origins.T.copy()), mitsuba.Vector3f(directions.T.copy()))
    drjit.eval(ray)

    def run():
        found = scene.ray_intersect_preliminary(ray, coherent=is_coherent)
        drjit.eval(found.t, found.prim_index)
        drjit.sync_thread()
        return found.t

    return run


def main():
    import drjit
    import mitsuba

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meshes", nargs="*", default=list(MESHES))
    parser.add_argument("--threads", type=int, default=available_threads())
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--build-quality", choices=("quick", "thorough"), default="thorough")
    arguments, rows = parser.parse_args(), []
    mitsuba.set_variant("llvm_ad_rgb")
    drjit.set_thread_count(arguments.threads)
    if os.environ.get("GPURT_SIMD"):
        suite.hold_drjit_to_avx2()
    for name in arguments.meshes:
        file, camera, light = MESHES[name]
        mesh = whole_mesh(file)
        tracer = gpurt.Tracer(scene_of(*mesh), "cpu", threads=arguments.threads, build_quality=arguments.build_quality)
        sets, scene, ratios = ray_sets(tracer, camera, light, 720), mitsuba_scene(*mesh), []
        for kind in ("camera", "diffuse", "random"):
            rays = sets[kind][:2]
            runs = {
                "ours": lambda tracer=tracer, rays=rays: tracer.intersect(*rays, fields=["t", "face_id"]).t,
                "theirs": their_run(scene, *rays, kind == "camera"),
            }
            if (agreement := np.isclose(runs["ours"](), np.array(runs["theirs"]()), rtol=1e-3).mean()) < 0.999:
                raise SystemExit(f"{name}, {kind}: only {agreement:.2%} of the rays agree with Embree")
            times, _ = race(runs, arguments.rounds)
            ratios += [len(rays[0]) / times["ours"] / 1e6, times["theirs"] / times["ours"]]
        rows.append((name, *ratios))
    means = [statistics.geometric_mean(column) for column in list(zip(*rows, strict=True))[1:]]
    columns = [heading for kind in ("camera", "diffuse", "random") for heading in (f"{kind}, Mray/s", "x Embree")]
    table(("mesh", *columns), [*rows, ("geometric mean", *means)])


if __name__ == "__main__":
    main()

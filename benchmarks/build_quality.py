"""The thorough build over the quick one: its time to build, and the speed of rays through its trees, on the CPU."""

from functools import partial

from common import race, scene_of, table, whole_mesh
from rays import MESHES, our_run, ray_sets

import gpurt

QUALITIES, KINDS = ("quick", "thorough"), ("camera", "diffuse", "shadow")


def main():
    rows = []
    for name, (file, camera, light) in MESHES.items():
        scene = scene_of(*whole_mesh(file))
        builds = {quality: partial(gpurt.Tracer, scene, "cpu", build_quality=quality) for quality in QUALITIES}
        times, _ = race(builds, 3)
        row, tracers = [name, times["thorough"] / times["quick"]], {name: build() for name, build in builds.items()}
        sets = ray_sets(tracers["quick"], camera, light, 512)
        for kind in KINDS:
            times, _ = race({quality: our_run(tracer, *sets[kind]) for quality, tracer in tracers.items()}, 15)
            row.append(times["quick"] / times["thorough"])
        rows.append(row)
    table(("mesh", "time to build", *(f"speed of {kind} rays" for kind in KINDS)), rows)


if __name__ == "__main__":
    main()

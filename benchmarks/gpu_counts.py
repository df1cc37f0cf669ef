"""What the GPU kernels do for each ray, counted by running their PTX on the CPU. These are counts, not timings.

Instructions are PTX's, less the moves and parameter loads that ptxas removes; spills are not among them. Warp
efficiency is an upper bound: it takes a warp to run each basic block only as often as its busiest thread does.
"""

import sys
from pathlib import Path

import rays
import suite
from common import scene_of, table, whole_mesh

import gpurt
from gpurt.backends.cubin import cubin_of
from gpurt.kernels.entries import INTEGRATORS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gpu import stand_in


def counted(backend, run):
    """`run` gives how many rays it traced."""
    machine = backend.cupy.machine
    machine.counts.clear()
    machine.profile = True
    count = run()
    machine.profile, counts = False, machine.counts
    efficiency = counts["instructions"] / (32 * counts["warp_instructions"])
    return *(round(counts[name] / count) for name in ("instructions", "global_bytes", "local_bytes")), efficiency


def main():
    backend, rows = stand_in.runner_backend(), []
    if "rays" not in sys.argv:
        for name, (_, (width, height)) in suite.SCENES.items():
            tracer = gpurt.Tracer(suite.scene(name), backend)
            size = (width // 8, height // 8)
            rows.append(
                ("path", name, *counted(backend, lambda t=tracer, s=size: t.render(size=s, spp=16).stats.total_rays))
            )
    for name, (file, camera, light) in rays.MESHES.items():
        scene = scene_of(*whole_mesh(file))
        sets, tracer = rays.ray_sets(gpurt.Tracer(scene, "cpu"), camera, light, 64), gpurt.Tracer(scene, backend)
        for kind, label in (("diffuse", "intersect"), ("shadow", "occluded")):
            run = rays.our_run(tracer, *sets[kind])
            rows.append((label, f"{name}, {kind} rays", *counted(backend, lambda run=run: len(run()))))
    table(("kernel", "scene", "instructions a ray", "global bytes", "local bytes", "warp efficiency"), rows)
    kernels = [rays.INTERSECT, rays.OCCLUDED] + [INTEGRATORS["path"]] * ("rays" not in sys.argv)
    figures = [(kernel.name, *cubin_of(kernel, "mesh", 86)[1:]) for kernel in kernels]
    table(("sm_86", "registers", "stack", "spill stores", "spill loads"), figures)


if __name__ == "__main__":
    main()

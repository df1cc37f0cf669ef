"""What the GPU kernels do for each ray, counted by running their PTX on the CPU. These are counts, not timings.

tests/support/gpu/counting.py says what each count is. Spills are not among them.
"""

import argparse
import statistics
import sys
from pathlib import Path

import numpy as np
import rays
import suite
from common import scene_of, table, whole_mesh

import gpurt
from gpurt.accel import Tree
from gpurt.backends.cubin import GPU_LAYOUTS, cubin_of, gpu_layout
from gpurt.kernels.entries import INTEGRATORS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gpu.counting import counting_backend, counts_of

COLUMNS = ("kernel", "scene", "instructions a ray", "global bytes", "local bytes", "warp efficiency")


def counted(backend, run):
    """The figures of `COLUMNS`. `run` returns how many rays it traced."""
    return counts_of(backend.cupy.machine, run)[:4]


def node_bytes(tracer):
    """Of all that is not a leaf. In a CWBVH, that includes the unused slots."""
    accelerator = tracer._built.tables.geometry.accelerator
    if "bvh2_nodes" in accelerator.pools:
        return accelerator.pools["bvh2_nodes"].rows.nbytes
    slots = accelerator.pools["cwbvh_slots"].rows
    nodes = slots[np.concatenate(accelerator.levels_of(Tree(int(tracer._built.tables.world["root"][0]))))]
    lower, upper = (np.stack([nodes[name], nodes["more_" + name]]).view(np.uint8) for name in ("lower_x", "upper_x"))
    leaves = int((lower <= upper).sum()) - (len(nodes) - 1)
    return (len(slots) - leaves) * slots.itemsize


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", choices=["rays"], help="leave out the path kernel")
    parser.add_argument("--layout", choices=GPU_LAYOUTS, default=gpu_layout().name)
    parser.add_argument("--build-quality", choices=("thorough", "quick"), default="thorough")
    arguments, found, memory, variants = parser.parse_args(), {}, [], {}
    backend = counting_backend(GPU_LAYOUTS[arguments.layout])
    machine, quality = backend.cupy.machine, arguments.build_quality
    for name, (_, (width, height)) in {} if arguments.only else suite.SCENES.items():
        tracer, size = gpurt.Tracer(suite.scene(name), backend, build_quality=quality), (width // 8, height // 8)
        found["path", name] = counts_of(machine, lambda t=tracer, s=size: t.render(size=s, spp=16).stats.total_rays)
        variants[name] = tracer._built.tables.variant
    for name, (file, camera, light) in rays.MESHES.items():
        vertices, faces = whole_mesh(file)
        scene = scene_of(vertices, faces)
        sets = rays.ray_sets(gpurt.Tracer(scene, "cpu"), camera, light, 64)
        tracer = gpurt.Tracer(scene, backend, build_quality=quality)
        for kind, label in (("diffuse", "intersect"), ("shadow", "occluded")):
            run = rays.our_run(tracer, *sets[kind])
            found[label, f"{name}, {kind} rays"] = counts_of(machine, lambda run=run: len(run()))
        whole = sum(pool.rows.nbytes for pool in tracer._built.tables.geometry.accelerator.pools.values())
        memory.append((name, node_bytes(tracer) / len(faces), whole / len(faces)))

    print(f"the {arguments.layout} layout, with {quality} trees")
    table(COLUMNS, [(*names, *counts[:4]) for names, counts in found.items()])
    means = ("issued", "lockstep", "global_bytes", "local_bytes")
    groups = {"all rows": [*found.values()], "queries": [c for (kernel, _), c in found.items() if kernel != "path"]}
    table(
        ("geometric mean of", "issued instructions", "issued in lockstep", "global bytes", "local bytes"),
        [
            (name, *(round(statistics.geometric_mean(getattr(counts, mean) for counts in group)) for mean in means))
            for name, group in groups.items()
        ],
    )
    table(("bytes a triangle", "nodes", "nodes and leaves"), memory)
    linked = [(kernel, "meshes alone", frozenset()) for kernel in (rays.INTERSECT, rays.OCCLUDED)]
    linked += [(INTEGRATORS["path"], name, variants[name]) for name in ("cornell-box", "sponza") if variants]
    linked += [(kernel, "the mesh variant", "mesh") for kernel in dict.fromkeys(kernel for kernel, _, _ in linked)]
    cubins = [
        (kernel.name, name, cubin_of(kernel, variant, 86, backend.node_layout)) for kernel, name, variant in linked
    ]
    table(
        ("sm_86", "for", "registers", "stack", "spill stores", "spill loads", "cubin bytes"),
        [(kernel, name, *cubin[1:], len(cubin.code)) for kernel, name, cubin in cubins],
    )


if __name__ == "__main__":
    main()

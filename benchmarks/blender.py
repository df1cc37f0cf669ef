"""Sponza in Blender's Cycles, beside gpurt: samples a second, and time to equal error as equal_error.py takes it.

    python benchmarks/blender.py PYTHON

PYTHON is the interpreter of an environment that has bpy, which wants a NumPy of its own.
"""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SPP = 64


def in_blender(folder):
    import bpy

    mesh = np.load(folder / "mesh.npz")
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene, shape = bpy.context.scene, bpy.data.meshes.new("sponza")
    shape.from_pydata(mesh["vertices"].tolist(), [], mesh["faces"].tolist())
    shape.shade_flat()
    material = bpy.data.materials.new("grey")
    nodes = material.node_tree.nodes
    grey = nodes.new("ShaderNodeBsdfDiffuse")
    grey.inputs["Color"].default_value = (0.5, 0.5, 0.5, 1.0)
    material.node_tree.links.new(grey.outputs[0], nodes["Material Output"].inputs[0])
    shape.materials.append(material)
    light, lens = bpy.data.lights.new("light", "POINT"), bpy.data.cameras.new("camera")
    light.energy, light.shadow_soft_size, lens.angle = 100 * 4 * math.pi, 0.0, 2 * math.atan(0.7)
    _, lamp, scene.camera = objects = [bpy.data.objects.new(data.name, data) for data in (shape, light, lens)]
    lamp.location, scene.camera.location, scene.camera.rotation_euler = (0, 8, 0), (-10, 4, 0), (0, -math.pi / 2, 0)
    for item in objects:
        scene.collection.objects.link(item)
    scene.render.engine, scene.render.use_persistent_data = "CYCLES", True
    scene.render.resolution_x = scene.render.resolution_y = 256
    scene.render.image_settings.file_format, scene.render.filepath = "OPEN_EXR", str(folder / "cycles.exr")
    options = {
        "samples": SPP,
        "max_bounces": 3,
        "diffuse_bounces": 3,
        "min_light_bounces": 3,
        "pixel_filter_type": "BOX",
    }
    options |= {"use_denoising": False, "use_adaptive_sampling": False, "sample_clamp_indirect": 0.0}
    for name, value in options.items():
        setattr(scene.cycles, name, value)
    for _ in range(2):  # The first builds the scene.
        start = time.perf_counter()
        bpy.ops.render.render(write_still=True)
        (folder / "seconds").write_text(str(time.perf_counter() - start))


def main(python):
    import suite
    from common import seconds, table, whole_mesh

    from gpurt.backends import CpuBackend
    from gpurt.images import read_image

    render = suite.ours("sponza", CpuBackend())
    first, second = render(256, 1000).astype(float), render(256, 1001)
    reference = (first + second) / 2

    def error(image):
        return np.mean(((image - reference) ** 2 - (first - second) ** 2 / 4) / (reference**2 + 0.01))

    with tempfile.TemporaryDirectory() as name:
        np.savez(Path(name, "mesh.npz"), **dict(zip(("vertices", "faces"), whole_mesh("sponza.obj"), strict=True)))
        subprocess.run([python, __file__, "--in-blender", name], check=True, stdout=subprocess.DEVNULL)
        theirs, image = float(Path(name, "seconds").read_text()), read_image(Path(name, "cycles.exr"))[..., :3]
    if abs(image.mean() / reference.mean() - 1) > 0.02:
        sys.exit(f"Cycles' picture is {image.mean() / reference.mean():.3f} times as bright, so the scenes differ")
    speed = theirs / seconds(lambda: render(SPP))
    row = ("sponza", f"{image.mean() / reference.mean():.4f}", speed, float(speed * error(image) / error(render(SPP))))
    table(("scene", "its mean over ours", "x Cycles' samples a second", "x as fast to equal error"), [row])


if __name__ == "__main__":
    in_blender(Path(sys.argv[2])) if sys.argv[1] == "--in-blender" else main(sys.argv[1])

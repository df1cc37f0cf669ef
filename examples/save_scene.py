"""Assemble a scene from a model, save it, and check that the saved file gives the same picture.

    python examples/save_scene.py helmet.glb --output still-life.toml

Without a model, it takes a vase. Afterwards, `gpurt render still-life.toml` needs neither this program nor the model.
"""

import argparse
from pathlib import Path

import numpy as np

import gpurt


def vase():
    heights = np.linspace(0, 5, 60)
    model = gpurt.Group("vase")
    profile = np.column_stack([1.1 + 0.55 * np.sin(1.35 * heights), heights])
    model.add(gpurt.Revolution(profile), gpurt.Plastic((0.05, 0.15, 0.5), name="glaze"))
    return model


def standing(bounds, x):
    """The transform that makes a box one unit large, and stands it on the floor at `x`."""
    lower, upper = bounds
    foot = np.array([(lower[0] + upper[0]) / 2, lower[1], (lower[2] + upper[2]) / 2])
    return gpurt.translate((x, 0, 0)) @ gpurt.scale(1 / (upper - lower).max()) @ gpurt.translate(-foot)


def still_life(load):
    """The model as it is, in gold, and coloured by height."""
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 1.3, 4), (0, 0.48, 0), fov_x=46), name="still life")
    scene.add(gpurt.Plane(), gpurt.Diffuse(0.4), name="floor")
    for name, x in (("original", -1.05), ("gilded", 0), ("by height", 1.05)):
        model = load()
        scene.add(model, transform=standing(model.bounds, x), name=name)
    scene.find("gilded").content.replace_materials(gpurt.Conductor(metal="gold", roughness=0.25))

    model = scene.find("by height").content
    model.replace_materials(None)  # A mesh without a material shows its colours.
    for node in model.nodes:
        if isinstance(node.content, gpurt.Shape) and (mesh := node.content.as_mesh()):
            heights = mesh.vertices @ node.transform[1, :3] + node.transform[1, 3]
            node.content = mesh.colored(heights, limits=model.bounds[:, 1], per="vertex")
    scene.add(gpurt.SkyLight((0.45, 0.5, 0.6)))
    scene.add(gpurt.SunLight((1, -1.5, -1), 2.2, angle=20))
    return scene


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", nargs="?")
    parser.add_argument("--spp", type=int, default=32)
    parser.add_argument("--output", type=Path, default=Path("still-life.toml"))
    arguments = parser.parse_args()

    scene = still_life((lambda: gpurt.load(arguments.model)) if arguments.model else vase)
    scene.settings = gpurt.Settings(size=(480, 200), spp=arguments.spp)
    scene.save(arguments.output)

    reopened = gpurt.load(arguments.output)
    print(reopened)
    frame = gpurt.render(reopened)
    frame.save(arguments.output.with_suffix(".png"))
    print("the same picture:", np.array_equal(frame.color, gpurt.render(scene).color))


if __name__ == "__main__":
    main()

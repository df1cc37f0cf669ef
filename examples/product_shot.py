"""Render a product shot: a transparent picture that keeps its shadows and its reflection, with depth of field.

    python examples/product_shot.py --spp 256

It writes product.png, which has an alpha channel, and product-on-pages.png, which lays that over three backgrounds.
"""

import argparse

import numpy as np
from PIL import Image

import gpurt

BOTTLE = [(0, 0), (0.36, 0), (0.4, 0.04), (0.4, 0.9), (0.38, 1.0), (0.3, 1.1), (0.16, 1.17), (0.14, 1.25), (0, 1.25)]
"""Radius and height."""


def make_scene():
    eye, front = np.array([0.6, 1.7, 6.0]), np.array([-0.55, 0.8, 1.3])
    lens = {"aperture_radius": 0.11, "focus_distance": np.linalg.norm(front - eye)}
    scene = gpurt.Scene(gpurt.Camera.look_at(eye, (0.2, 0.2, 0), fov=33, **lens), gpurt.Settings(transparent=True))
    scene.add(gpurt.Plane(), gpurt.ShadowCatcher(0.8, reflection=0.25, roughness=0.12))
    bottle = gpurt.Group()
    bottle.add(gpurt.Revolution(BOTTLE))
    bottle.add(gpurt.Cylinder((0, 1.22, 0), (0, 1.55, 0), 0.19), gpurt.Conductor(metal="gold", roughness=0.4))
    bottle.add(gpurt.Cylinder((0, 0.3, 0), (0, 0.7, 0), 0.403, capped=False), gpurt.Diffuse((0.85, 0.82, 0.75)))
    for x, z, color in [(-0.55, 0.9, (0.6, 0.03, 0.05)), (0.45, -0.7, (0.02, 0.25, 0.3)), (1.3, -3, (0.8, 0.35, 0.02))]:
        scene.add(bottle, gpurt.Plastic(color, roughness=0.1), gpurt.translate((x, 0, z)))
    scene.add(gpurt.SkyLight(0.45))
    scene.add(gpurt.SunLight((0.7, -1.6, -0.7), 2.2, angle=18))
    return scene


def on_pages(picture):
    """The picture over a chequerboard, white and a colour, as a browser would lay it."""
    y, x = np.indices((picture.height, picture.width)) // 12
    pages = [Image.fromarray(np.where((x + y) % 2, 255, 215).astype(np.uint8)).convert("RGBA")]
    pages += [Image.new("RGBA", picture.size, color) for color in ("white", "#e9c9a8")]
    return Image.fromarray(np.hstack([Image.alpha_composite(page, picture).convert("RGB") for page in pages]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=480)
    parser.add_argument("--spp", type=int, default=64)
    arguments = parser.parse_args()
    frame = gpurt.render(make_scene(), size=(arguments.size, arguments.size), spp=arguments.spp)
    frame.save("product.png")
    on_pages(Image.fromarray(frame.picture())).save("product-on-pages.png")
    print("wrote product.png and product-on-pages.png")


if __name__ == "__main__":
    main()

"""The pictures of docs/reference/materials.md: python docs/figures/materials.py [name ...].

They need the denoise extra.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import gpurt
from gpurt import Blend, Checkerboard, Conductor, Diffuse, Glass, ImageTexture, Phong, Plastic, Principled, ThinGlass

IMAGES = Path(__file__).parent.parent / "images"
WIDTH, HEIGHT = 200, 150
RED, BLUE, TEAL, AMBER = (0.65, 0.03, 0.02), (0.03, 0.15, 0.6), (0.02, 0.4, 0.4), (0.9, 0.5, 0.06)


def save_strips(page, strips, scene_of):
    """Each strip maps labels to what `scene_of` makes a scene of."""
    for name in sys.argv[1:] or strips:
        sheet = Image.new("RGB", (len(strips[name]) * (WIDTH + 4) - 4, HEIGHT + 22), "white")
        for index, (label, subject) in enumerate(strips[name].items()):
            frame = gpurt.render(scene_of(subject), size=(WIDTH, HEIGHT), spp=64, max_bounces=8, denoise=True)
            sheet.paste(Image.fromarray(frame.picture()), (index * (WIDTH + 4), 0))
            ImageDraw.Draw(sheet).text((index * (WIDTH + 4) + 2, HEIGHT + 3), label, "black", font_size=13)
        sheet.save(IMAGES / f"{page}-{name}.webp", quality=88)


def globe(segments):
    """A mesh of the ball, with smooth normals, and with its position for its colour."""
    polar, turn = np.meshgrid(np.linspace(0, np.pi, segments // 2 + 1), np.linspace(0, 2 * np.pi, segments + 1))
    points = np.stack([np.sin(polar) * np.sin(turn), np.cos(polar), np.sin(polar) * np.cos(turn)], -1).reshape(-1, 3)
    grid = np.arange(polar.size).reshape(polar.shape)
    a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    faces = np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)
    return gpurt.Mesh(points + np.array([0, 1, 0]), faces, normals=points, colors=0.9 * (0.5 + 0.5 * points) ** 3)


def ball(subject):
    shape, material = subject if isinstance(subject, tuple) else (gpurt.Sphere((0, 1, 0), 1), subject)
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 3.2, 6), (0, 0.88, 0), fov_y=23))
    scene.settings.tonemap = "filmic"
    scene.add(gpurt.Rectangle((-30, 0, 30), (60, 0, 0), (0, 0, -60)), Diffuse(Checkerboard(0.4, 0.14, repeat=50)))
    scene.add(shape, material)
    scene.add(gpurt.AreaLight((-4, 6, 3), (4, -5, -3), (5, 4), (8, 7.5, 6.8)))
    scene.add(gpurt.AreaLight((6, 3, 1), (-6, -2, -1), (2, 4), (2.4, 2.7, 3.2)))
    scene.add(gpurt.SkyLight(0.28))
    return scene


def tiled(image, across=12, **fields):
    return ImageTexture(image, transform=[[across, 0, 0], [0, across / 2, 0]], **fields)


def strips():
    y, x = np.mgrid[1:-1:64j, -1:1:64j]
    dome = np.maximum(0, 1 - (x * x + y * y) / 0.64)
    normals = np.stack([x * (dome > 0), y * (dome > 0), np.ones_like(x)], -1)
    normals = 0.5 + 0.5 * normals / np.linalg.norm(normals, axis=-1, keepdims=True)
    texels = np.random.default_rng(3).integers(30, 240, (8, 16, 3), np.uint8)
    squares = Checkerboard(0.8, TEAL, transform=[[8, 0, 0], [0, 4, 0]])
    bands = Checkerboard(1, 0, transform=[[6, 6, 0], [0, 0, 0.25]])
    gold = Conductor(metal="gold", roughness=0.2)
    return {
        "diffuse": {"default": Diffuse(), "color": Diffuse(RED), "a texture": Diffuse(squares)},
        "conductor": {
            "Mirror": gpurt.Mirror(),
            "gold, roughness=0.2": gold,
            "copper, roughness=0.5": Conductor(metal="copper", roughness=0.5),
            "roughness=(0.15, 0.6)": Conductor(metal="aluminium", roughness=(0.15, 0.6)),
        },
        "glass": {
            "default": Glass(),
            "roughness=0.25": Glass(roughness=0.25),
            "absorption=(1.2, 0.1, 0.5)": Glass(absorption=(1.2, 0.1, 0.5)),
            "ThinGlass": ThinGlass(),
        },
        "plastic": {
            "smooth": Plastic(AMBER),
            "roughness=0.35": Plastic(AMBER, 0.35),
            "nonlinear=True": Plastic(AMBER, nonlinear=True),
        },
        "principled": {
            "roughness=0.3": Principled(RED, roughness=0.3),
            "metallic=1": Principled(RED, metallic=1),
            "metallic=1, clearcoat=1": Principled(RED, metallic=1, clearcoat=1),
            "transmission=1, solid=True": Principled((0.95, 0.6, 0.5), roughness=0.1, transmission=1, solid=True),
        },
        "phong": {
            "shininess=10": Phong(BLUE, 0.25, 10),
            "shininess=200": Phong(BLUE, 0.25, 200),
            "reflection=0.3": Phong(BLUE, reflection=0.3),
        },
        "emissive": {
            "Emissive": gpurt.Emissive((5, 3, 1)),
            "Unlit, with a texture": gpurt.Unlit(squares),
            "Plastic, with emission": Plastic(0.03, emission=tiled(dome, scale=(5, 2, 0.4))),
        },
        "blend": {
            "weight=0.5": Blend(Diffuse(BLUE), gold),
            "a texture for weight": Blend(Diffuse(BLUE), gold, bands),
        },
        "maps": {
            "normal_map": Plastic(TEAL, 0.25, normal_map=tiled(normals)),
            "bump_map": Plastic(TEAL, 0.25, bump_map=tiled(dome), bump_scale=0.07),
            "opacity=0.5": Plastic(TEAL, 0.25, opacity=0.5),
            "a texture for opacity": Plastic(TEAL, 0.25, opacity=bands),
        },
        "image": {
            "16 x 8 texels": Diffuse(ImageTexture(texels)),
            'filter="nearest"': Diffuse(ImageTexture(texels, filter="nearest")),
            "as roughness": Conductor(0.8, tiled(1 - (dome > 0) * 0.9, scale=0.6)),
        },
        "textures": {
            "Checkerboard": Diffuse(Checkerboard(repeat=6)),
            "VertexColors": (globe(64), Diffuse(gpurt.VertexColors())),
            "Product": Diffuse(gpurt.Product([ImageTexture(texels), Checkerboard(repeat=6)])),
        },
    }


if __name__ == "__main__":
    save_strips("materials", strips(), ball)

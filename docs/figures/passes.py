"""The picture of docs/guide/passes.md."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import gpurt

SIZE = (240, 180)


def still_life() -> gpurt.Scene:
    scene, pillar = gpurt.Scene(gpurt.Camera.look_at((2.5, 2.4, 6), (0, 0.7, 0), fov_y=34)), gpurt.Group("pillar")
    squares = np.where(np.indices((12, 12)).sum(axis=0) % 2, 0.3, 0.6).astype("f4")
    floor = gpurt.Diffuse(gpurt.ImageTexture(squares, filter="nearest"))
    scene.add(gpurt.Rectangle((-6, 0, 6), (12, 0, 0), (0, 0, -12)), floor, name="floor")
    scene.add(gpurt.Sphere((0.9, 0.7, 1), 0.7), gpurt.Diffuse((0.75, 0.15, 0.1)), name="ball")
    ring = gpurt.translate((-1, 0.9, 0.8)) @ gpurt.rotate((1, 0, 0), 90)
    scene.add(gpurt.Torus(major_radius=0.65, minor_radius=0.25), gpurt.Diffuse((0.8, 0.6, 0.1)), ring, "ring")
    pillar.add(gpurt.Box((-0.3, 0, -0.3), (0.3, 2, 0.3)), gpurt.Diffuse((0.15, 0.35, 0.7)))
    for x in (-3.2, -1.6, 0, 1.6):
        scene.add(pillar, transform=gpurt.translate((x, 0, -2)))
    scene.add(gpurt.SkyLight((0.45, 0.52, 0.65)))
    scene.add(gpurt.SunLight(direction=(1, -1.5, -1), irradiance=2.5))
    return scene


def save_sheet(name: str, pictures: dict[str, np.ndarray], columns: int) -> None:
    (width, height), rows = SIZE, len(pictures) // columns
    sheet = Image.new("RGB", (columns * (width + 4) - 4, rows * (height + 24)), "white")
    for index, (label, picture) in enumerate(pictures.items()):
        x, y = index % columns * (width + 4), index // columns * (height + 24)
        sheet.paste(Image.fromarray(picture), (x, y))
        ImageDraw.Draw(sheet).text((x + 2, y + height + 3), label, "black", font_size=14)
    sheet.save(Path(__file__).parent.parent / "images" / name, quality=82)


if __name__ == "__main__":
    names = "color albedo alpha variance depth position normal uv object_id instance_id material_id face_id".split()
    frame = gpurt.render(still_life(), size=SIZE, spp=32, max_bounces=3, passes=names)
    save_sheet("passes.jpg", {name: frame.preview(name) for name in names}, 4)

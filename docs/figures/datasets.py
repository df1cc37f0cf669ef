"""The picture of docs/guide/datasets.md: the first view of examples/dataset.py."""

import runpy
from pathlib import Path

import numpy as np
from passes import SIZE, save_sheet
from PIL import Image, ImageDraw

import gpurt

example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "dataset.py"))


def with_boxes(frame: gpurt.Frame) -> np.ndarray:
    picture = Image.fromarray(frame.picture())
    pen = ImageDraw.Draw(picture)
    for name, (left, top, right, bottom) in zip(frame.names["node_id"], frame.boxes().tolist(), strict=True):
        if name in example["CATEGORIES"]:
            pen.rectangle((left, top, right - 1, bottom - 1), outline="white")
            pen.text((left + 3, top + 1), name, "white", font_size=11)
    return np.asarray(picture)


if __name__ == "__main__":
    (scene, ball), first, second = example["make_scene"](), example["camera_at"](0), example["camera_at"](1)
    tracer = gpurt.Tracer(scene)
    frame, start = tracer.render(first, SIZE, 128, passes=["node_id", "depth"]), tracer.snapshot(first, SIZE)
    fisheye = gpurt.Camera.look_at((0, 1.5, 1.7), (0, 0.4, 0), projection="fisheye", fov_x=190)
    wide = tracer.render(fisheye, SIZE, 128)
    ball.transform = gpurt.translate((np.sin(0.3), 0, 0))
    tracer.update()
    frame.passes |= tracer.flow(start, second)
    pictures = {"boxes": with_boxes(frame)} | {name: frame.preview(name) for name in frame if name != "color"}
    save_sheet("datasets.jpg", pictures | {"a fisheye of 190 degrees": wide.picture()}, 3)

"""The cameras of a transforms.json, with the keys of NeRF's synthetic scenes, of Instant NGP and of nerfstudio."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import GpurtError, at
from ..formats.common.documents import parse
from ..formats.common.files import find_beside, read_text, reading
from ..images.writing import check_output
from ..scene import Camera
from ..scene.fields import (
    Array,
    boolean,
    choice,
    converted,
    floats,
    instance_of,
    number,
    numeric,
    optional,
    positive,
    text,
)
from ..scene.settings import image_size
from ..scene.transforms import affine
from .colmap_files import MODELS
from .common import Calibration, FilePath, Named, as_path, check_count, named_items, rigid_pose, write_json

_TERMS = ("k1", "k2", "k3", "k4", "p1", "p2")
"""In the order of nerfstudio's `distortion_params`."""
_model = choice(*(name for name, model in MODELS.items() if model.projection))


def _size_of_image(folder: Path, name: str) -> tuple[int, int]:
    """From its header. NeRF's synthetic scenes leave the suffix off their names."""
    from PIL import Image

    for found in filter(None, (find_beside(folder, name + suffix) for suffix in ("", ".png", ".jpg"))):
        try:
            with Image.open(found, formats=("PNG", "JPEG", "WEBP", "TIFF", "BMP")) as image:
                return image.size
        except (OSError, ValueError, Image.DecompressionBombError):
            raise GpurtError(f"it has no w and h, and {found} cannot be read; pass size=(width, height)") from None
    raise GpurtError("it has no w and h, and its image is not there to measure; pass size=(width, height)")


def _size(keys: Mapping[str, Any], folder: Path, fallback: tuple[int, int] | None) -> tuple[int, int]:
    if "w" not in keys and "h" not in keys:
        return fallback or _size_of_image(folder, keys["file_path"])
    sides = [converted(name, positive, keys.get(name)) for name in ("w", "h")]
    return converted("(w, h)", image_size, [int(side) if side.is_integer() else side for side in sides])


def _focal_length(keys: Mapping[str, Any], axis: str, side: int) -> float | None:
    if f"fl_{axis}" in keys:
        return converted(f"fl_{axis}", positive, keys[f"fl_{axis}"])
    if (name := f"camera_angle_{axis}") not in keys:
        return None
    return 0.5 * side / math.tan(0.5 * converted(f"{name}, in radians,", number(1e-15, 3.14), keys[name]))


def _distortion(keys: Mapping[str, Any], model: str) -> tuple[float, ...]:
    given = {name: converted(name, number(), keys.get(name, 0.0)) for name in (*_TERMS, "k5", "k6")}
    if "distortion_params" in keys:
        listed = converted("distortion_params", floats(6), keys["distortion_params"])
        given |= zip(_TERMS, listed.tolist(), strict=True)
    names = ["k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"][: 8 if model == "FULL_OPENCV" else 5]
    names = list(_TERMS[:4]) if MODELS[model].projection == "fisheye" else names
    # nerfstudio's k4 multiplies r^8, where OpenCV's is in a denominator, so it is not passed on as if it were that.
    for name in (name for name, value in given.items() if value and name not in names):
        raise GpurtError(f"{name} is {given[name]:g}, but the camera_model {model} has only {', '.join(names)}")
    return tuple(given[name] for name in names)


def _calibration(keys: Mapping[str, Any], size: tuple[int, int]) -> Calibration:
    is_fisheye = converted("is_fisheye", boolean, keys.get("is_fisheye", False))
    model = converted("camera_model", _model, keys.get("camera_model", "OPENCV_FISHEYE" if is_fisheye else "OPENCV"))
    projection = MODELS[model].projection or ""
    if is_fisheye and projection != "fisheye":
        raise GpurtError(f"is_fisheye is true, but the camera_model is {model}; remove one")
    if projection == "panoramic":
        return Calibration(projection, size)
    across, down = _focal_length(keys, "x", size[0]), _focal_length(keys, "y", size[1])
    if (either := across or down) is None:
        raise GpurtError("it has no focal length; give fl_x or camera_angle_x, in the frame or at the top of the file")
    cx, cy = (converted(key, number(), keys.get(key, side / 2)) for key, side in zip(("cx", "cy"), size, strict=True))
    return Calibration(projection, size, across or either, down or either, cx, cy, _distortion(keys, model))


def _pose(value: Any) -> Array:
    matrix = numeric(value, "4 rows of 4 numbers")
    return affine(np.vstack([matrix, [0.0, 0.0, 0.0, 1.0]]) if matrix.shape == (3, 4) else matrix)


def _given(table: Mapping[str, Any]) -> dict[str, Any]:
    """Some converters write null for what they do not know."""
    return {key: value for key, value in table.items() if value is not None}


def read_nerf(path: FilePath, size: tuple[int, int] | None = None) -> dict[str, Camera]:
    """The camera of each frame of a transforms.json, by its `file_path`, in the file's order.

    `size` is for a file without `w` and `h`. If it is None too, the images are measured.
    """
    source, fallback = as_path("path", path), converted("size", optional(image_size), size)
    with reading(source):
        content = read_text(source)
        with at(source):
            try:
                document = parse(content, is_json=True)
            except RecursionError:
                raise GpurtError("its lists or tables nest too deeply") from None
            if not isinstance(document, dict) or not isinstance(document.get("frames"), list):
                raise GpurtError("this is not a NeRF transforms file, as it has no list named frames")
            check_count(len(document["frames"]), "frames")
    shared, cameras = _given(document), dict[str, Camera]()
    for index, frame in enumerate(document["frames"]):
        with at(f"{source}: frames[{index}]"):
            own = _given(converted("a frame", instance_of(dict, "a table of keys"), frame))
            for key in (key for key in ("file_path", "transform_matrix") if key not in own):
                raise GpurtError(f"it has no {key}")
            if (name := converted("file_path", text, own["file_path"])) in cameras:
                raise GpurtError(f"an earlier frame has the file_path {name!r:.100} too")
            keys = ChainMap(own, shared)
            lens = _calibration(keys, _size(keys, source.parent, fallback))
            cameras[name] = lens.camera(converted("transform_matrix", _pose, own["transform_matrix"]), "opengl")
    return cameras


def _keys_of(lens: Calibration) -> dict[str, Any]:
    width, height = lens.size
    if lens.projection == "panoramic":
        lens = lens._replace(fx=width / 2, fy=height, cx=width / 2, cy=height / 2)
    keys: dict[str, Any] = {"w": width, "h": height, "fl_x": lens.fx, "fl_y": lens.fy, "cx": lens.cx, "cy": lens.cy}
    if lens.projection == "panoramic":
        return {"camera_model": "EQUIRECTANGULAR", **keys}
    if lens.projection == "fisheye":
        terms = dict(zip(_TERMS[:4], lens.terms(4), strict=True))
        return {"camera_model": "OPENCV_FISHEYE", "is_fisheye": True, **keys, **terms}
    if any(lens.distortion[5:]):
        raise GpurtError("this format has no k4, k5 or k6 of OpenCV's rational model; write_colmap holds them")
    keys["camera_angle_x"] = 2.0 * math.atan(0.5 * width / lens.fx)
    return {"camera_model": "OPENCV", **keys, **dict(zip(("k1", "k2", "p1", "p2", "k3"), lens.terms(5), strict=True))}


def write_nerf(path: FilePath, cameras: Named[Camera], size: tuple[int, int] | None = None) -> Path:
    """Writes a transforms.json, and returns its path. Intrinsics go at its top if all frames share them.

    `cameras` has each image's `file_path` and camera. `size` is that of the images, where it is not each camera's own.
    """
    target, frames, lenses = check_output(path, [".json"]), [], []
    for name, camera in named_items("cameras", cameras, Camera):
        with at(repr(name)):
            lenses.append(_keys_of(Calibration.of(camera, size)))
            frames.append({"file_path": name, "transform_matrix": rigid_pose(camera, "opengl").tolist()})
    if lenses and all(lens == lenses[0] for lens in lenses):
        return write_json(target, {**lenses[0], "frames": frames}, indent=2)
    # nerfstudio looks for the model only at the top.
    models = {lens["camera_model"] for lens in lenses}
    top = {"camera_model": models.pop()} if len(models) == 1 else {}
    return write_json(target, top | {"frames": [a | b for a, b in zip(frames, lenses, strict=True)]}, indent=2)

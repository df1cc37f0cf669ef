"""The cameras of a COLMAP sparse model. `colmap_files.py` has the syntax of its files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..errors import GpurtError, at
from ..formats.common.files import read_bytes, read_text, reading
from ..images.writing import check_output, write_whole
from ..scene import Camera
from ..scene.fields import Array, boolean, converted
from ..scene.settings import image_size
from . import colmap_files as files
from .colmap_files import MODELS, CameraRow, ImageRow
from .common import Calibration, FilePath, Named, as_path, named_items, rigid_pose

_RADIAL_TANGENTIAL, _FISHEYE = "k1 k2 p1 p2 k3 k4 k5 k6".split(), "k1 k2 k3 k4".split()


def _calibration(row: CameraRow) -> Calibration:
    model, size = MODELS[row.model], converted("its size", image_size, row.size)
    if model.projection is None:
        raise GpurtError(f"the model {row.model} is not supported; COLMAP's image_undistorter converts it to PINHOLE")
    if model.projection == "panoramic":
        return Calibration("panoramic", size)
    given = dict(zip(model.parameters.split(), row.parameters, strict=True))
    names = _FISHEYE if model.projection == "fisheye" else _RADIAL_TANGENTIAL[: 8 if "k6" in given else 4]
    fx, fy = (given[name if name in given else "f"] for name in ("fx", "fy"))
    terms = tuple(given.get(name, 0.0) for name in names)
    return Calibration(model.projection, size, fx, fy, given["cx"], given["cy"], terms)


def _camera_row(place: int, lens: Calibration) -> CameraRow:
    """The simplest of PINHOLE, OPENCV and FULL_OPENCV that holds a perspective camera."""
    if lens.projection == "panoramic":
        return CameraRow(place, "EQUIRECTANGULAR", lens.size, lens.size)
    model = "FULL_OPENCV" if any(lens.distortion[4:]) else "OPENCV" if lens.distortion else "PINHOLE"
    model = "OPENCV_FISHEYE" if lens.projection == "fisheye" else model
    terms = lens.terms(len(MODELS[model].parameters.split()) - 4)
    return CameraRow(place, model, lens.size, (lens.fx, lens.fy, lens.cx, lens.cy, *terms))


def _world_from_camera(pose: tuple[float, ...]) -> Array:
    """From the unit quaternion (w, x, y, z) and the translation that take the world to the camera."""
    quaternion = np.array(pose[:4])
    if not abs((length := float(np.hypot.reduce(quaternion))) - 1.0) < 0.01:
        raise GpurtError(f"its quaternion has a length of {length:g}, not 1")
    w, x, y, z = quaternion / length
    cross = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
    matrix = np.eye(4)
    matrix[:3, :3] += 2.0 * (cross @ cross - w * cross)
    with np.errstate(all="ignore"):
        matrix[:3, 3] = -matrix[:3, :3] @ pose[4:]
    return matrix


def _pose_numbers(camera: Camera) -> tuple[float, ...]:
    """The nearest rotation's quaternion is the leading eigenvector of a 4 x 4 matrix, which is stable at any angle."""
    pose = rigid_pose(camera, "opencv")
    turn = pose[:3, :3].T
    form = np.empty((4, 4))
    form[0, 0], form[1:, 1:] = np.trace(turn), turn + turn.T - np.trace(turn) * np.eye(3)
    form[0, 1:] = form[1:, 0] = turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]
    quaternion = np.linalg.eigh(form)[1][:, -1]
    quaternion = (quaternion * (-1.0 if quaternion[0] < 0.0 else 1.0) + 0.0).tolist()
    translation = 0.0 - pose[:3, 3] @ _world_from_camera((*quaternion, 0.0, 0.0, 0.0))[:3, :3]
    return (*quaternion, *translation.tolist())


def _model_files(given: Path) -> tuple[Path, Path]:
    """Binary files come first, as they do for COLMAP, unless a text file was named."""
    with at(given):
        try:
            if is_file := given.is_file():
                places = [(given.parent, given.suffix)] if given.stem in ("cameras", "images", "points3D") else []
            else:
                folders = (given, given / "0", given / "sparse", given / "sparse" / "0")
                places = [(folder, suffix) for folder in folders for suffix in (".bin", ".txt")]
            for folder, suffix in places:
                if (folder / f"cameras{suffix}").is_file() and (folder / f"images{suffix}").is_file():
                    return folder / f"cameras{suffix}", folder / f"images{suffix}"
            if not is_file and not given.is_dir():
                raise GpurtError("there is no such folder; check its name")
        except OSError as error:
            raise GpurtError(f"cannot read this folder ({error.strerror})") from error
        raise GpurtError("found no COLMAP model; name a folder with cameras.bin and images.bin, or both as .txt")


def read_colmap(folder: FilePath) -> dict[str, Camera]:
    """The camera of each image of a sparse model, by the image's name, in the order of the images' ids.

    `folder` holds the model as text or binary files, or holds it in `sparse/0`. Its points are not read.
    """
    camera_file, image_file = _model_files(as_path("folder", folder))
    is_binary = camera_file.suffix == ".bin"
    with reading(camera_file):
        content = read_bytes(camera_file) if is_binary else read_text(camera_file)
        with at(camera_file):
            rows = files.by_id(files.read_cameras(content), "camera")
    with reading(image_file):
        content = read_bytes(image_file) if is_binary else read_text(image_file)
        with at(image_file):
            images = files.by_id(files.read_images(content, image_file), "image")
    lenses: dict[int, Calibration] = {}
    cameras: dict[str, Camera] = {}
    for _, image in sorted(images.items()):
        place = f"{image_file}: image {image.id}, {image.name!r:.100}"
        if image.camera not in rows:
            raise GpurtError(f"{place}: there is no camera {image.camera} in {camera_file.name}")
        if image.name in cameras:
            raise GpurtError(f"{place}: an earlier image has this name too")
        if image.camera not in lenses:
            with at(f"{camera_file}: camera {image.camera}"):
                lenses[image.camera] = _calibration(rows[image.camera])
                lenses[image.camera].camera(None, "opencv")  # So that its faults are blamed on its own file.
        with at(place):
            cameras[image.name] = lenses[image.camera].camera(_world_from_camera(image.pose), "opencv")
    return cameras


def _check_replaceable(folder: Path, suffix: str) -> None:
    """COLMAP would read another model's leftovers in place of the new files, and its points would be lost."""
    others = [f"{stem}{suffix}" for stem in ("rigs", "frames")] + ["cameras.bin"] * (suffix == ".txt")
    if (points := folder / f"points3D{suffix}").is_file() and files.has_points(points):
        others.insert(0, points.name)
    for name in (name for name in others if (folder / name).exists()):
        raise GpurtError(f"{folder}: it holds {name} of another model; write to another folder, or remove that model")


def write_colmap(
    folder: FilePath, cameras: Named[Camera], size: tuple[int, int] | None = None, *, binary: bool = False
) -> list[Path]:
    """Writes a sparse model with no points, and returns its three files. Images with equal intrinsics share a camera.

    `cameras` has each image's name and camera. `size` is that of the images, where it is not each camera's own.
    """
    target, binary = as_path("folder", folder), converted("binary", boolean, binary)
    ids: dict[Calibration, int] = {}
    images = []
    for number, (name, camera) in enumerate(named_items("cameras", cameras, Camera), 1):
        with at(repr(name)):
            if not binary and " " in name:
                raise GpurtError("COLMAP ends a name in a text file at its first space; rename it, or pass binary=True")
            lens = ids.setdefault(Calibration.of(camera, size), len(ids) + 1)
            images.append(ImageRow(number, _pose_numbers(camera), lens, name))
    suffix = ".bin" if binary else ".txt"
    try:
        target.mkdir(parents=True, exist_ok=True)
        _check_replaceable(target, suffix)
    except OSError as error:
        raise GpurtError(f"{target}: cannot write to this folder ({error.strerror}); choose another") from error
    rows = [_camera_row(number, lens) for lens, number in ids.items()]
    contents = (files.binary_files if binary else files.text_files)(rows, images)
    paths = {check_output(target / f"{stem}{suffix}", [suffix]): content for stem, content in contents.items()}
    return [_write(path, content) for path, content in paths.items()]


def _write(path: Path, content: bytes) -> Path:
    return write_whole(path, lambda temporary: temporary.write_bytes(content))

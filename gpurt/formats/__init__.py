"""Reading scenes and models. Each reader is a module with `read(path) -> Scene`, imported when it is needed."""

from __future__ import annotations

import importlib
import os
from pathlib import Path

from .. import scenes
from ..errors import GpurtError, strictly
from ..scene import Scene
from ..scene.fields import boolean, converted, instance_of, number, optional, suggestion
from .common.clouds import skipping_points_and_curves
from .common.files import format_suffix, reading, scene_name
from .common.origin import record_origin

READERS = {
    ".glb": "gltf",
    ".gltf": "gltf",
    ".json": "scene_file",
    ".nff": "nff",
    ".obj": "obj",
    ".off": "off",
    ".pbrt": "pbrt",
    ".ply": "ply",
    ".pts": "xyz",
    ".stl": "stl",
    ".toml": "scene_file",
    ".xml": "mitsuba",
    ".xyz": "xyz",
    ".xyzn": "xyz",
    ".xyzrgb": "xyz",
}
_MODEL_READERS = ("gltf", "obj", "off", "ply", "stl", "xyz")


def load(
    source: str | os.PathLike[str], *, strict: bool = False, time: float | None = None, points_and_curves: bool = True
) -> Scene:
    """A file in any format that gpurt reads, or a bundled scene by name, such as "cornell".

    What a reader skips or approximates is a `SceneWarning`, or with `strict` an error. `time` poses an
    animated glTF file, in seconds. Without `points_and_curves`, those of OBJ, glTF, Mitsuba and pbrt are skipped.
    """
    path = Path(converted("the scene", instance_of(str | os.PathLike, "a path or a bundled scene's name"), source))
    is_skipping = not converted("points_and_curves", boolean, points_and_curves)
    with strictly(converted("strict", boolean, strict)), skipping_points_and_curves(is_skipping):
        if not os.path.isfile(path) and str(source) in scenes.bundled():  # noqa: PTH113 (It never raises.)
            return read_file(scenes.bundled()[str(source)])
        if not path.suffix and not os.path.exists(path):  # noqa: PTH110
            raise GpurtError(f"{source}: there is no such file or bundled scene{suggestion(source, scenes.bundled())}")
        return read_file(path, converted("time", optional(number()), time))


def read_file(path: Path, time: float | None = None) -> Scene:
    with reading(path):
        suffix = format_suffix(path)
        if suffix not in READERS:
            raise GpurtError(
                f"{path}: gpurt does not read this kind of file; it reads {', '.join(READERS)}, gzipped or not"
            )
        if not path.stat().st_size:
            raise GpurtError(f"{path}: this file is empty; export or fetch it again")
        if time is not None and READERS[suffix] != "gltf":
            raise GpurtError(f"{path}: only glTF files have a time")
        reader = importlib.import_module(f".{READERS[suffix]}", __name__)
        scene: Scene = reader.read(path) if time is None else reader.read(path, time)
        scene.name = scene.name or scene_name(path)
        if READERS[suffix] in _MODEL_READERS:
            record_origin(scene, suffix)
        return scene

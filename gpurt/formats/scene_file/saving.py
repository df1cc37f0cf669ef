"""Saving a scene whole, or not at all."""

from __future__ import annotations

import os
from pathlib import Path

from ...atomic import remove_leftovers, replacing
from ...errors import GpurtError, at
from ...images.writing import check_output
from ...scene import Scene
from .. import read_file
from .reader import NAMED
from .side_files import SideFiles
from .text import as_json, as_toml
from .writer import Writer

SUFFIXES = (".toml", ".json")


def _check_opens(draft: Path) -> None:
    """A scene that was built in code may exceed the limits for files. It must not replace one that opens."""
    try:
        read_file(draft)
    except GpurtError as error:
        cause = str(error).removeprefix(f"{draft}: ")
        if "keys and values" in cause:
            remedy = "save it as .json, or " * (draft.suffix.lower() == ".toml") + "join small shapes into meshes"
            cause = f"{cause.partition(';')[0]}; {remedy}"
        raise GpurtError(f"this scene is not saved, since it would not open again: {cause}") from None


def write(scene: Scene, path: str | os.PathLike[str]) -> Path:
    target = check_output(path, SUFFIXES)
    files = SideFiles(Path(os.path.realpath(target)))
    try:
        with at(target):
            document = Writer(scene, files).document()
            text = as_json(document) if target.suffix.lower() == ".json" else as_toml(document, (*NAMED, "groups"))
            with replacing(target) as draft:
                draft.write_bytes(text.encode())
                _check_opens(draft)
    except OSError as error:
        raise GpurtError(f"{target}: cannot write this scene or its folder ({error.strerror or error})") from error
    except RecursionError:
        raise GpurtError(f"{target}: this scene's objects hold each other too deeply to be saved") from None
    finally:
        files.prune()
        remove_leftovers(target)
    return target

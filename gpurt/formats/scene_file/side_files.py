"""The folder of arrays and images beside a saved scene file.

Its files are named by their content, so a new save never changes a file that the last one needs. Replacing the scene
file is then the one step that switches from the old save to the new.
"""

from __future__ import annotations

import filecmp
import hashlib
import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ...atomic import replacing, temporary_for
from ..common.files import decode_text
from .text import toml_string

_OURS = re.compile(r"\b(?:arrays|image)-[0-9a-f]{16}\.(?:npz|png)\b")
_UNSAFE = re.compile(r'^\s|[\\":%\x00-\x1f\ud800-\udfff]')
"""What the reader would take for something else in a path."""


def _mentioned(scene_file: Path, folder: str | None = None) -> set[str]:
    """The side files that it names, or only those in one folder."""
    spellings = (re.escape(quote(f"{folder}/")[1:-1]) for quote in (toml_string, json.dumps)) if folder else ()
    return set(re.findall(f"(?:{'|'.join(spellings)})({_OURS.pattern})", decode_text(scene_file.read_bytes())))


def _may_be_scene(path: Path) -> bool:
    """By its start alone, since a folder may hold gigabytes of other JSON."""
    with path.open("rb") as stream:
        return re.search(r"version|\.files/", decode_text(stream.read(4096))) is not None


class SideFiles:
    def __init__(self, scene_file: Path) -> None:
        self._scene_file = scene_file
        self._folder = scene_file.with_name(_UNSAFE.sub(lambda odd: f"%{ord(odd[0]):02x}", scene_file.name) + ".files")

    def put(self, stem: str, suffix: str, write: Callable[[Path], object]) -> str:
        """Has `write` fill a file, and returns its path from the scene file."""
        self._folder.mkdir(exist_ok=True)
        with temporary_for(self._folder / f"{stem}{suffix}") as draft:
            write(draft)
            with draft.open("rb") as stream:
                digest = hashlib.file_digest(stream, "sha256")
            while (path := self._folder / f"{stem}-{digest.hexdigest()[:16]}{suffix}").exists():
                if filecmp.cmp(draft, path, shallow=False):
                    break
                digest.update(b"\0")  # Someone has edited the file of that name.
            else:
                with replacing(path) as temporary:
                    draft.replace(temporary)
        return f"{self._folder.name}/{path.name}"

    def prune(self) -> None:
        """Deletes what no scene file needs: the earlier save's files after a success, and this one's after a failure.

        A copy of the scene file beside it still names this folder, so those are read too. If any cannot be, all stays.
        """
        with suppress(OSError):
            unused = {path.name for path in self._folder.iterdir() if _OURS.fullmatch(path.name)}
            if self._scene_file.exists():
                unused -= _mentioned(self._scene_file)
            for path in self._scene_file.parent.iterdir() if unused else ():
                if path.suffix.lower() in (".toml", ".json") and path.is_file() and _may_be_scene(path):
                    unused -= _mentioned(path, self._folder.name)
            # The hidden ones are the drafts of a process that was killed.
            for name in unused | {path.name for path in self._folder.glob(".gpurt-*")}:
                (self._folder / name).unlink()
            self._folder.rmdir()

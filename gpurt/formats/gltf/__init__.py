"""glTF 2.0, as JSON or as GLB."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import GpurtError, at
from ...scene import Scene
from ...scene.fields import text
from ..common import files
from .assembly import assemble
from .document import Document

EXTENSIONS = frozenset(
    {
        "EXT_mesh_gpu_instancing",
        "EXT_texture_webp",
        "KHR_draco_mesh_compression",
        "KHR_lights_punctual",
        "KHR_materials_clearcoat",
        "KHR_materials_emissive_strength",
        "KHR_materials_ior",
        "KHR_materials_pbrSpecularGlossiness",
        "KHR_materials_specular",
        "KHR_materials_transmission",
        "KHR_materials_unlit",
        "KHR_materials_volume",
        "KHR_mesh_quantization",
        "KHR_node_visibility",
        "KHR_texture_transform",
        "KHR_xmp_json_ld",  # Metadata, which changes no picture.
    }
)
_OF_LOOKS = re.compile(r"^'(?:KHR|EXT|MSFT|ADOBE)_(?:materials|texture|lights)_")
"""The quoted names of extensions without which a model keeps its shape."""


def _check_version(document: Document) -> None:
    if "asset" not in document.root:
        raise GpurtError("this JSON has no `asset`, so it is not glTF")
    asset = document.root.child("asset")
    version = asset.get("version", str)
    needed = asset.get("minVersion", str, "2.0") if version.partition(".")[0] == "2" else version
    if needed != "2.0":
        raise GpurtError(f"this file needs version {needed[:20]!r} of glTF, and gpurt reads 2.0; export it as that")


def _check_extensions(document: Document) -> None:
    def unknown(key: str) -> list[str]:
        return [repr(name[:80]) for name in dict.fromkeys(document.root.items(key, text)) if name not in EXTENSIONS]

    if required := ", ".join([name for name in unknown("extensionsRequired") if not _OF_LOOKS.search(name)][:8]):
        raise GpurtError(f"this file requires {required}, which gpurt does not read; export it without")
    holders = (entry for kind in ("materials", "nodes", "textures") for entry in document.all(kind))
    found = (name for entry in holders if isinstance(held := entry.values.get("extensions"), dict) for name in held)
    unlisted = [repr(name[:80]) for name in dict.fromkeys(found) if name not in EXTENSIONS]
    for name in unknown("extensionsUsed") + unknown("extensionsRequired") + unlisted:
        document.remark("extensionsUsed", f"gpurt does not read {name}, which is ignored")


def read(path: Path, time: float | None = None) -> Scene:
    """The file's default scene: at rest, or as its animations pose it after `time` seconds."""
    content = files.read_bytes(path)
    with at(path), np.errstate(all="ignore"):  # What overflows is refused where it enters the scene.
        document = Document(path, content)
        _check_version(document)
        _check_extensions(document)
        scene = assemble(document, time)
    document.report()
    return scene

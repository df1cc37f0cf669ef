"""What a render's samples depend on, in a form that can be kept and compared.

Checkpoints outlive releases, so none of this may change: not the encoding, and not a class's name, a field's name or a
field's default. A field that has its default is left out, which is what lets later releases add fields.
"""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Array
from ..errors import GpurtError
from ..scene import Camera, Group, Node, Scene, Settings
from ..scene.device_fields import host_value
from ..scene.fields import Checked, Field
from ..scene.graph import groups_under
from ..tables import SceneTables
from ..tables.device_meshes import read_changes
from ..tables.inventory import with_parts
from .film import has_grid

_WITHOUT_EFFECT = ("spp", "exposure", "tonemap", "auto_guiding")
"""The settings that change no sample, and one that changes only its noise, which `checkpoint.made_with` keeps."""
_BITS = 40


class Contents(NamedTuple):
    """What tables were built from."""

    scene: Scene
    only: Collection[int] | None
    default_lights: Sequence[Node]
    accel: str

    @classmethod
    def of(cls, tables: SceneTables) -> Contents:
        groups = list(groups_under(tables.scene))
        items: list[Group | Checked] = [*groups, *with_parts(node for group in groups for node in group.nodes)]
        if any(item.revision > tables.revision for item in items) or read_changes(tables.inventory.mirrors, ()) != {}:
            raise GpurtError("the scene has changed since this tracer took it in; call update first")
        return cls(tables.scene, tables.only, tables.shining_extra_lights, tables.accel)


def _rounded(array: Array) -> Array:
    """Rounds to `_BITS` bits of each column's largest value.

    Sines and matrix products differ in the last bit between machines, which would change the hash.
    """
    exponent = np.frexp(np.abs(array).max(axis=0) if array.ndim else array)[1] - _BITS
    rounded: Array = np.ldexp(np.rint(np.ldexp(array, -exponent)), exponent) + 0.0
    return rounded


class _Digests:
    """Each object is hashed once, however often it is used."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}

    def text(self, value: Any) -> str:
        if isinstance(value, Checked | Group | np.ndarray):
            if id(value) not in self._known:
                self._known[id(value)] = value, self._digest(value)
            return self._known[id(value)][1]
        if isinstance(value, tuple | list):
            return "[" + ", ".join(map(self.text, value)) + "]"
        return f"{value + 0.0:.12g}" if isinstance(value, float) else json.dumps(value)

    def fields(self, item: Checked) -> Iterator[tuple[str, str]]:
        cls: type = type(item)
        defaults = _defaults(cls)
        for name in sorted(item.__dataclass_fields__.keys() - {"name"}):
            if (text := self.text(host_value(item, name))) != defaults.get(name):
                yield name, text

    def _digest(self, value: Checked | Group | Array) -> str:
        if isinstance(value, np.ndarray):
            array = _rounded(value) if value.dtype == np.float64 and 0 < value.size <= 16 else value
            array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
            digest = hashlib.sha256(f"{array.dtype.str} {array.shape}".encode())
            digest.update(array.reshape(-1).view(np.uint8).data)
            return digest.hexdigest()
        if isinstance(value, Group):
            words = ["Group", *map(self.text, value.nodes)]
        else:
            words = [type(value).__name__, *(f"{name}={text}" for name, text in self.fields(value))]
        return hashlib.sha256("\n".join(words).encode()).hexdigest()


@functools.cache
def _defaults(cls: type) -> dict[str, str]:
    fields = {
        name: field for base in cls.__mro__[::-1] for name, field in vars(base).items() if isinstance(field, Field)
    }
    return {name: _Digests().text(field.convert(field.default)) for name, field in fields.items() if hasattr(cls, name)}


def identity(contents: Contents, camera: Camera, is_staged: bool, settings: Settings, seed: int) -> dict[str, Any]:
    """Plain data for JSON. `is_staged` says that gpurt chose the camera.

    A camera and lights that gpurt chose were found with rays, so backends differ in their last digits. They are kept
    as numbers, to be compared with a tolerance.
    """
    digests = _Digests()
    chosen = {name: text for name, text in digests.fields(settings) if name not in _WITHOUT_EFFECT}
    if has_grid(settings):
        chosen["spp"] = str(settings.spp)
    staged: list[Any] = [camera.position, camera.axes, camera.fov] if is_staged else []
    for node in contents.default_lights:
        staged += [getattr(node.content, name) for name in ("position", "intensity") if hasattr(node.content, name)]
        if hasattr(node.content, "image"):
            turn = np.radians(getattr(node.content, "rotation", 0.0))
            staged += [node.content.image.mean(), (np.cos(turn), np.sin(turn))]
    return {
        "scene": digests.text(contents.scene),
        "objects": None if contents.only is None else digests.text(np.array(sorted(contents.only), np.int64)),
        "camera": None if is_staged else digests.text(camera),
        "settings": chosen | {"size": digests.text(settings.size), "seed": str(seed)},
        "staged": [np.ravel(numbers).tolist() for numbers in staged],
    }


def difference(kept: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """How the render that was `kept` differs, in words that follow "this checkpoint is from", or None."""
    if kept["scene"] != wanted["scene"]:
        return "another scene, or this one before it was changed"
    if kept["objects"] != wanted["objects"]:
        return "another choice of objects"
    for name in sorted(kept["settings"].keys() | wanted["settings"].keys()):
        then, now = (one["settings"].get(name) or _defaults(Settings).get(name, "unset") for one in (kept, wanted))
        if then != now:
            return f"a render whose {name:.40} was {then:.40}, not {now}"
    if kept["camera"] != wanted["camera"]:
        return "another camera"
    if list(map(len, kept["staged"])) != list(map(len, wanted["staged"])) or not all(
        np.abs(np.subtract(then, now)).max() <= 1e-4 * np.abs(now).max()
        for then, now in zip(kept["staged"], wanted["staged"], strict=True)
    ):
        return "another automatic camera or other default lights"
    return None

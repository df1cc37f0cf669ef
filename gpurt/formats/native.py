"""gpurt's own scene file: TOML, or JSON of the same shape. A table's keys are the fields of the class that it makes."""

from __future__ import annotations

import dataclasses
import json
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import GpurtError, at
from ..scene import Camera, Group, Light, Material, Scene, Settings, Shape, Texture, look_at, rotate, scale, translate
from ..scene.fields import Array, Checked, boolean, converted, instance_of, suggestion, text
from ..scene.graph import groups_under
from ..scene.transforms import affine
from . import read_file
from .files import read_text

VERSION = 1
_SECTIONS = (
    "version",
    "camera",
    "settings",
    "default_lighting",
    "textures",
    "materials",
    "shapes",
    "groups",
    "objects",
    "lights",
)
_LOOK_AT = ("eye", "target", "up", "fov_y", "fov_x")
_NAMED = {"textures": Texture, "materials": Material, "shapes": Shape}
_STEPS = ("translate", "rotate", "scale", "look_at", "matrix")
_MAX_DEPTH = 64


def read(path: Path) -> Scene:
    source = read_text(path)
    with at(path):
        try:
            document = json.loads(source) if path.suffix.lower() == ".json" else tomllib.loads(source)
        except (ValueError, RecursionError) as error:
            raise GpurtError(f"this is not valid {path.suffix[1:].upper()}: {error}") from error
        return _Reader(_table(document), path.parent).scene()


def _table(value: Any) -> dict[str, Any]:
    return dict(converted("this", instance_of(dict, "a table"), value))


def _check_keys(table: dict[str, Any], known: Collection[str], required: Collection[str] = ()) -> None:
    for key in table:
        if key not in known:
            raise GpurtError(f"unknown key {key!r}{suggestion(key, known)}")
    for key in required:
        if key not in table:
            raise GpurtError(f"the key {key!r} is missing")


def _step(step: Any) -> Array:
    step = _table(step)
    _check_keys(step, _STEPS)
    matrix = np.eye(4)
    for name, value in step.items():
        if name == "rotate":
            if not isinstance(value, list) or len(value) != 4:
                raise GpurtError("rotate must be [x, y, z, degrees]")
            matrix = rotate(value[:3], value[3]) @ matrix
        elif name == "look_at":
            _check_keys(_table(value), _LOOK_AT[:3], _LOOK_AT[:2])
            matrix = look_at(**value) @ matrix
        else:
            matrix = (
                converted(name, affine, value)
                if name == "matrix"
                else {"translate": translate, "scale": scale}[name](value)
            ) @ matrix
    return matrix


def _transform(value: Any) -> Any:
    """A matrix as it stands, or steps that apply in the order written."""
    steps = [value] if isinstance(value, dict) else value
    if not isinstance(steps, list) or not all(isinstance(step, dict) for step in steps):
        return value
    matrix = np.eye(4)
    with at("transform"):
        for step in steps:
            matrix = _step(step) @ matrix
    return matrix


class _Reader:
    def __init__(self, document: dict[str, Any], folder: Path) -> None:
        version = document.get("version")
        if version != VERSION or isinstance(version, bool):
            found = "has no version" if version is None else f"has version {version!r}"
            raise GpurtError(f"this gpurt reads scene files that start with version = {VERSION}, and this one {found}")
        _check_keys(document, _SECTIONS)
        self.document, self.folder = document, folder
        self._made: dict[tuple[str, str], Any] = {}
        self._files: dict[tuple[Path, bool], Group] = {}
        self._depth = 0

    def scene(self) -> Scene:
        scene = Scene(
            default_lighting=converted("default_lighting", boolean, self.document.get("default_lighting", False))
        )
        if "camera" in self.document:
            with at("camera"):
                scene.camera = self._camera(_table(self.document["camera"]))
        with at("settings"):
            scene.settings = self._construct(Settings, _table(self.document.get("settings", {})))
        for section in (*_NAMED, "groups"):
            for name in self._section(section):
                self._named(section, name)
        self._fill(scene, self.document)
        return scene

    def _section(self, name: str) -> dict[str, Any]:
        with at(name):
            return _table(self.document.get(name, {}))

    def _camera(self, table: dict[str, Any]) -> Camera:
        _check_keys(table, [*_LOOK_AT, *Camera.__dataclass_fields__])
        if not table.keys() & set(_LOOK_AT):
            return Camera(**table | {"world_from_camera": _transform(table.get("world_from_camera"))})
        if "world_from_camera" in table:
            raise GpurtError("give world_from_camera with fov, or eye and target, but not both")
        _check_keys(table, table, _LOOK_AT[:2])
        return Camera.look_at(**table)

    def _named(self, section: str, name: str) -> Any:
        key, defined = (section, name), self._section(section)
        if name not in defined:
            raise GpurtError(f"there is no {name!r} under [{section}]{suggestion(name, defined)}")
        if key not in self._made:
            self._made[key] = None
            with at(f"{section}.{name}"):
                table = _table(defined[name])
                if section == "groups":
                    _check_keys(table, ("objects", "lights"))
                    self._made[key] = self._fill(Group(name), table)
                else:
                    self._made[key] = self._typed(
                        ({"name": name} if section == "materials" else {}) | table, _NAMED[section]
                    )
        if self._made[key] is None:
            raise GpurtError(f"{section}.{name} holds itself, which makes a cycle")
        return self._made[key]

    def _fill(self, group: Group, table: dict[str, Any]) -> Group:
        for section, family in (("objects", Shape), ("lights", Light)):
            entries = converted(
                section, instance_of(list, f"a list of tables, each under [[{section}]]"), table.get(section, [])
            )
            for index, entry in enumerate(entries):
                with at(f"{section}[{index}]"), self._deeper():
                    self._add(group, _table(entry), family)
        return group

    def _add(self, group: Group, entry: dict[str, Any], family: type) -> None:
        name, transform = entry.pop("name", None), _transform(entry.pop("transform", None))
        material = self._value("material", entry.pop("material", None))
        link = next((key for key in ("file", "group", "shape") if key in entry), None)
        if "type" in entry or link is None:
            content = self._typed(entry, family, ("name", "transform", "material"))
        else:
            _check_keys(entry, (link, "name", "transform", "material"))
            target = converted(link, text, entry[link])
            content = self._file(target, material is not None) if link == "file" else self._named(link + "s", target)
        group.add(content, material, transform, name)

    def _file(self, name: str, bare: bool) -> Group | Shape | Light:
        """With `bare`, without its own materials. A file of one plain shape is that shape."""
        key = self.folder / name.replace("\\", "/"), bare
        if key not in self._files:
            self._files[key] = read_file(key[0])
            for node in [node for group in groups_under(self._files[key]) for node in group.nodes] if bare else ():
                node.material = None
        nodes = self._files[key].nodes
        is_plain = len(nodes) == 1 and nodes[0].material is None and np.array_equal(nodes[0].transform, np.eye(4))
        return nodes[0].content if is_plain else self._files[key]

    def _typed(self, table: dict[str, Any], family: type, others: Collection[str] = ()) -> Any:
        known = {name: cls for name, cls in Checked.types.items() if issubclass(cls, family)}
        kind = table.pop("type", None)
        if kind is None:
            raise GpurtError(f"the key 'type' is missing{suggestion('', known)}")
        cls = (
            (known.get(kind) or known.get(f"{kind}_light") or known.get(f"{kind}_texture"))
            if isinstance(kind, str)
            else None
        )
        if cls is None:
            raise GpurtError(f"unknown type {kind!r}{suggestion(kind, known)}")
        return self._construct(cls, table, others)

    def _construct(self, cls: Any, table: dict[str, Any], others: Collection[str] = ()) -> Any:
        fields = dataclasses.fields(cls)
        required = [field.name for field in fields if field.default is dataclasses.MISSING]
        _check_keys(table, [*(field.name for field in fields), *others], required)
        return cls(**{key: self._value(key, value) for key, value in table.items()})

    def _value(self, key: str, value: Any) -> Any:
        """Make the objects that a value describes: `{type = ...}` in place, or `{texture = "name"}` and the like."""
        if key == "image" and isinstance(value, str):
            return self.folder / value.replace("\\", "/")
        if key == "material" and isinstance(value, str):
            return self._named("materials", value)
        if key == "transform":
            return _transform(value)
        with at(key), self._deeper():
            if isinstance(value, list) and any(isinstance(item, dict) for item in value):
                return [self._value(f"[{index}]", item) for index, item in enumerate(value)]
            if not isinstance(value, dict):
                return value
            if len(value) == 1 and (section := f"{next(iter(value))}s") in _NAMED:
                return self._named(section, converted("the name", text, next(iter(value.values()))))
            return self._typed(dict(value), Checked)

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        if self._depth == _MAX_DEPTH:
            raise GpurtError(f"tables nest more than {_MAX_DEPTH} deep")
        self._depth += 1
        yield
        self._depth -= 1

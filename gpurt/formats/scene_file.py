"""gpurt's own scene file: TOML, or JSON of the same shape. A table's keys are the fields of the class that it makes."""

from __future__ import annotations

import dataclasses
import difflib
import reprlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..errors import GpurtError, at, warn
from ..images import read_image
from ..scene import Camera, Group, Light, Material, Scene, Settings, Shape, Texture, look_at, rotate, scale, translate
from ..scene.fields import Array, Checked, boolean, converted, instance_of, suggestion, text
from ..scene.transforms import affine
from . import read_file
from .common.documents import MAX_DEPTH, parse
from .common.files import decode_text, find_beside, format_suffix, is_unicode, read_bytes
from .ies import load_ies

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
_TABLE = instance_of(dict, "a table")
_LINKS = ("file", "group", "shape")
_STEPS = ("translate", "rotate", "scale", "look_at", "matrix")
MAX_TEXTURE_PARTS, MAX_PARTS = 256, 100_000
"""Limits on the parts of one texture, and of one material or shape.

Each use of a name counts, since names can double the total at every level.
"""


@dataclasses.dataclass
class _Shared:
    """What a scene file and those that it places have read, so that no file is read twice."""

    models: dict[Path, Group] = dataclasses.field(default_factory=dict)
    images: dict[Path, Array] = dataclasses.field(default_factory=dict)
    profiles: dict[Path, Array] = dataclasses.field(default_factory=dict)
    bare: dict[Group, Group] = dataclasses.field(default_factory=dict)

    def without_materials(self, group: Group) -> Group:
        if group not in self.bare:
            self.bare[group] = Group(group.name)
            for node in group.nodes:
                content = self.without_materials(node.content) if isinstance(node.content, Group) else node.content
                self.bare[group].add(content, None, node.transform, node.name)
        return self.bare[group]


class _Missing(NamedTuple):
    """Stands for an image that is not there, and for the textures made of it."""

    name: str


_shared: ContextVar[_Shared | None] = ContextVar("shared", default=None)


def read(path: Path) -> Scene:
    content, shared = read_bytes(path), _shared.get() or _Shared()
    token = _shared.set(shared)
    try:
        with at(path):
            document = converted("the file", _TABLE, parse(decode_text(content), format_suffix(path) == ".json"))
            reader = _Reader(document, path.parent, shared)
            scene = reader.scene()
    except RecursionError:
        raise GpurtError(f"{path}: its lists, tables or files nest too deeply") from None
    finally:
        _shared.reset(token)
    if not is_unicode(content) and not repr(document).isascii():
        warn(f"{path}: this file is not UTF-8, so its names are read as Windows-1252; save it as UTF-8")
    for name in reader.missing:
        warn(f"{path}: the texture {name!r} cannot be found, so it is left out")
    return scene


def _table(value: Any) -> dict[str, Any]:
    return dict(converted("this", _TABLE, value))


def _path(section: str, name: str) -> str:
    return f"{section}.{name if name.isprintable() else repr(name)}"


def _check_keys(table: dict[str, Any], known: Collection[str], required: Collection[str] = ()) -> None:
    for key in table:
        if key not in known:
            raise GpurtError(f"unknown key {key!r}{suggestion(key, known)}")
    for key in required:
        if key not in table:
            raise GpurtError(f"the key {key!r} is missing")


def _check_spelling(table: dict[str, Any], absent: Collection[str]) -> None:
    """Raise if a key of `table` is nearly one that it lacks."""
    for wanted in absent:
        for key in difflib.get_close_matches(wanted, table, 1, 0.75):
            raise GpurtError(f"unknown key {key!r}; did you mean {wanted!r}?")


def _whole(value: Any) -> Any:
    """Turns 48.0 into 48, since programs that write JSON do not tell them apart.

    Fields that take floats accept either.
    """
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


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
    def __init__(self, document: dict[str, Any], folder: Path, shared: _Shared) -> None:
        version = document.get("version")
        if version != VERSION or isinstance(version, bool):
            found = "has no version" if version is None else f"has version {reprlib.repr(version)}"
            raise GpurtError(f"this gpurt reads scene files that start with version = {VERSION}, and this one {found}")
        _check_keys(document, _SECTIONS)
        self.document, self.folder, self.shared = document, folder, shared
        self.missing: dict[str, None] = {}
        self._made: dict[tuple[str, str], Any] = {}
        self._sizes: dict[Checked, int] = {}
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
        wanted = instance_of(dict, f"a table of names, each under [{name}.NAME]")
        section: dict[str, Any] = converted(name, wanted, self.document.get(name, {}))
        return section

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
            with at(_path(section, name)):
                table = _table(defined[name])
                if section == "groups":
                    _check_keys(table, ("objects", "lights"))
                    self._made[key] = self._fill(Group(name), table)
                else:
                    self._made[key] = self._typed(
                        ({"name": name} if section == "materials" else {}) | table, _NAMED[section]
                    )
        if self._made[key] is None:
            raise GpurtError(f"{_path(section, name)} holds itself, which makes a cycle")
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
        link = next((key for key in _LINKS if key in entry), None)
        if "type" not in entry and link is None:
            _check_spelling(entry, _LINKS)
        if "type" in entry or link is None:
            content = self._typed(entry, family, ("name", "transform", "material"))
        else:
            _check_keys(entry, (link, "name", "transform", "material"))
            target = converted(link, text, entry[link])
            content = self._file(target, material is not None) if link == "file" else self._named(link + "s", target)
        group.add(content, material, transform, name)

    def _find(self, name: str) -> Path | None:
        if any(character < " " for character in name):
            raise GpurtError(f"the path {name!r} has a backslash that was read as an escape; write forward slashes")
        return find_beside(self.folder, name)

    def _existing(self, name: str) -> Path:
        path = self._find(name)
        if path is None:
            raise GpurtError(f"there is no file {name!r} in {self.folder}; paths start at the scene file")
        return path

    def _file(self, name: str, bare: bool) -> Group | Shape | Light:
        """With `bare`, without its own materials. A file of one plain shape is that shape."""
        path = self._existing(name)
        if (real := path.resolve()) not in self.shared.models:
            self.shared.models[real] = read_file(path)
        group = self.shared.without_materials(self.shared.models[real]) if bare else self.shared.models[real]
        nodes = group.nodes
        is_plain = len(nodes) == 1 and nodes[0].material is None and np.array_equal(nodes[0].transform, np.eye(4))
        return nodes[0].content if is_plain else group

    def _image(self, name: str) -> Array | _Missing:
        path = self._find(name)
        if path is None:
            return _Missing(name)
        if (real := path.resolve()) not in self.shared.images:
            self.shared.images[real] = read_image(path)
        return self.shared.images[real]

    def _profile(self, name: str) -> Array:
        path = self._existing(name)
        if (real := path.resolve()) not in self.shared.profiles:
            self.shared.profiles[real] = load_ies(path)
        return self.shared.profiles[real]

    def _typed(self, table: dict[str, Any], family: type, others: Collection[str] = ()) -> Any:
        known = {name: cls for name, cls in Checked.types.items() if issubclass(cls, family)}
        kind = table.pop("type", None)
        if kind is None:
            _check_spelling(table, ["type"])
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
        values = {key: self._value(key, value) for key, value in table.items()}
        for key, value in list(values.items()):
            if not isinstance(value, _Missing):
                continue
            if key in required and not issubclass(cls, Texture):
                raise GpurtError(f"there is no image {value.name!r} in {self.folder}; paths start at the scene file")
            self.missing[value.name] = None
            if key in required:
                return value
            del values[key]
        items = (item for value in values.values() for item in (value if isinstance(value, list) else [value]))
        size = 1 + sum(self._sizes.get(item, 0) for item in items if isinstance(item, Checked))
        if size > (limit := MAX_TEXTURE_PARTS if issubclass(cls, Texture) else MAX_PARTS):
            raise GpurtError(f"this has {size:,} parts, counting each use of a name; the limit is {limit:,}")
        made = cls(**values)
        if isinstance(made, Shape):
            made.spend()
        self._sizes[made] = size
        return made

    def _value(self, key: str, value: Any) -> Any:
        """Make the objects that a value describes: `{type = ...}` in place, or `{texture = "name"}` and the like."""
        if key == "image" and isinstance(value, str):
            return self._image(value)
        if key == "profile" and isinstance(value, str):
            return self._profile(value)
        if key == "values" and isinstance(value, str):
            path = self._existing(value)
            limits.credit(path, path.stat().st_size)
            return path
        if key in ("material", "shape") and isinstance(value, str):
            with self._deeper():
                return self._named(f"{key}s", value)
        if key == "transform":
            return _transform(value)
        with at(key), self._deeper():
            if isinstance(value, list) and any(isinstance(item, dict) for item in value):
                items = [self._value(f"[{index}]", item) for index, item in enumerate(value)]
                return next((item for item in items if isinstance(item, _Missing)), items)
            if not isinstance(value, dict):
                return list(map(_whole, value)) if isinstance(value, list) else _whole(value)
            for kind in () if "type" in value else value:
                if f"{kind}s" in _NAMED:
                    _check_keys(value, [kind])
                    return self._named(f"{kind}s", converted("the name", text, value[kind]))
            return self._typed(dict(value), Checked)

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        if self._depth == MAX_DEPTH:
            raise GpurtError(f"tables nest more than {MAX_DEPTH} deep")
        self._depth += 1
        yield
        self._depth -= 1

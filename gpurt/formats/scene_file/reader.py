"""Making a scene of a scene file."""

from __future__ import annotations

import dataclasses
import difflib
import math
import reprlib
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import limits
from ...errors import GpurtError, at, warn
from ...images import read_image
from ...scene import (
    Camera,
    Group,
    Light,
    Material,
    Node,
    Scene,
    Settings,
    Shape,
    Texture,
    look_at,
    rotate,
    scale,
    translate,
)
from ...scene.fields import Array, Checked, boolean, converted, floats, instance_of, optional, suggestion, text
from ...scene.transforms import affine
from .. import read_file
from ..common.documents import MAX_DEPTH, parse
from ..common.files import decode_text, find_beside, format_suffix, is_unicode, read_bytes
from ..ies import load_ies
from . import staging
from .archive import COPIES, INSTANCES, Archive

VERSION = 1
_SECTIONS = (
    "version",
    "name",
    "arrays",
    "camera",
    "settings",
    "default_lighting",
    "staging",
    "textures",
    "materials",
    "shapes",
    "shared",
    "groups",
    "objects",
    "lights",
)
_LOOK_AT = ("eye", "target", "up", "fov_y", "fov_x")
NAMED: dict[str, type[Checked]] = {"textures": Texture, "materials": Material, "shapes": Shape, "shared": Checked}
"""The sections of named definitions, other than groups."""
SECTION_OF = {"texture": "textures", "material": "materials", "shape": "shapes", "shared": "shared", "group": "groups"}
"""By the key that refers to a name in it."""
NODE_KEYS = (*(name for name in Node.__dataclass_fields__ if name != "content"), "transforms")
_TABLE = instance_of(dict, "a table")
_LINKS = ("file", "group", "shape", "shared")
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
            with closing(_Reader(document, path, shared)) as reader:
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


def _whole_items(values: list[Any]) -> list[Any]:
    """-0.0 stays, since the sign of a zero in a direction chooses its tangents."""
    return [value if value == 0 and math.copysign(1.0, value) < 0.0 else _whole(value) for value in values]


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


def _types(family: type) -> list[str]:
    return [name for name, cls in Checked.types.items() if issubclass(cls, family)]


def _type_of(kind: Any, family: type) -> type[Checked] | None:
    names = (kind, f"{kind}_light", f"{kind}_texture") if isinstance(kind, str) else ()
    return next((cls for name in names if (cls := Checked.types.get(name)) and issubclass(cls, family)), None)


def _is_array(value: Any) -> bool:
    return isinstance(value, dict) and "array" in value and "type" not in value


def _is_typed(value: Any) -> bool:
    return isinstance(value, dict) and ("type" in value or "shared" in value)


class _Reader:
    def __init__(self, document: dict[str, Any], path: Path, shared: _Shared) -> None:
        version = document.get("version")
        if version != VERSION or isinstance(version, bool):
            found = "has no version" if version is None else f"has version {reprlib.repr(version)}"
            raise GpurtError(f"this gpurt reads scene files that start with version = {VERSION}, and this one {found}")
        _check_keys(document, _SECTIONS)
        self.document, self.folder, self.shared = document, path.parent, shared
        self._real_folder = path.resolve().parent if path.is_symlink() else None
        self._archive: Archive | None = None
        self.missing: dict[str, None] = {}
        self._made: dict[tuple[str, str], Any] = {}
        self._sizes: dict[Checked, int] = {}
        self._depth = 0

    def close(self) -> None:
        if self._archive:
            self._archive.close()

    def scene(self) -> Scene:
        scene = Scene(
            default_lighting=converted("default_lighting", boolean, self.document.get("default_lighting", False)),
            name=self.document.get("name"),
        )
        if "camera" in self.document:
            with at("camera"):
                scene.camera = self._camera(_table(self.document["camera"]))
        with at("settings"):
            scene.settings = self._construct(Settings, _table(self.document.get("settings", {})))
        for section in (*NAMED, "groups"):
            for name in self._section(section):
                self._named(section, name)
        self._fill(scene, self.document)
        if "staging" in self.document:
            with at("staging"):
                table = _table(self.document["staging"])
                _check_keys(table, staging.KEYS)
                if "still" in table:
                    table["still"] = self._named("groups", converted("still", text, table["still"]))
                staging.restore(scene, table | {"outline": self._value("outline", table.get("outline"))})
        return scene

    def _section(self, name: str) -> dict[str, Any]:
        wanted = instance_of(dict, f"a table of names, each under [{name}.NAME]")
        section: dict[str, Any] = converted(name, wanted, self.document.get(name, {}))
        return section

    def _camera(self, table: dict[str, Any]) -> Camera:
        _check_keys(table, [*_LOOK_AT, *Camera.__dataclass_fields__])
        table |= {key: self._value(key, value) for key, value in table.items() if _is_array(value) or _is_typed(value)}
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
                if section in ("groups", "materials"):
                    table["name"] = None if table.get("name") is False else table.get("name", name)
                if section == "groups":
                    _check_keys(table, ("name", "objects", "lights"))
                    self._made[key] = self._fill(Group(table["name"]), table)
                else:
                    self._made[key] = self._typed(table, NAMED[section])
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
        name = entry.pop("name", None)
        fields = {key: self._value(key, entry.pop(key)) for key in NODE_KEYS if key in entry}
        material, transforms = fields.pop("material", None), self._transforms(fields)
        link = next((key for key in _LINKS if key in entry), None)
        if "type" not in entry and link is None:
            _check_spelling(entry, _LINKS)
        if "type" in entry or link is None:
            is_light = family is Shape and not _type_of(entry.get("type"), Shape) and _type_of(entry.get("type"), Light)
            content = self._typed(entry, Light if is_light else family, NODE_KEYS)
        else:
            _check_keys(entry, (link, *NODE_KEYS))
            target = converted(link, text, entry[link])
            content = (
                self._file(target, material is not None) if link == "file" else self._named(SECTION_OF[link], target)
            )
        for transform in transforms:
            node = group.add(content, material, transform, name)
            for key, value in fields.items():
                setattr(node, key, value)
            node.check()

    def _transforms(self, fields: dict[str, Any]) -> Any:
        """One for each node that an entry makes. They are taken out of `fields`."""
        if "transforms" not in fields:
            return [fields.pop("transform", None)]
        if "transform" in fields:
            raise GpurtError("give transform or transforms, but not both")
        matrices = converted("transforms", floats(-1, 4, 4), fields.pop("transforms"))
        limits.spend(INSTANCES, len(matrices))
        return matrices

    def _array(self, key: str, table: dict[str, Any]) -> Array:
        _check_keys(table, ["array"])
        if self._archive is None:
            if (name := converted("arrays", optional(text), self.document.get("arrays"))) is None:
                raise GpurtError('an array is named, but not its file; add arrays = "FILE.npz" below the version')
            self._archive = Archive(self._existing(name))
        array = self._archive.array(converted("the name", text, table["array"]))
        is_kept = key == "image" and array.ndim == 3 and array.dtype in (np.uint8, np.uint16, np.float32)
        limits.spend(COPIES, 0 if is_kept else array.nbytes)  # Other fields each keep a copy.
        return array

    def _find(self, name: str) -> Path | None:
        if any(character < " " for character in name):
            raise GpurtError(f"the path {name!r} has a backslash that was read as an escape; write forward slashes")
        return find_beside(self.folder, name) or (self._real_folder and find_beside(self._real_folder, name))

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
        kind = table.pop("type", None)
        if kind is None:
            _check_spelling(table, ["type"])
            raise GpurtError(f"the key 'type' is missing{suggestion('', _types(family))}")
        if (cls := _type_of(kind, family)) is None:
            raise GpurtError(f"unknown type {kind!r}{suggestion(kind, _types(family))}")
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
        if _is_array(value):
            with at(key):
                return self._array(key, value)
        if key == "transform":
            return _transform(value)
        with at(key), self._deeper():
            if isinstance(value, list) and any(isinstance(item, dict) for item in value):
                items = [self._value(f"[{index}]", item) for index, item in enumerate(value)]
                return next((item for item in items if isinstance(item, _Missing)), items)
            if not isinstance(value, dict):
                return _whole_items(value) if isinstance(value, list) else _whole(value)
            for kind in () if "type" in value else value:
                if SECTION_OF.get(kind) in NAMED:
                    _check_keys(value, [kind])
                    return self._named(SECTION_OF[kind], converted("the name", text, value[kind]))
            return self._typed(dict(value), Checked)

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        if self._depth == MAX_DEPTH:
            raise GpurtError(f"tables nest more than {MAX_DEPTH} deep")
        self._depth += 1
        yield
        self._depth -= 1

"""Making a scene file's document of a scene. It follows the classes' fields, so a new class needs nothing here."""

from __future__ import annotations

import hashlib
import io
import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...errors import GpurtError, at
from ...scene import Group, Light, Material, Node, Scene
from ...scene.device_fields import host_value
from ...scene.fields import Array, Checked
from ...scene.graph import groups_under
from ...scene.transforms import IDENTITY, translate
from . import staging
from .archive import write_archive
from .equivalents import equivalent, type_names
from .reader import NAMED, NODE_KEYS, SECTION_OF, VERSION
from .side_files import SideFiles
from .text import Table
from .values import MOST_INLINE, Key, inline, is_same, keys_of, plain

_LINK_OF = {section: link for link, section in SECTION_OF.items()}
_MOST_NESTED = 2
"""An object with more levels of others inside it gets a name, which keeps lines short and tables shallow."""
_LEAST_RUN = 8
"""So many nodes in a row that differ only in their transforms become one entry."""
_ROOM = 2**17
"""Once the text has so many numbers of small arrays, all but vectors go in the .npz file, to keep within its limit."""
_MOST_COPIES = 32
"""Equal arrays are stored once for so many fields, which keeps within the reader's budget for copies."""


def _survey(groups: Iterable[Group]) -> tuple[Counter[Checked], dict[Checked, int]]:
    """How often each object is used, and how many levels of others it holds."""
    uses, heights = Counter[Checked](), dict[Checked, int]()

    def visit(item: Checked) -> int:
        uses[item] += 1
        if item not in heights:
            item.check()
            heights[item] = 0
            heights[item] = max((1 + visit(part) for part in item.parts()), default=0)
        return heights[item]

    for node in (node for group in groups for node in group.nodes):
        node.check()
        for part in node.parts():
            visit(part)
    return uses, heights


def _differ_only_in_place(a: Node, b: Node) -> bool:
    return all(key.name == "transform" or is_same(getattr(a, key.name), getattr(b, key.name)) for key in keys_of(a))


def _runs(nodes: Sequence[Node]) -> list[list[Node]]:
    runs: list[list[Node]] = []
    for node in nodes:
        if runs and _differ_only_in_place(runs[-1][0], node):
            runs[-1].append(node)
        else:
            runs.append([node])
    return [part for run in runs for part in ([run] if len(run) >= _LEAST_RUN else [[node] for node in run])]


def _encoded_png(image: Array) -> bytes:
    from PIL import Image

    encoded = io.BytesIO()
    Image.fromarray(image[..., 0] if image.shape[2] == 1 else image).save(encoded, "PNG", compress_level=3)
    return encoded.getvalue()


class Writer:
    """Definitions come after those that they use, so the reader never has far to descend."""

    def __init__(self, scene: Scene, files: SideFiles) -> None:
        scene.check()
        self._scene, self._files, self._types = scene, files, type_names()
        self._staging = staging.describe(scene)
        roots = [scene, *(value for value in self._staging.values() if isinstance(value, Group))]
        self._uses, self._heights = _survey({group: None for root in roots for group in groups_under(root)})
        self._sections: dict[str, dict[str, Table]] = {section: {} for section in (*NAMED, "groups")}
        self._links: dict[Checked | Group, Table] = {}
        self._numbers, self._room = Counter[str](), _ROOM
        self._arrays: dict[str, Array] = {}
        self._stored: dict[tuple[bytes, int], str] = {}
        self._copies = Counter[bytes]()
        self._images: dict[int, tuple[Array, Any]] = {}

    def document(self) -> Table:
        """It writes the side files too."""
        scene = self._scene
        head: Table = {"version": VERSION} | ({"name": plain(scene.name)} if scene.name else {})
        body: Table = {"default_lighting": True} if scene.default_lighting else {}
        for key, item in (("camera", scene.camera), ("settings", scene.settings)):
            if item is not None:
                with at(key):
                    item.check()
                    body[key] = self._fields(equivalent(item))
        if "guiding" in body.get("settings", ()) and scene.settings.auto_guiding:
            body["settings"]["auto_guiding"] = True  # It is the default, but a given `guiding` would turn it off.
        if self._staging:
            body["staging"] = {key: self._staged(key, value) for key, value in self._staging.items()}
        entries = self._entries(scene)
        if self._arrays:
            head["arrays"] = self._files.put("arrays", ".npz", lambda path: write_archive(path, self._arrays))
        return head | body | {name: section for name, section in self._sections.items() if section} | entries

    def _staged(self, key: str, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.tolist() if value.size <= MOST_INLINE else self._array(key, value)
        return self._link(value)["group"] if isinstance(value, Group) else value

    def _entries(self, group: Group) -> Table:
        """Lights that come before a shape stay among the objects, since the order of nodes decides ids and samples."""
        runs, entries = _runs(group.nodes), []
        for row, run in zip(itertools.accumulate(map(len, runs), initial=0), runs, strict=False):
            with at(f"node {run[0].name!r}" if run[0].name else f"node {row}"):
                entries.append(self._entry(run))
        first_light = max(
            (index + 1 for index, run in enumerate(runs) if not isinstance(run[0].content, Light)), default=0
        )
        return {
            key: part for key, part in (("objects", entries[:first_light]), ("lights", entries[first_light:])) if part
        }

    def _entry(self, run: list[Node]) -> Table:
        node, content = run[0], run[0].content
        if isinstance(content, Group) or not content.__dataclass_fields__.keys().isdisjoint(NODE_KEYS):
            entry = self._link(content)
        else:
            entry = self._object(content)
        entry = ({} if node.name is None else {"name": plain(node.name)}) | entry
        entry |= self._fields(node, ("content", "name", "transform"))
        if len(run) > 1:
            entry["transforms"] = self._array("transforms", np.array([each.transform for each in run]))
        elif node.transform is not IDENTITY:
            entry["transform"] = self._placement(node.transform)
        return entry

    def _has_room(self, array: Array) -> bool:
        self._room -= array.size if 3 < array.size <= MOST_INLINE else 0
        return array.size <= 3 or self._room >= 0

    def _placement(self, matrix: Array) -> Any:
        if is_same(translate(offset := matrix[:3, 3] + 0.0), matrix):
            return {"translate": offset.tolist()}
        return matrix.tolist() if self._has_room(matrix) else self._array("transform", matrix)

    def _object(self, item: Checked) -> Table:
        """Its table, or a reference to it by name."""
        is_named = isinstance(item, Material) and item.name is not None
        if is_named or self._uses[item] > 1 or self._heights.get(item, 0) > _MOST_NESTED:
            return self._link(item)
        return self._typed(item)

    def _typed(self, item: Checked) -> Table:
        saved = equivalent(item)
        return {"type": self._types[type(saved)]} | self._fields(saved)

    def _link(self, item: Checked | Group) -> Table:
        if item not in self._links:
            if isinstance(item, Group):
                section, table = (
                    "groups",
                    ({} if item.name is None else {"name": plain(item.name)}) | self._entries(item),
                )
            else:
                section = next(section for section, family in NAMED.items() if isinstance(item, family))
                table = self._typed(item)
            name = table.get("name")
            is_fit = isinstance(name, str) and name.isprintable() and 0 < len(name) <= 100 and name.count(".") < 8
            key = self._free_name(name if is_fit else table.get("type", "group"), self._sections[section], is_fit)
            if section in ("groups", "materials"):  # These take their key for a name, unless the table has another.
                table.pop("name", None)
                table = table if key == name else {"name": False if name is None else name} | table
            self._sections[section][key], self._links[item] = table, {_LINK_OF[section]: key}
        return self._links[item]

    def _free_name(self, stem: Any, taken: Table, may_be_bare: bool = False) -> str:
        name: str = stem
        while name in taken or not may_be_bare:
            self._numbers[stem] += 1
            name, may_be_bare = f"{stem}-{self._numbers[stem]}", True
        return name

    def _fields(self, item: Checked, without: Sequence[str] = ()) -> Table:
        """Those that differ from their defaults."""
        table = {}
        for key in keys_of(item):
            if key.name not in without and not is_same(value := host_value(item, key.name), key.default):
                try:
                    table[key.name] = self._field(key, value)
                except GpurtError as error:
                    raise GpurtError(f"{type(item).__name__}.{key.name}: {error}") from None
        return table

    def _field(self, key: Key, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if self._has_room(value) and (lists := inline(value, key.convert)) is not None:
                return lists
            return self._image(value) if key.name == "image" else self._array(key.name, value)
        written = self._value(key.name, value)
        is_link = key.name in ("material", "shape") and isinstance(written, dict) and written.keys() == {key.name}
        return written[key.name] if is_link else written

    def _value(self, name: str, value: Any) -> Any:
        if isinstance(value, Checked):
            return self._object(value)
        if isinstance(value, np.ndarray):
            is_small = value.dtype == np.float64 and 0 < value.size <= MOST_INLINE
            return value.tolist() if is_small else self._array(name, value)
        if not isinstance(value, tuple | list):
            return plain(value)
        if len(value) > MOST_INLINE and all(type(row) is tuple and len(row) == len(value[0]) for row in value):
            if (rows := np.array(value)).dtype.kind in "fi":
                return self._array(name, rows)
        return [self._value(name, item) for item in value]

    def _array(self, stem: str, array: Array) -> Table:
        array = np.ascontiguousarray(array)
        hashed = hashlib.sha256(f"{array.dtype.str} {array.shape}".encode())
        hashed.update(array.reshape(-1).view(np.uint8).data)
        digest = hashed.digest()
        key = digest, self._copies[digest] // _MOST_COPIES
        self._copies[digest] += 1
        if key not in self._stored:
            self._stored[key] = self._free_name(stem, self._arrays)
            self._arrays[self._stored[key]] = array
        return {"array": self._stored[key]}

    def _image(self, image: Array) -> Any:
        """8-bit images become PNG files, which can be edited. Textures that share an image share it in the file too."""
        if id(image) not in self._images:
            if image.dtype == np.uint8:
                stored: Any = self._files.put("image", ".png", lambda path: path.write_bytes(_encoded_png(image)))
            else:
                stored = self._array("image", image)
            self._images[id(image)] = image, stored
        return self._images[id(image)][1]

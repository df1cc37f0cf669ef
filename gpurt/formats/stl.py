"""STL, as text or binary. The order of a facet's corners tells its front; stored normals are too often wrong."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..errors import GpurtError, at, warn
from ..scene import Scene
from ..scene.fields import Array
from .common.assembly import MAX_OBJECTS, Polygons, linear_colors, model_of
from .common.files import decode_text, read_bytes, scene_name
from .common.scanner import TEXT, Text, Words, tag

_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_KEYWORDS = ("solid", "facet", "vertex", "endfacet", "endsolid")
_SOLID, _OPEN, _VERTEX, _CLOSE, _END = range(5)
_FOLLOWERS = ((_OPEN, _END), (_VERTEX,), (_VERTEX, _CLOSE), (_OPEN, _END), (_SOLID,))
_MAY_FOLLOW = np.array([[after in allowed for after in range(5)] for allowed in _FOLLOWERS])
_BETWEEN_FACETS = np.outer(np.isin(range(5), (_SOLID, _CLOSE, _END)), np.isin(range(5), (_SOLID, _OPEN, _END)))
"""Here a solid or an endsolid may be missing or repeated, and no facet is in doubt."""
_FILLERS = ("normal", "outer", "loop", "endloop", "color")


def _is_text(content: bytes, count: int) -> bool:
    """Binary files start with "solid" too, so the size decides, and then whether the start is all text."""
    if len(content) == _HEADER + count * _FACET.itemsize:
        return False
    start = decode_text(content[:1024] + b"\n" * 4)
    return not re.search("[\0-\x08]", start) and bool(re.search(r"(?im)^\s*(?:solid|facet\s+normal)", start))


def _facet_colors(path: Path, header: bytes, attributes: Array) -> Array | None:
    """Five bits a channel: Materialise's way if the header gives a colour, and otherwise VisCAM's."""
    overall = re.search(rb"COLOR=(...)", header, re.DOTALL)
    is_own = attributes < 0x8000 if overall else attributes >= 0x8000
    if overall and not attributes.any():  # Writers copy the header and leave the facets blank.
        is_own[:] = False
    elif not overall and not is_own.any():
        return None
    own = (attributes[:, None] >> np.array([0, 5, 10] if overall else [10, 5, 0], np.uint16) & 31) / np.float32(31)
    return linear_colors(
        np.where(is_own[:, None], own, np.array(list(overall[1] if overall else b"\xbc" * 3)) / 255), path, 1.0
    )


def _read_binary(path: Path, content: bytes, count: int) -> Scene:
    held = (len(content) - _HEADER) // _FACET.itemsize
    if held < 0:
        raise GpurtError(f"{path}: this is truncated or not STL: it is too short to be binary, and has no 'solid' line")
    if held < count:
        raise GpurtError(
            f"{path}: the header lists {count:,} facets, and the file holds {held:,}; it is truncated, or is not STL"
        )
    if held > count:
        fate = "the rest are skipped" if count else "all are read"
        warn(f"{path}: the header lists {count:,} facets, and the file has room for {held:,}; {fate}")
    if not held:
        raise GpurtError(f"{path}: this file has no facets")
    facets = np.frombuffer(content, _FACET, count or held, _HEADER)
    corners = np.arange(3 * len(facets), dtype=np.int32)
    polygons = Polygons(facets["corners"].reshape(-1, 3), corners, np.full(len(facets), 3, np.int32))
    polygons.check(lambda row: f"{path}: facet {row // 3}", lambda row: f"{path}: facet {row}")
    if (colors := _facet_colors(path, content[:80], facets["attribute"])) is not None:
        polygons.color_faces(colors)
    return model_of(path, polygons)


def _keywords(words: Words) -> tuple[Array, Array]:
    """The words that give the file its structure, and which each is. The rest of a solid's line is its name."""
    firsts = words.values[words.firsts]
    is_title = (words.flags[words.firsts] == TEXT) & ((firsts == tag("solid")) | (firsts == tag("endsolid")))
    in_name = np.repeat(is_title, words.lengths)
    in_name[words.firsts] = False
    places = np.flatnonzero((words.flags == TEXT) & ~in_name)
    tags, kinds = words.values[places], np.full(len(places), -1, np.int8)
    for kind, keyword in enumerate((*_KEYWORDS, *_FILLERS)):
        kinds[tags == tag(keyword)] = kind
    words.refuse(places[kinds < 0], "{!r} is neither a keyword of STL nor a number like -1.5e3")
    return places[kinds <= _END], kinds[kinds <= _END]


def _vertices(words: Words, places: Array) -> Array:
    flags = np.append(words.flags, np.full(4, TEXT, np.uint8))
    is_whole = (flags[places + 1] | flags[places + 2] | flags[places + 3]) & TEXT == 0
    words.refuse(
        places[~is_whole | (flags[places + 4] != TEXT)], "a vertex needs three numbers; is the file truncated?"
    )
    return words.numbers(places[:, None] + np.arange(1, 4))


def _read_text(path: Path, text: Text) -> Scene:
    vertices, sequence, titles = [np.zeros((0, 3))], [np.array([_END], np.int8)], list[int]()
    offsets, slip = [np.zeros(0, np.int64)], None
    for words in text.chunks():
        places, kinds = _keywords(words)
        before = np.append(sequence[-1][-1], kinds[:-1])[: len(kinds)]
        if (wrong := np.flatnonzero(~_MAY_FOLLOW[before, kinds])).size:
            fatal = wrong[~_BETWEEN_FACETS[before[wrong], kinds[wrong]]]
            first = (fatal if fatal.size else wrong)[0]
            expected = " or ".join(_KEYWORDS[kind] for kind in _FOLLOWERS[before[first]])
            words.refuse(places[fatal], f"found {{}} where {expected} should be")
            slip = slip or (words.offset(places[first]), f"found {_KEYWORDS[kinds[first]]} where {expected} should be")
        vertices.append(_vertices(words, places[kinds == _VERTEX]))
        offsets.append(words.offsets[places[kinds == _VERTEX]].astype(np.int64) + words.start)
        titles += map(words.offset, places[kinds == _SOLID])
        if len(kinds):
            sequence.append(kinds)
    kinds, points = np.concatenate(sequence), np.concatenate(vertices)
    if kinds[-1] not in (_CLOSE, _END):
        raise text.error(len(text.content.rstrip()), "the file stops before endsolid, so it is truncated")
    if kinds[-1] == _CLOSE:
        warn(f"{text.place(len(text.content.rstrip()))}: there is no endsolid, so the file may be truncated")
    if slip:
        warn(f"{text.place(slip[0])}: {slip[1]}; every facet is read all the same")
    opens = np.flatnonzero(kinds == _OPEN)
    if not len(opens):
        raise GpurtError(f"{path}: this file has no facets")
    polygons = Polygons(points, np.arange(len(points), dtype=np.int32), np.flatnonzero(kinds == _CLOSE) - opens - 1)
    polygons.check(lambda row: text.place(int(np.concatenate(offsets)[row])), lambda row: f"{path}: facet {row}")
    if len(titles) > MAX_OBJECTS:
        warn(f"{path}: there are more than {MAX_OBJECTS:,} solids, so they are merged")
        return model_of(path, polygons)
    with at(path):
        meshes = polygons.meshes(np.searchsorted(np.flatnonzero(kinds == _SOLID), opens) - 1)
    scene = Scene(default_lighting=True)
    for number, mesh in meshes.items():
        scene.add(mesh, name=(text.rest_of_line(titles[number]) if number >= 0 else "") or scene_name(path))
    return scene


def read(path: Path) -> Scene:
    content = read_bytes(path)
    count = int.from_bytes(content[80:_HEADER], "little")
    return _read_text(path, Text(path, content)) if _is_text(content, count) else _read_binary(path, content, count)

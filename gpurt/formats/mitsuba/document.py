"""Mitsuba's XML as a tree, with includes spliced in, parameters filled in, and names in the spelling of version 3."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from ...errors import GpurtError
from ..common.authored import LocatedError, Source, located
from ..common.files import check_items, decode_text, read_bytes, reading

MAX_ITEMS = 2**22
MAX_DEPTH = 48
"""Of elements in elements, counted through includes and references."""


@dataclass(eq=False)
class Element:
    """`is_old` marks what comes from a file for Mitsuba 0.x, where some defaults differ."""

    tag: str
    attributes: dict[str, str]
    place: str
    is_old: bool = False
    children: list[Element] = field(default_factory=list)

    def __getitem__(self, name: str) -> str:
        if name not in self.attributes:
            raise LocatedError(self.place, f"<{self.tag}> needs the attribute {name!r}")
        return self.attributes[name]


def _text(path: Path) -> str:
    """Without its declaration, which is honoured if the bytes are not UTF-8."""
    content = read_bytes(path)
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]{1,40})""", content):
        for encoding in ("utf-8", declared[1].decode()):
            try:
                content = content.decode(encoding).encode()
                break
            except (ValueError, LookupError):
                continue
    return re.sub(r"\A\s*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), decode_text(content))


def _parse(path: Path, text: str) -> Element:
    with located(path):
        check_items(text, "<=", MAX_ITEMS, "tags and attributes")
    parser, stack = expat.ParserCreate(), [Element("", {}, "")]

    def place() -> str:
        return f"{path}:{parser.CurrentLineNumber}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > MAX_DEPTH:
            raise LocatedError(place(), f"elements nest more than {MAX_DEPTH} deep")
        stack[-1].children.append(Element(tag.lower(), attributes, place()))
        stack.append(stack[-1].children[-1])

    def doctype(name: str, system: str | None, public: str | None, has_definitions: bool) -> None:
        if system or public or has_definitions:
            raise LocatedError(place(), "XML entities and document types are refused; use <default> and <include>")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, doctype
    parser.EndElementHandler = lambda tag: stack.pop()
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = f"{expat.ErrorString(error.code)} at column {error.offset + 1}"
        raise LocatedError(f"{path}:{error.lineno}", f"this XML is damaged or cut short ({cause})") from None
    return stack[0].children[0]


class Document:
    """`ids` holds every element that has one, so a reference may come before its target."""

    def __init__(self, path: Path, source: Source) -> None:
        self.source = source
        self.ids: dict[str, Element] = {}
        self._defaults: dict[str, str] = {}
        self.root = _parse(path, _text(path))
        if self.root.tag != "scene":
            raise LocatedError(self.root.place, f"a Mitsuba scene begins with <scene>, not <{self.root.tag}>")
        self._expand(self.root, False, False, 0)

    def _fill_in(self, found: re.Match[str]) -> str:
        """The longest parameter that the word begins with counts, so "$name_1.obj" works."""
        if found[1] is None:
            return "$"
        for end in range(len(found[1]), 0, -1):
            if (value := self._defaults.get(found[1][:end])) is not None:
                self.source.count_repeat(0, len(value))
                return value + found[1][end:]
        raise GpurtError(f'${found[1]} has no value; add <default name="{found[1]}" value="..."/> before it')

    def _expand(self, element: Element, is_old: bool, is_repeat: bool, depth: int) -> list[Element]:
        """The elements that stand in its place."""
        with located(element.place):
            if depth > MAX_DEPTH:
                raise GpurtError(f"elements nest more than {MAX_DEPTH} deep")
            self.source.count_repeat(is_repeat)
            attributes = element.attributes
            for key, value in attributes.items():
                if "$" in value:
                    attributes[key] = re.sub(r"\\\$|\$(\w{1,100})", self._fill_in, value)
            element.is_old = attributes["version"].strip().startswith("0") if "version" in attributes else is_old
            if element.tag == "default":
                self._defaults.setdefault(element["name"], element["value"])
            elif element.tag == "path":
                self.source.folders.insert(0, Path(element.place.rpartition(":")[0]).parent / element["value"])
                del self.source.folders[64:-1]
            elif element.tag == "include":
                return self._include(element, depth)
            elif element.tag == "alias":
                self.ids[element["as"]] = element
            else:
                if "name" in attributes:
                    attributes["name"] = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", attributes["name"].strip()).lower()
                if "id" in attributes and element.tag != "ref":
                    if (other := self.ids.setdefault(element["id"], element)) is not element:
                        raise GpurtError(f"the id {element['id']!r} is taken, at {other.place}; choose another")
                expanded = [self._expand(child, element.is_old, is_repeat, depth + 1) for child in element.children]
                element.children = [child for children in expanded for child in children]
                return [element]
        return []

    def _include(self, element: Element, depth: int) -> list[Element]:
        path = self.source.find(element["filename"], element.place)
        with reading(path):
            text = _text(path)
            is_repeat, root = self.source.is_repeat(path, len(text)), _parse(path, text)
            expanded = self._expand(root, element.is_old, is_repeat, depth + 1)
        return root.children if root.tag == "scene" else expanded

    def target(self, element: Element) -> Element:
        """What a reference leads to, or the element itself."""
        start = element
        for _ in range(MAX_DEPTH):
            if element.tag not in ("ref", "alias"):
                return element
            if element["id"] not in self.ids:
                raise LocatedError(element.place, f"nothing has the id {element['id']!r}; check its spelling")
            element = self.ids[element["id"]]
        raise LocatedError(start.place, "these aliases lead in a circle")

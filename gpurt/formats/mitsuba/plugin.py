"""An element's typed properties. Those that nothing asks for are reported."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...errors import GpurtError
from ...scene import look_at, rotate, scale, translate
from ...scene.fields import Array
from ..common.authored import LocatedError, located, parse_numbers
from ..common.placing import HALF_TURN
from .document import MAX_DEPTH, Document, Element


def numbers(element: Element, attribute: str, *counts: int) -> Array:
    with located(element.place):
        values = parse_numbers(element[attribute].replace(",", " "))
        if counts and len(values) not in counts:
            wanted = f"{' or '.join(map(str, counts))} number{'s' * (counts != (1,))}"
            raise GpurtError(
                f"{attribute} must be {wanted}, with decimal points, not {reprlib.repr(element[attribute])}"
            )
    return values


def _triple(element: Element, default: float) -> Array:
    if "value" in element.attributes:
        return numbers(element, "value", 1, 3) * np.ones(3)
    return np.array([numbers(element, axis, 1)[0] if axis in element.attributes else default for axis in "xyz"])


def _rotation(axis: Array, angle: float, is_old: bool) -> Array:
    """Mitsuba 3 uses the axis at the length that it is given, which stretches space if that is not 1."""
    matrix, length = rotate(axis, angle), float(np.linalg.norm(axis))
    if not is_old and abs(length - 1.0) > 1e-4:
        turn, even = (matrix - matrix.T)[:3, :3] / 2.0, np.cos(np.radians(angle)) * np.eye(3)
        matrix[:3, :3] = even + length * turn + length**2 * (matrix[:3, :3] - turn - even)
    return matrix


def _step(element: Element) -> Array:
    if element.tag == "translate":
        return translate(_triple(element, 0.0))
    if element.tag == "scale":
        return scale(_triple(element, 1.0))
    if element.tag == "rotate":
        return _rotation(_triple(element, 0.0), numbers(element, "angle", 1)[0], element.is_old)
    if element.tag == "lookat":
        origin, target = numbers(element, "origin", 3), numbers(element, "target", 3)
        up = numbers(element, "up", 3) if "up" in element.attributes else np.eye(3)[np.abs(target - origin).argmin()]
        return look_at(origin, target, up) @ HALF_TURN
    if element.tag != "matrix":
        raise GpurtError(f"a transform holds translate, scale, rotate, lookat and matrix, not <{element.tag}>")
    values, matrix = numbers(element, "value", 9, 16), np.eye(4)
    side = 3 if len(values) == 9 else 4
    matrix[:side, :side] = values.reshape(side, side)
    return matrix


class Plugin:
    """A Mitsuba plugin's element, such as a BSDF or a shape, which tracks the properties that have been read.

    `chain` is the elements being read around it, to detect cycles.
    """

    def __init__(self, element: Element, document: Document, chain: tuple[Element, ...]) -> None:
        self.element, self.document, self.source, self._chain = element, document, document.source, chain
        self.type = element.attributes.get("type", "").strip()
        self.id, self.is_old = element.attributes.get("id"), element.is_old
        self._unused = dict.fromkeys(element.children)
        self._named: dict[str, Element] = {}
        for child in element.children:
            name = child.attributes.get("name")
            if name and self._named.setdefault(name, child) is not child and child.tag not in ("ref", "bsdf", "shape"):
                raise LocatedError(child.place, f"{name!r} is given twice; remove one")

    def note(self, message: str) -> None:
        self.source.note(self.element.place, message)

    def skip(self, outcome: str = "is skipped") -> None:
        self.note(f"gpurt has no {self.element.tag} of type {self.type!r}; it {outcome}")
        self.ignore_rest()

    def ignore_rest(self) -> None:
        self._unused.clear()

    def ignore(self, *names: str) -> None:
        """Properties that do not change the picture, or whose loss has been reported."""
        for name in names:
            self.take(name)

    def has(self, *names: str) -> bool:
        return any(name in self._named for name in names)

    def take(self, name: str, *tags: str) -> Element | None:
        if (child := self._named.get(name)) is None:
            return None
        self._unused.pop(child, None)
        target = self.document.target(child)
        if tags and target.tag not in tags:
            raise LocatedError(child.place, f"{name!r} must be a <{tags[0]}>, not a <{target.tag}>")
        return target

    def nested(self, *tags: str) -> list[Element]:
        """The children of these kinds that have not been taken, whatever their names."""
        found = [child for child in self._unused if self.document.target(child).tag in tags]
        for child in found:
            del self._unused[child]
        return [self.document.target(child) for child in found]

    def number(self, name: str, default: float) -> float:
        element = self.take(name, "float", "integer")
        return default if element is None else float(numbers(element, "value", 1)[0])

    def integer(self, name: str, default: int) -> int:
        value = self.number(name, default)
        if value != int(value):
            raise LocatedError(self._named[name].place, f"{name!r} must be a whole number, not {value:g}")
        return int(value)

    def string(self, name: str, default: str | None = None) -> str:
        if element := self.take(name, "string"):
            return element["value"].strip()
        if default is None:
            raise GpurtError(f'this {self.element.tag} needs <string name="{name}" value="..."/>')
        return default

    def boolean(self, name: str, default: bool = False) -> bool:
        if (element := self.take(name, "boolean")) is None:
            return default
        if (word := element["value"].strip().lower()) not in ("true", "false"):
            raise LocatedError(element.place, f"{name!r} must be true or false, not {reprlib.repr(word)}")
        return word == "true"

    def vector(self, name: str, default: tuple[float, float, float]) -> Array:
        element = self.take(name, "point", "vector")
        return np.array(default, np.float64) if element is None else _triple(element, 0.0)

    def transform(self, name: str = "to_world") -> Array:
        matrix, element = np.eye(4), self.take(name, "transform", "animation")
        if element and element.tag == "animation":
            self.source.note(element.place, "motion is skipped; the first key frame is used")
            element = next(iter(element.children), None)
        for step in element.children if element else ():
            with located(step.place):
                matrix = _step(step) @ matrix
                if not np.abs(matrix).max() <= 1e15:
                    raise GpurtError("this transform has numbers above 1e15")
        return matrix

    @contextmanager
    def open(self, element: Element) -> Iterator[Plugin]:
        """A plugin inside this one. Errors get its place, and at the end what was not used is reported."""
        with located(element.place):
            if element in self._chain or len(self._chain) > MAX_DEPTH:
                raise GpurtError(f"this {element.tag} refers to itself, or references nest over {MAX_DEPTH} deep")
            plugin = Plugin(element, self.document, (*self._chain, element))
            yield plugin
            plugin.finish()

    def finish(self) -> None:
        owner = f"{self.type} {self.element.tag}".strip()
        for child in self._unused:
            what = repr(child.attributes["name"]) if "name" in child.attributes else f"<{child.tag}>"
            self.source.note(child.place, f"{what} in this {owner} is skipped")

"""The textures and materials that a file has named."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ...errors import GpurtError
from ...scene import Diffuse, Material
from ...scene.fields import Array
from ..common.authored import Source, located
from ..common.texture_arithmetic import ColorOrTexture, as_grey, grey
from .materials import MaterialReader
from .parameters import Parameters
from .statements import Statement
from .textures import make_texture

MAX_DEPTH = 32
"""How deep definitions may nest when a name is used before it is defined, and uses others in turn."""


class Look(NamedTuple):
    """A material and what it was made from, since in pbrt 3 a shape's parameters may override those."""

    material: Material
    given: Parameters | None = None


class Library:
    """In pbrt 3 a name holds from its definition to the end of its block. In 4 it holds everywhere."""

    def __init__(self, statements: Iterable[Statement], source: Source, version: int) -> None:
        self._source, self._version = source, version
        self._made: ChainMap[tuple[str, str], ColorOrTexture | Look] = ChainMap()
        self._waiting = {
            self._key(each): each for each in statements if each.directive in ("Texture", "MakeNamedMaterial")
        }
        self._open: list[tuple[str, str]] = []

    @staticmethod
    def _key(statement: Statement) -> tuple[str, str]:
        kind = "material" if statement.directive != "Texture" else statement.names[1].replace("color", "spectrum")
        return kind, statement.names[0]

    def begin_block(self) -> None:
        if self._version == 3:
            self._made = self._made.new_child()

    def end_block(self) -> None:
        if self._version == 3:
            self._made = self._made.parents

    def define(self, statement: Statement) -> None:
        key, given = self._key(statement), Parameters(statement, self._source, self._version)
        with located(statement.place):
            if key in self._open or len(self._open) > MAX_DEPTH:
                raise GpurtError(f"{key[1]!r} is made from itself, or from names that nest over {MAX_DEPTH} deep")
            self._open.append(key)
            if key[0] == "material":
                given.type = given.string("type")
                self._made[key] = Look(replace(self.read_look(given).material, name=key[1]), given)
            elif key[0] in ("float", "spectrum"):
                value = make_texture(given, self.color_or_texture)
                is_signed = key[0] == "float" and given.type == "constant"
                self._made[key] = as_grey(value, given.note) if key[0] == "float" and not is_signed else value
            else:
                raise GpurtError(f'a texture is "float" or "spectrum", not {key[0][:40]!r}')
            self._open.pop()
            given.finish()

    def _find(self, user: Parameters, name: str, *kinds: str) -> ColorOrTexture | Look | None:
        for key in ((kind, name) for kind in kinds):
            if key not in self._made and key in self._waiting and self._version == 4:
                self.define(self._waiting[key])
            if key in self._made:
                return self._made[key]
        user.note(f"no {'material' if 'material' in kinds else 'texture'} is named {name!r}; the default is used")
        return None

    def color_or_texture(self, given: Parameters, name: str, default: float | Array) -> ColorOrTexture:
        parameter = given.statement.parameters.get(name)
        if parameter is None or parameter.kind != "texture":
            return given.color(name, default)
        is_number = name.endswith(("roughness", "alpha", "bumpmap", "displacement", "scale", "amount"))
        kinds = ("float", "spectrum") if is_number or "float" in given.statement.names[1:2] else ("spectrum", "float")
        found = self._find(given, given.string(name, kind="texture"), *kinds)
        return grey(1.0) * default if found is None or isinstance(found, Look) else found

    def look(self, user: Parameters, name: str) -> Look:
        found = self._find(user, name, "material")
        return found if isinstance(found, Look) else Look(Diffuse(0.5))

    def read_look(self, given: Parameters) -> Look:
        return Look(
            MaterialReader(given, self.color_or_texture, lambda user, name: self.look(user, name).material).read(),
            given,
        )

    def overridden(self, look: Look, shape: Parameters) -> Material:
        """Returns the material, with any of its parameters that the shape overrides, as pbrt 3 allows."""
        if self._version == 4 or look.given is None:
            return look.material
        names = (look.given.asked & shape.statement.parameters.keys()) - {"type", "scale"}
        if not names:
            return look.material
        shape.ignore(*names)
        parameters = look.given.statement.parameters | {name: shape.statement.parameters[name] for name in names}
        given = Parameters(look.given.statement._replace(parameters=parameters), self._source, self._version)
        given.type = look.given.type
        return self.read_look(given).material

"""Carrying out pbrt's statements: the graphics state, and the scene that they build."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import GpurtError
from ...scene import Diffuse, Group, Material, Scene, Settings, Texture, look_at, rotate, scale, translate
from ...scene.fields import Array, converted
from ...scene.transforms import IDENTITY, affine
from ..common import texture_arithmetic as arithmetic
from ..common.authored import LocatedError, Source, located
from ..common.clouds import skips_points_and_curves
from ..common.placing import HALF_TURN, ShapeAdder
from ..common.spectra import LUMINANCE
from ..common.texture_arithmetic import ColorOrTexture
from . import view
from .curves import Strands
from .library import Library, Look
from .lights import add_light, area_light
from .parameters import Parameters
from .shapes import Shapes, area_of
from .statements import Parameter, Statement

MAX_BLOCKS = 256
"""How deep blocks may nest."""
_TARGETS = {"Shape": "shape", "LightSource": "light", "AreaLightSource": "light", "Texture": "texture"}
_TARGETS |= {"Material": "material", "MakeNamedMaterial": "material"}
_OPTIONS = {"PixelFilter": view.read_filter, "Sampler": view.read_sampler, "Integrator": view.read_integrator}
_OPTIONS |= {"SurfaceIntegrator": view.read_integrator}


@dataclass
class State:
    """pbrt's graphics state.

    `transform` is the one at the start of any motion, and `moves` is whether ActiveTransform lets statements change it.
    """

    look: Look
    group: Group
    transform: Array = field(default_factory=lambda: IDENTITY)
    moves: bool = True
    reverse: bool = False
    light: tuple[ColorOrTexture, bool, float] | None = None
    defaults: dict[str, dict[str, Parameter]] = field(default_factory=dict)


def _version(statements: list[Statement]) -> int:
    """A file does not say, but only pbrt 3 has WorldEnd and the film "image"."""
    marks = (each.directive == "WorldEnd" or (each.directive, *each.names) == ("Film", "image") for each in statements)
    return 3 if any(marks) else 4


def _step(directive: str, numbers: Array) -> Array:
    if directive == "Translate":
        return translate(numbers)
    if directive == "Scale":
        return scale(numbers)
    if directive == "Rotate":
        return rotate(numbers[1:], numbers[0]) if numbers[0] else IDENTITY
    if directive == "LookAt":
        return np.linalg.inv(look_at(*numbers.reshape(3, 3)) @ HALF_TURN)
    return numbers.reshape(4, 4).T if len(numbers) else IDENTITY


class Interpreter:
    def __init__(self, statements: list[Statement], source: Source) -> None:
        self._statements, self._source, self._version = statements, source, _version(statements)
        settings = Settings(size=(1280, 720), spp=16, max_bounces=5, filter="box" if self._version == 3 else "gaussian")
        self._scene, self._library = Scene(settings=settings), Library(statements, source, self._version)
        self._state, self._shapes, self._adder = State(Look(Diffuse(0.5)), self._scene), Shapes(), ShapeAdder()
        self._strands = Strands()
        self._blocks: list[tuple[Statement, State]] = []
        self._frames: dict[str, Array] = {}
        self._objects = {each.names[0]: Group(each.names[0]) for each in statements if each.directive == "ObjectBegin"}
        self._begun: set[str] = set()
        self._camera: tuple[Parameters, Array] | None = None
        self._crop = (0, 0), settings.size

    def run(self) -> Scene:
        for statement in self._statements:
            with located(statement.place):
                self._carry_out(statement)
        self._strands.add_to_groups()
        directives = {statement.directive for statement in self._statements}
        if self._version == 3 and "WorldEnd" not in directives:
            raise LocatedError(self._statements[-1].place, "there is no WorldEnd; the file may be cut short")
        for opening, _ in self._blocks[-1:]:
            if self._version == 4:
                raise LocatedError(opening.place, f"this {opening.directive} has no end; the file may be cut short")
            self._source.note(opening.place, f"this {opening.directive} has no end")
        if "WorldBegin" not in directives:
            if self._camera:
                raise LocatedError(self._statements[-1].place, "there is no WorldBegin; the file may be cut short")
            return self._as_model()
        usual = Statement("Camera", ["perspective"], np.empty(0), {}, self._statements[0].place)
        given, matrix = self._camera or (Parameters(usual, self._source, self._version), IDENTITY)
        with located(given.place):
            view.read_camera(given, matrix, self._scene, self._crop)
        given.finish()
        return self._scene

    def _as_model(self) -> Scene:
        """Treats a file without WorldBegin, which is meant to be included, as a bare model with default lighting."""
        self._scene.default_lighting, self._scene.settings = True, Settings()
        return self._scene

    def _carry_out(self, statement: Statement) -> None:
        state, directive = self._state, statement.directive
        defaults = state.defaults.get(_TARGETS.get(directive, ""), {})
        statement = statement._replace(parameters=defaults | statement.parameters)
        given = Parameters(statement, self._source, self._version)
        given.ignore(*defaults)
        match directive:
            case "Translate" | "Scale" | "Rotate" | "LookAt" | "ConcatTransform" | "Transform" | "Identity":
                before = IDENTITY if directive in ("Transform", "Identity") else state.transform
                state.transform = before @ _step(directive, statement.numbers) if state.moves else state.transform
                if not np.abs(state.transform).max() <= 1e15:
                    raise GpurtError("this transform has numbers above 1e15")
            case "AttributeBegin" | "TransformBegin" | "ObjectBegin":
                self._begin(statement)
            case "AttributeEnd" | "TransformEnd" | "ObjectEnd":
                self._end(given)
            case "Texture" | "MakeNamedMaterial":
                self._library.define(statement)
                return
            case "Material":
                state.look = self._library.read_look(given)
            case "NamedMaterial":
                state.look = self._library.look(given, given.type)
            case "Shape":
                self._add_shape(given)
            case "LightSource":
                add_light(state.group, given, state.transform)
            case "AreaLightSource":
                state.light = area_light(given)
            case "ObjectInstance":
                if given.type not in self._objects:
                    raise GpurtError(f"no object is named {given.type!r}; define it with ObjectBegin")
                if state.group is not self._scene:
                    raise GpurtError("an ObjectInstance cannot be inside an object")
                state.group.add(self._objects[given.type], transform=state.transform, name=given.type)
            case "ReverseOrientation":
                state.reverse = not state.reverse
            case "Camera":
                self._frames["camera"] = np.linalg.inv(converted("the camera's transform", affine, state.transform))
                self._camera = given, self._frames["camera"]
                return
            case _:
                self._set(given)
        given.finish()

    def _set(self, given: Parameters) -> None:
        """The statements that set an option or a part of the state."""
        state, directive = self._state, given.statement.directive
        match directive:
            case "WorldBegin":
                state.transform, state.moves, self._frames["world"] = IDENTITY, True, IDENTITY
            case "Film":
                self._crop = view.read_film(given, self._scene.settings)
            case _ if directive in _OPTIONS:
                _OPTIONS[directive](given, self._scene.settings)
            case "CoordinateSystem":
                self._frames[given.type] = state.transform
            case "CoordSysTransform" if given.type in self._frames:
                state.transform = self._frames[given.type] if state.moves else state.transform
            case "CoordSysTransform":
                given.note(f"no coordinate system is named {given.type!r}")
            case "ActiveTransform":
                if given.type not in ("All", "StartTime", "EndTime"):
                    raise GpurtError(f"ActiveTransform takes All, StartTime or EndTime, not {given.type[:40]!r}")
                state.moves = given.type != "EndTime"
                if given.type != "All":
                    given.note("motion is skipped; everything is where it starts")
            case "Attribute":
                merged = state.defaults.get(given.type, {}) | given.statement.parameters
                if len(merged) > 256:
                    raise GpurtError("Attribute statements set more than 256 parameters")
                state.defaults = (
                    state.defaults | {given.type: merged} if given.type in _TARGETS.values() else state.defaults
                )
                given.ignore(*merged)
            case "MakeNamedMedium" | "Volume":
                given.note("participating media are skipped")
                given.ignore(*given.statement.parameters)
            case "ColorSpace" if given.type != "srgb":
                given.note(f"colours in {given.type!r} are read as sRGB")
            case _:  # These say how to compute the picture, or concern media and motion, which are reported.
                given.ignore(*given.statement.parameters)

    def _begin(self, statement: Statement) -> None:
        if len(self._blocks) >= MAX_BLOCKS:
            raise GpurtError(f"blocks nest more than {MAX_BLOCKS} deep")
        self._blocks.append((statement, replace(self._state)))
        if statement.directive != "TransformBegin":
            self._library.begin_block()
        if statement.directive == "ObjectBegin":
            name = statement.names[0]
            if name in self._begun:
                self._objects[name] = Group(name)
            self._begun.add(name)
            self._state.group = self._objects[name]

    def _end(self, given: Parameters) -> None:
        directive = given.statement.directive
        # pbrt 3 keeps a stack for each kind of block, so they may cross.
        kinds = [opening.directive.replace("Begin", "End") for opening, _ in self._blocks]
        if directive not in kinds:
            given.note(f"this {directive} has no beginning")
            return
        _, before = self._blocks.pop(len(kinds) - 1 - kinds[::-1].index(directive))
        if directive == "TransformEnd":
            self._state.transform, self._state.moves = before.transform, before.moves
        else:
            self._state = before if directive == "ObjectEnd" else replace(before, group=self._state.group)
            self._library.end_block()

    def _material(self, given: Parameters) -> Material:
        material, light = self._library.overridden(self._state.look, given), self._state.light
        if given.has("alpha"):
            before = material.opacity if isinstance(material.opacity, Texture) else arithmetic.grey(material.opacity)
            opacity = arithmetic.product(self._library.color_or_texture(given, "alpha", 1.0), before, given.note)
            material = replace(material, opacity=arithmetic.as_fraction(opacity, given.note))
        return arithmetic.emitting(material, light[0], given.note, light[1]) if light else material

    def _add_shape(self, given: Parameters) -> None:
        state, material = self._state, self._material(given)
        if given.type == "curve" and not skips_points_and_curves():
            if state.light and state.light[2] > 0.0:
                given.note("a light's power is skipped on a curve, which emits the radiance as it is given")
            self._strands.read(given, state.group, material, state.transform)
            return
        shape = self._shapes.place(given, state.transform, state.reverse, material)
        if shape is None or material.opacity == 0.0:
            return
        if state.light and state.light[2] > 0.0:
            radiance, both_sides, power = state.light
            brightness = float(arithmetic.mean(radiance) @ LUMINANCE) if isinstance(radiance, Texture) else 1.0
            factor = power / max((1 + both_sides) * math.pi * area_of(shape) * brightness, 1e-30)
            material.emission = arithmetic.product(radiance, arithmetic.grey(factor), given.note)
        self._adder.add(state.group, shape, material)

"""Mitsuba's shapes, shape groups and instances, with their BSDFs, emitters and media."""

from __future__ import annotations

import functools
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import GpurtError
from ...scene import Diffuse, Glass, Group, Material, Rectangle, translate
from ...scene.fields import Array
from ...scene.textures import uses_vertex_colors
from ...scene.transforms import IDENTITY
from .. import obj
from ..common import placing, revolved
from ..common import texture_arithmetic as arithmetic
from ..common.clouds import has_images, skips_points_and_curves
from ..common.files import read_text
from ..common.placing import FLIP_V, PlacedShape, ShapeAdder, mirrors
from .curves import CurveFiles
from .document import Element
from .materials import Materials
from .meshes import Meshes, oriented, unit_cube
from .plugin import Plugin

_POLAR = np.array([[0.0, -1.0, 1.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
"""On Mitsuba's disc, u is the radius and v the turn."""


def _rectangle(transform: Array, flip: bool) -> PlacedShape:
    (along_u, along_v, _, center), turn = transform[:3].T, flip != mirrors(transform)
    if turn:
        return PlacedShape(Rectangle(center - along_u + along_v, 2.0 * along_u, -2.0 * along_v), uv_map=FLIP_V)
    return PlacedShape(Rectangle(center - along_u - along_v, 2.0 * along_u, 2.0 * along_v))


def _frame_along(start: Array, end: Array) -> Array:
    """A frame with z from `start` to `end`. x and y follow Duff et al. 2017, so that u starts where Mitsuba's does."""
    if np.array_equal(start, end):
        raise GpurtError("a cylinder's p0 and p1 are the same point")
    x, y, z = (end - start) / np.linalg.norm(end - start)
    sign, matrix = math.copysign(1.0, z), translate(start)
    a = -1.0 / (sign + z)
    matrix[:3, 0] = 1.0 + sign * x * x * a, sign * x * y * a, -sign * x
    matrix[:3, 1], matrix[:3, 2] = (x * y * a, sign + y * y * a, -y), (x, y, z)
    return matrix


class Shapes:
    def __init__(self, materials: Materials, *, has_media: bool, hides_lights: bool) -> None:
        self._materials, self._textures, self._meshes, self._adder = (
            materials,
            materials.textures,
            Meshes(),
            ShapeAdder(),
        )
        self._has_media, self._hides_lights = has_media, hides_lights
        self._revolved, self._curve_files = revolved.RevolvedShapes(), CurveFiles()
        self._groups: dict[Element, Group] = {}
        self._models: dict[Path, Group | None] = {}
        self._added: set[Element] = set()
        self._uses_vertex_colors = functools.cache(uses_vertex_colors)
        self._grey, self._black, self._cube = Diffuse(0.5, two_sided=False), Diffuse(0.0), unit_cube()

    def add(self, group: Group, owner: Plugin, element: Element) -> None:
        if element.attributes.get("type") == "shapegroup":
            self._group(owner, element)
            return
        with owner.open(element) as plugin:
            plugin.source.count_repeat(element in self._added)
            self._added.add(element)
            if plugin.type == "merge":
                for inner in plugin.nested("shape"):
                    self.add(group, plugin, inner)
            elif plugin.type == "instance":
                targets = plugin.nested("shape")
                if [target.attributes.get("type") for target in targets] != ["shapegroup"]:
                    raise GpurtError("an instance holds one <ref> to a shapegroup")
                group.add(self._group(plugin, targets[0]), transform=plugin.transform(), name=plugin.id)
            elif plugin.type == "obj" and plugin.is_old and (model := self._model(plugin)):
                group.add(model, transform=plugin.transform(), name=plugin.id)
            elif placed := self._geometry(plugin, material := self._material(plugin)):
                if getattr(placed.shape, "colors", None) is None and self._uses_vertex_colors(material):
                    plugin.note("this shape has no vertex colours, so its texture of them is white")
                self._adder.add(group, placed, material, plugin.id)

    def _group(self, owner: Plugin, element: Element) -> Group:
        if element not in self._groups:
            with owner.open(element) as plugin:
                group = Group(plugin.id)
                for inner in plugin.nested("shape"):
                    self.add(group, plugin, inner)
            self._groups[element] = group
        return self._groups[element]

    def _model(self, plugin: Plugin) -> Group | None:
        """Mitsuba 0.5 gives an OBJ that has no BSDF the materials of its MTL file."""
        wanted = plugin.boolean("load_materials", True)
        plugin.ignore("collapse")
        if not wanted or any(child.tag in ("bsdf", "ref", "emitter") for child in plugin.element.children):
            return None
        path = plugin.source.find(plugin.string("filename"), plugin.element.place)
        if path not in self._models:
            self._models[path] = obj.read(path) if re.search(r"(?m)^[ \t]*mtllib", read_text(path)) else None
        return self._models[path]

    def _geometry(self, plugin: Plugin, material: Material) -> PlacedShape | None:
        transform, flip = plugin.transform(), plugin.boolean("flip_normals")
        plugin.ignore("silhouette_sampling_weight")
        match plugin.type:
            case "obj" | "ply" | "serialized":
                return self._meshes.place(plugin, transform, flip)
            case "linearcurve" | "bsplinecurve" if not skips_points_and_curves():
                if flip:
                    plugin.note("a curve's normals are not flipped")
                if has_images(material):
                    plugin.note("a curve's textures repeat on each of its segments")
                return PlacedShape(self._curve_files.curves(plugin, transform))
            case "rectangle":
                return _rectangle(transform, flip)
            case "cube":
                plugin.ignore("face_normals")
                mesh, uv_map = oriented(placing.baked(self._cube, transform), flip != mirrors(transform), IDENTITY)
                return PlacedShape(mesh, uv_map=uv_map)
            case "sphere":
                radius, center = plugin.number("radius", 1.0), translate(plugin.vector("center", (0, 0, 0)))
                inward = flip ^ mirrors(transform) ^ (radius < 0.0)
                return self._revolved.place(revolved.sphere(abs(radius)), transform @ center, material, inward, FLIP_V)
            case "disk":
                if placing.flattens(transform):
                    transform[:3, 2] = np.cross(transform[:3, 0], transform[:3, 1])
                disc = revolved.ruled(np.array([1.0, 0.0, 0.0]), np.zeros(3))
                return self._revolved.place(disc, transform, material, flip, _POLAR)
            case "cylinder":
                start, end = plugin.vector("p0", (0, 0, 0)), plugin.vector("p1", (0, 0, 1))
                transform, radius = transform @ _frame_along(start, end), abs(plugin.number("radius", 1.0))
                side = revolved.ruled(np.array([radius, 0, 0]), np.array([radius, 0, np.linalg.norm(end - start)]))
                return self._revolved.place(side, transform, material, flip)
        plugin.skip()
        return None

    def _material(self, plugin: Plugin) -> Material:
        bsdfs, emitters = plugin.nested("bsdf"), plugin.nested("emitter")
        if len(bsdfs) > 1 or len(emitters) > 1:
            raise GpurtError("a shape holds at most one <bsdf> and one <emitter>")
        material = self._materials.of(plugin, bsdfs[0]) if bsdfs else self._black if emitters else self._grey
        if isinstance(material, Glass) and self._has_media and (medium := plugin.take("interior", "medium")):
            with plugin.open(medium) as interior:
                material = replace(material, absorption=self._absorption(interior))
        for element in emitters:
            with plugin.open(element) as emitter:
                emitter.ignore("sampling_weight")
                if emitter.type != "area":
                    emitter.skip()
                    continue
                if self._hides_lights:
                    emitter.note("hide_emitters does not hide the lights on shapes")
                radiance = self._textures.get(emitter, "radiance", 1.0, emits=True)
                material = arithmetic.emitting(material, radiance, emitter.note, emitter.boolean("twosided"))
        return material

    def _absorption(self, medium: Plugin) -> Array:
        if medium.type != "homogeneous" or medium.has("material"):
            medium.note("only a homogeneous medium with its own coefficients is read; this one is skipped")
            medium.ignore_rest()
            return np.zeros(3)
        constant = self._textures.constant
        if medium.has("sigma_a", "sigma_s"):
            absorbed, scattered = constant(medium, "sigma_a", 0.0), constant(medium, "sigma_s", 0.0)
        else:
            stopped, albedo = constant(medium, "sigma_t", 1.0), constant(medium, "albedo", 0.75)
            absorbed, scattered = stopped * (1.0 - albedo), stopped * albedo
        if scattered.any():
            medium.note("this medium absorbs, but its scattering is skipped")
        medium.nested("phase")
        medium.ignore("has_spectral_extinction", "sample_emitters")
        return absorbed * medium.number("scale", 1.0)

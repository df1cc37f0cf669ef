"""Mitsuba's BSDFs as materials. They are one-sided until a `twosided` holds them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import GpurtError
from ...scene import Conductor, Diffuse, Glass, Material, Mirror, Phong, Plastic, Principled, Texture, ThinGlass
from ...scene.fields import suggestion
from ..common import texture_arithmetic as arithmetic
from ..common.authored import parse_numbers
from ..common.optical_data import CONDUCTORS, DIELECTRICS
from ..common.texture_arithmetic import ColorOrTexture
from .document import Element
from .plugin import Plugin
from .textures import Textures


def _index(plugin: Plugin, name: str, default: str) -> float:
    element = plugin.take(name, "float", "integer", "string")
    if element and element.tag != "string":
        if (value := plugin.number(name, 1.0)) <= 0.0:
            raise GpurtError(f"{name} must be above 0, not {value:g}")
        return value
    substance = plugin.string(name, default).lower()
    if substance not in DIELECTRICS:
        raise GpurtError(f"there is no index of refraction named {substance!r}{suggestion(substance, DIELECTRICS)}")
    return DIELECTRICS[substance]


def _ior(plugin: Plugin, inside: str) -> float:
    return _index(plugin, "int_ior", inside) / _index(plugin, "ext_ior", "air")


class Materials:
    """Reads each BSDF once, however often it is referred to."""

    def __init__(self, textures: Textures) -> None:
        self.textures = textures
        self._made: dict[Element, Material] = {}

    def of(self, owner: Plugin, element: Element) -> Material:
        if element not in self._made:
            with owner.open(element) as plugin:
                material = self._wrapper(plugin) or arithmetic.with_surface(self._surface(plugin), two_sided=False)
                self._made[element] = replace(material, name=plugin.id) if plugin.id else material
        return self._made[element]

    def _color(self, plugin: Plugin, name: str, default: float | ColorOrTexture) -> ColorOrTexture:
        return arithmetic.as_color(self.textures.get(plugin, name, default), plugin.note)

    def _fraction(self, plugin: Plugin, name: str, default: float) -> float | Texture:
        return arithmetic.as_fraction(self.textures.get(plugin, name, default), plugin.note)

    def _facets(self, plugin: Plugin) -> dict[str, Any]:
        """The fields `roughness` and `distribution`."""
        if not plugin.type.startswith("rough") and plugin.type != "ward":
            return {"roughness": (0.0, 0.0)}
        plugin.ignore("sample_visible")
        distribution = plugin.string("distribution", "beckmann").lower()
        if distribution in ("phong", "as"):
            plugin.note(f"the distribution {distribution!r} is read as 'beckmann'")
            distribution = "beckmann"
        alpha = self.textures.get(plugin, "alpha", 0.1)
        if not plugin.has("alpha_u", "alpha_v"):
            return {"roughness": (arithmetic.roughness_of(alpha, plugin.note),) * 2, "distribution": distribution}
        alphas = [self.textures.get(plugin, name, alpha) for name in ("alpha_u", "alpha_v")]
        return {
            "roughness": [arithmetic.roughness_of(each, plugin.note) for each in alphas],
            "distribution": distribution,
        }

    def _conductor(self, plugin: Plugin) -> Material:
        color, facets = self._color(plugin, "specular_reflectance", 1.0), self._facets(plugin)
        name = plugin.string("material", "Cu" if plugin.is_old else "none")
        known = {formula.lower(): indices for formula, indices in CONDUCTORS.items()} | {"none": (0.0, 1.0)}
        if (key := name.lower().removesuffix("_palik").removesuffix("-e")) not in known:
            raise GpurtError(f"there is no conductor named {name!r}{suggestion(name, CONDUCTORS)}")
        if key == "none" and plugin.type == "conductor" and not plugin.has("eta", "k"):
            return Mirror(color)
        outside = _index(plugin, "ext_eta", "air" if plugin.is_old else "vacuum")
        eta, k = (
            self.textures.constant(plugin, field, np.full(3, value)) / outside
            for field, value in zip(("eta", "k"), known[key], strict=True)
        )
        return Conductor(color, eta=eta, k=k, **facets)

    def _plastic(self, plugin: Plugin) -> Material:
        facets = self._facets(plugin)
        facets["roughness"] = arithmetic.number_of(facets["roughness"][0], plugin.note)
        return Plastic(
            self._color(plugin, "diffuse_reflectance", 0.5),
            ior=_ior(plugin, "polypropylene"),
            specular_color=self._color(plugin, "specular_reflectance", 1.0),
            nonlinear=plugin.boolean("nonlinear"),
            **facets,
        )

    def _principled(self, plugin: Plugin) -> Material:
        plugin.note(f"{plugin.type!r} is approximated by glTF's principled material")
        plugin.ignore("main_specular_sampling_rate", "clearcoat_sampling_rate", "diffuse_reflectance_sampling_rate")
        root = math.sqrt(0.08 * arithmetic.number_of(self._fraction(plugin, "specular", 0.5), plugin.note))
        gloss = arithmetic.number_of(self._fraction(plugin, "clearcoat_gloss", 0.0), plugin.note)
        coat = arithmetic.product(self.textures.get(plugin, "clearcoat", 0.0), arithmetic.grey(0.25), plugin.note)
        return Principled(
            self._color(plugin, "base_color", 0.5),
            self._fraction(plugin, "metallic", 0.0),
            self._fraction(plugin, "roughness", 0.5),
            max(1.0, float(self.textures.constant(plugin, "eta", (1.0 + root) / (1.0 - root))[0])),
            transmission=self._fraction(plugin, "spec_trans", 0.0),
            solid=plugin.type == "principled",
            clearcoat=arithmetic.as_fraction(coat, plugin.note),
            clearcoat_roughness=math.sqrt(0.1 - 0.099 * gloss),
        )

    def _surface(self, plugin: Plugin) -> Material:
        match plugin.type:
            case "diffuse" | "roughdiffuse":
                if plugin.type == "roughdiffuse":
                    plugin.note("'roughdiffuse' is read as 'diffuse'")
                    plugin.ignore("alpha", "use_fast_approx")
                name = "diffuse_reflectance" if plugin.has("diffuse_reflectance") else "reflectance"
                return Diffuse(self._color(plugin, name, 0.5))
            case "conductor" | "roughconductor":
                return self._conductor(plugin)
            case "dielectric" | "roughdielectric" | "thindielectric":
                fields: dict[str, Any] = {
                    "color": self._color(plugin, "specular_transmittance", 1.0),
                    "specular_color": self._color(plugin, "specular_reflectance", 1.0),
                }
                if plugin.type == "thindielectric":
                    return ThinGlass(_ior(plugin, "bk7"), **fields)
                return Glass(_ior(plugin, "bk7"), **fields, **self._facets(plugin))
            case "plastic" | "roughplastic":
                return self._plastic(plugin)
            case "principled" | "principledthin":
                return self._principled(plugin)
            case "phong" | "ward":
                colors = (
                    self._color(plugin, "diffuse_reflectance", 0.5),
                    self._color(plugin, "specular_reflectance", 0.2),
                )
                if plugin.type == "phong":
                    return Phong(*colors, float(self.textures.constant(plugin, "exponent", 30.0)[0]))
                plugin.note("'ward' is approximated by a Phong highlight")
                plugin.ignore("variant")
                alpha = np.prod([arithmetic.number_of(each, plugin.note) for each in self._facets(plugin)["roughness"]])
                return Phong(*colors, 0.5 / max(float(alpha), 1e-3) ** 2)
            case "null":
                return Diffuse(0.0, opacity=0.0)
        plugin.skip("is drawn as grey diffuse")
        return Diffuse(0.5)

    def _parts(self, plugin: Plugin, *counts: int) -> list[Material]:
        elements = plugin.nested("bsdf")
        if len(elements) not in counts:
            raise GpurtError(f"a {plugin.type} holds {counts[0]} <bsdf>, not {len(elements)}")
        return [self.of(plugin, element) for element in elements]

    def _mapped(self, plugin: Plugin) -> Material:
        (inner,), note = self._parts(plugin, 1), plugin.note
        maps = [self.textures.of(plugin, element) for element in plugin.nested("texture", "rgb")]
        height = 1.0 if plugin.type == "normalmap" else plugin.number("scale", 1.0)
        plugin.ignore("flip_invalid_normals", "use_shadowing_function")
        if len(maps) != 1:
            raise GpurtError(f"a {plugin.type} holds 1 <texture>, not {len(maps)}")
        if not isinstance(maps[0], Texture):
            return inner
        if plugin.type == "normalmap":
            return arithmetic.with_surface(inner, normal_map=maps[0])
        return arithmetic.with_surface(inner, bump_map=arithmetic.as_grey(maps[0], note), bump_scale=height)

    def _mixture(self, plugin: Plugin) -> Material:
        weights = parse_numbers(plugin.string("weights").replace(",", " ").replace(";", " "))
        if (weights < 0.0).any():
            raise GpurtError("a mixture's weights cannot be negative")
        total = max(0.0, 1.0 - float(weights.sum()))
        mixture: Material | None = Diffuse(0.0) if total > 1e-6 else None
        for part, weight in zip(self._parts(plugin, len(weights)), weights, strict=True):
            total += weight
            mixture = (
                part if mixture is None else arithmetic.blended(mixture, part, weight / max(total, 1e-30), plugin.note)
            )
        return mixture or Diffuse(0.0)

    def _wrapper(self, plugin: Plugin) -> Material | None:
        """None unless this BSDF is made of others."""
        match plugin.type:
            case "twosided":
                front, *back = self._parts(plugin, 1, 2)
                if back and back[0] is not front:
                    plugin.note("the back's own BSDF is skipped; both sides have the front's")
                return arithmetic.with_surface(front, two_sided=True)
            case "mask":
                (inner,) = self._parts(plugin, 1)
                before = inner.opacity if isinstance(inner.opacity, Texture) else arithmetic.grey(inner.opacity)
                opacity = arithmetic.product(self.textures.get(plugin, "opacity", 0.5), before, plugin.note)
                return replace(inner, opacity=arithmetic.as_fraction(opacity, plugin.note))
            case "blendbsdf":
                first, second = self._parts(plugin, 2)
                return arithmetic.blended(first, second, self._fraction(plugin, "weight", 0.5), plugin.note)
            case "mixturebsdf":
                return self._mixture(plugin)
            case "normalmap" | "bumpmap" | "bump":
                return self._mapped(plugin)
            case "coating" | "roughcoating":
                (inner,) = self._parts(plugin, 1)
                if not isinstance(inner, Diffuse):
                    plugin.skip("is drawn as what it coats")
                    return inner
                plugin.note(f"{plugin.type!r} over 'diffuse' is approximated by plastic")
                facets = self._facets(plugin)
                facets["roughness"] = arithmetic.number_of(facets["roughness"][0], plugin.note)
                return Plastic(inner.color, ior=_ior(plugin, "bk7"), nonlinear=True, two_sided=False, **facets)
        return None

"""glTF's materials as `Principled` and `Unlit`."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ...errors import at
from ...scene import ImageTexture, Material, Principled, Product, Texture, Unlit, VertexColors
from ...scene.fields import LARGEST, Array, choice
from .document import Document
from .entries import Entry
from .textures import Textures, coordinate_set

SPECULAR_GLOSSINESS = "KHR_materials_pbrSpecularGlossiness"
_INFINITE_IOR = 1e4
"""With this index, the reflectance head on is the specular colour itself."""
_WHITE = (1.0, 1.0, 1.0)


class Look(NamedTuple):
    """A material and its uv sets.

    `coordinate_sets` has the n of the TEXCOORD_n that its textures call sets 0 and 1. `needed_sets` has those that some
    texture reads.
    """

    material: Material
    coordinate_sets: tuple[int, ...]
    needed_sets: frozenset[int]

    @property
    def normal_map(self) -> ImageTexture | None:
        """The normal map that generated tangents should follow."""
        found = self.material.normal_map or getattr(self.material, "clearcoat_normal_map", None)
        return found if isinstance(found, ImageTexture) else None


def _product(constant: Any, *factors: ImageTexture | VertexColors | None) -> Any:
    """`constant` times the factors that there are, in the simplest form."""
    present = [factor for factor in factors if factor is not None]
    if not present or not np.any(constant):
        return constant
    present[0].scale = constant
    return present[0] if len(present) == 1 else Product(present)


class _Reader:
    """Reads one material. Its methods return keyword arguments for the material's class."""

    def __init__(self, document: Document, textures: Textures, entry: Entry, has_colors: bool) -> None:
        self._document, self._textures, self._entry, self._has_colors = document, textures, entry, has_colors
        self._sets: list[int] = []

    def _within(self, owner: Entry, key: str, default: Any, high: float = 1.0, low: float = 0.0) -> Any:
        def read() -> Any:
            if not isinstance(default, tuple):
                return owner.number(key, default)
            given = owner.values.get(key)
            if isinstance(given, list) and {len(given), len(default)} == {3, 4}:
                self._document.remark(owner.place_of(key), f"has {len(given)} numbers, where glTF has {len(default)}")
                return np.append(owner.numbers(key, (0.0,) * len(given)), 1.0)[: len(default)]
            return owner.numbers(key, default)

        value = self._document.forgiving(read, default, "the default is used")
        kept = np.clip(value, low, high)
        if np.abs(kept - value).max() > 1e-5:
            self._document.remark(owner.place_of(key), f"clamped to lie from {low:g} to {high:g}")
        return kept

    def _texture(self, owner: Entry, key: str, channel: str | None = None) -> ImageTexture | None:
        texture = self._textures.read(owner.child(key), channel=channel) if key in owner else None
        if texture is None or (channel == "a" and texture.image.shape[2] % 2):
            return None
        wanted = coordinate_set(owner.child(key))
        if wanted not in self._sets:
            if len(self._sets) == 2:
                self._document.remark(owner.place_of(key), "left out, as a material may use only two UV sets")
                return None
            self._sets.append(wanted)
        texture.uv_set = self._sets.index(wanted)
        return texture

    def _scalar(self, owner: Entry, name: str, default: float, channel: str, texture: str = "") -> Any:
        factor = self._within(owner, f"{name}Factor", default)
        return _product(factor, self._texture(owner, texture or f"{name}Texture", channel) if factor else None)

    def _base(self, owner: Entry, name: str) -> tuple[Any, dict[str, Any]]:
        """The colour, and all that follows from its alpha."""
        factor, key = self._within(owner, f"{name}Factor", (*_WHITE, 1.0)), f"{name}Texture"
        color = _product(factor[:3], self._texture(owner, key), VertexColors() if self._has_colors else None)
        modes = choice("OPAQUE", "MASK", "BLEND")
        mode = self._document.forgiving(lambda: self._entry.get("alphaMode", modes, "OPAQUE"), "OPAQUE", "it is opaque")
        fields: dict[str, Any] = {"name": self._entry.name}
        if mode != "OPAQUE":
            painted = VertexColors("a") if self._has_colors else None
            fields["opacity"] = _product(factor[3], self._texture(owner, key, "a"), painted)
        if mode == "MASK":
            fields["alpha_cutoff"] = self._within(self._entry, "alphaCutoff", 0.5, LARGEST)
        return color, fields

    def _metallic_roughness(self) -> dict[str, Any]:
        core, specular = self._entry.child("pbrMetallicRoughness"), self._entry.extension("KHR_materials_specular")
        color, fields = self._base(core, "baseColor")
        tint = self._within(specular, "specularColorFactor", _WHITE, 1e4)
        index = self._entry.extension("KHR_materials_ior")
        is_infinite = index.number("ior", 1.5) == 0.0  # The extension's own convention.
        return fields | {
            "color": color,
            "metallic": self._scalar(core, "metallic", 1.0, "b", "metallicRoughnessTexture"),
            "roughness": self._scalar(core, "roughness", 1.0, "g", "metallicRoughnessTexture"),
            "specular": self._scalar(specular, "specular", 1.0, "a"),
            "specular_color": _product(tint, self._texture(specular, "specularColorTexture")),
            "ior": _INFINITE_IOR if is_infinite else self._within(index, "ior", 1.5, _INFINITE_IOR, 1.0),
        }

    def _specular_glossiness(self) -> dict[str, Any]:
        old, key = self._entry.extension(SPECULAR_GLOSSINESS), "specularGlossinessTexture"
        self._document.remark(self._entry.place, f"{SPECULAR_GLOSSINESS} is approximated with metallic-roughness")
        color, fields = self._base(old, "diffuse")
        glossiness, texture = self._within(old, "glossinessFactor", 1.0), self._texture(old, key, "a")
        roughness: float | Texture = 1.0 - glossiness
        if texture is not None:
            alpha = texture.image[..., -1]
            self._document.spend(old, 4 * alpha.size)
            levels = alpha * np.float32(
                255.0 * glossiness / (np.iinfo(alpha.dtype).max if alpha.dtype.kind == "u" else 1)
            )
            image = np.clip(255.5 - levels, 0.0, 255.0).astype(np.uint8)
            roughness = dataclasses.replace(texture, image=image, channel="r")
        tint = _product(self._within(old, "specularFactor", _WHITE), self._texture(old, key))
        return fields | {"color": color, "roughness": roughness, "specular_color": tint, "ior": _INFINITE_IOR}

    def _interior(self) -> dict[str, Any]:
        """Transmission and absorption.

        Rays measure the true thickness, so the file's thickness says only whether it is a solid.
        """
        volume = self._entry.extension("KHR_materials_volume")
        left: Array = np.maximum(self._within(volume, "attenuationColor", _WHITE), 1e-30)
        distance = volume.number("attenuationDistance", 0.0)
        return {
            "transmission": self._scalar(self._entry.extension("KHR_materials_transmission"), "transmission", 0.0, "r"),
            "solid": volume.number("thicknessFactor", 0.0) > 0.0,
            "absorption": np.minimum(np.abs(np.log(left)) / distance, LARGEST) if distance > 0.0 else 0.0,
        }

    def _finish(self) -> dict[str, Any]:
        entry, coat = self._entry, self._entry.extension("KHR_materials_clearcoat")
        strength = self._within(entry.extension("KHR_materials_emissive_strength"), "emissiveStrength", 1.0, 1e9)
        glow = self._within(entry, "emissiveFactor", (0.0, 0.0, 0.0), 1e5) * strength
        return {
            "normal_map": self._texture(entry, "normalTexture"),
            "normal_scale": entry.child("normalTexture").number("scale", 1.0),
            "emission": _product(glow, self._texture(entry, "emissiveTexture") if glow.any() else None),
            "emit_both_sides": entry.flag("doubleSided"),
            "clearcoat": self._scalar(coat, "clearcoat", 0.0, "r"),
            "clearcoat_roughness": self._scalar(coat, "clearcoatRoughness", 0.0, "g"),
            "clearcoat_normal_map": self._texture(coat, "clearcoatNormalTexture"),
            "clearcoat_normal_scale": coat.child("clearcoatNormalTexture").number("scale", 1.0),
        }

    def look(self) -> Look:
        entry = self._entry
        kind: type[Material]
        if entry.has_extension("KHR_materials_unlit"):
            color, fields = self._base(entry.child("pbrMetallicRoughness"), "baseColor")
            kind, fields = Unlit, fields | {"radiance": color}
        else:
            base = (
                self._specular_glossiness() if entry.has_extension(SPECULAR_GLOSSINESS) else self._metallic_roughness()
            )
            kind, fields = Principled, base | self._finish() | self._interior()
        # The wall of a solid is seen from within too, whatever `doubleSided` says.
        hide_back = not entry.flag("doubleSided") and not fields.get("solid")
        with at(entry.place):
            material = kind(hide_back=hide_back, **fields)
        return Look(material, self._keep_set_numbers(material), frozenset(self._sets))

    def _keep_set_numbers(self, material: Material) -> tuple[int, ...]:
        """Sets 0 and 1 keep their numbers where they can, so that a hit's `uv` is TEXCOORD_0."""
        if max(self._sets, default=0) > 1:
            return tuple(self._sets)
        for part in material.parts():
            for texture in part.factors if isinstance(part, Product) else (part,):
                if isinstance(texture, ImageTexture):
                    texture.uv_set = self._sets[texture.uv_set]
        return (0, 1)


class Materials:
    def __init__(self, document: Document) -> None:
        self._document, self._textures = document, Textures(document)
        self._default = Entry({}, "the default material")
        self._looks: dict[tuple[Entry, bool], Look] = {}

    def of(self, primitive: Entry) -> Look:
        document, entry = self._document, self._default
        if "material" in primitive:
            outcome = "the default material is used"
            entry = document.forgiving(lambda: document.follow(primitive, "material", "materials"), entry, outcome)
        key = entry, "COLOR_0" in primitive.child("attributes")
        if key not in self._looks:
            self._looks[key] = _Reader(self._document, self._textures, *key).look()
        return self._looks[key]

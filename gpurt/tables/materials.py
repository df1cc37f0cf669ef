"""Materials as kernels read them."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..backends.base import Array, new_table
from ..backends.pool import Pool
from ..errors import GpurtError
from ..kernels.layout import shading
from ..kernels.layout.classical import PhongDetails
from ..kernels.layout.geometry import Block
from ..kernels.layout.shading import MaterialKind, Slot, Trait
from ..scene import (
    Blend,
    Conductor,
    Diffuse,
    Emissive,
    Glass,
    ImageTexture,
    Material,
    Mirror,
    Phong,
    Plastic,
    Principled,
    ShadowCatcher,
    Texture,
    ThinGlass,
    Unlit,
)
from ..scene.fields import Checked
from ..scene.materials import METALS
from .albedos import coat_of, schlick_albedos
from .textures import Texels, TextureTable, factors_of

_USES = {Slot.COLOR: "color", Slot.TINT: "color", Slot.EMISSION: "color", Slot.OPACITY: "opacity"}
_USES |= {Slot.NORMAL: "normal", Slot.COAT_NORMAL: "normal"}


class MaterialRow:
    """One material's record, while it is filled."""

    def __init__(self, tables: MaterialTables, record: Array) -> None:
        self.tables, self.record = tables, record

    def set(self, **values: Any) -> None:
        """Each is a field of the record. A texture goes in the slot of that name, and multiplies 1."""
        for name, value in values.items():
            if isinstance(value, Texture):
                self.bind(Slot[name.upper()], value)
            self.record[name] = 1.0 if isinstance(value, Texture) else value

    def bind(self, slot: Slot, texture: Texture | None) -> None:
        if texture is not None:
            self.record["textures"][slot] = self.tables.textures.add(texture, _USES.get(slot, "number"))
            self.record["textured"] |= 1 << slot

    def mark(self, trait: int, condition: object = True) -> None:
        if condition:
            self.record["traits"] |= trait

    def set_facets(self, material: Conductor | Glass) -> None:
        along_u, along_v = material.roughness
        self.set(roughness_u=along_u, roughness_v=along_v)
        self.mark(Trait.TANGENTS, along_u != along_v)
        self.mark(Trait.BECKMANN, material.distribution == "beckmann")


@functools.singledispatch
def encode_material(material: Material, row: MaterialRow) -> None:
    raise GpurtError(f"kernels know no material {type(material).__name__}")


@encode_material.register
def _diffuse(material: Diffuse, row: MaterialRow) -> None:
    row.set(kind=MaterialKind.DIFFUSE, color=material.color)


@encode_material.register
def _emissive(material: Emissive, row: MaterialRow) -> None:
    row.set(kind=MaterialKind.DIFFUSE, color=0.0)
    row.mark(Trait.UNSAMPLED | Trait.EMITS_BOTH_SIDES, isinstance(material, Unlit) and material.two_sided)
    row.mark(Trait.UNSAMPLED, isinstance(material, Unlit))


@encode_material.register
def _mirror(material: Mirror, row: MaterialRow) -> None:
    row.set(kind=MaterialKind.CONDUCTOR, color=material.color, eta=0.0, k=1.0)  # This index reflects everything.
    row.mark(Trait.COMPLEX_IOR)


@encode_material.register
def _conductor(material: Conductor, row: MaterialRow) -> None:
    row.set(kind=MaterialKind.CONDUCTOR, color=material.color)
    row.set_facets(material)
    eta, k = METALS[material.metal] if material.metal else (material.eta, material.k)
    if eta is not None:
        row.set(eta=eta, k=k)
        row.mark(Trait.COMPLEX_IOR)


@encode_material.register
def _glass(material: Glass, row: MaterialRow) -> None:
    row.set(kind=MaterialKind.DIELECTRIC, color=material.color, tint=material.specular_color)
    row.set(ior=material.ior, absorption=material.absorption)
    # With an index of 1, microfacets bend no light, so the surface is treated as smooth.
    if abs(material.ior - 1.0) > 1e-3:
        row.set_facets(material)
    row.mark(Trait.TRANSMITS | Trait.TWO_SIDED)
    row.mark(Trait.ABSORBS, material.absorption.any())


@encode_material.register
def _thin_glass(material: ThinGlass, row: MaterialRow) -> None:
    row.set(kind=MaterialKind.THIN_GLASS, color=material.color, tint=material.specular_color, ior=material.ior)
    row.mark(Trait.TRANSMITS | Trait.TWO_SIDED | Trait.THIN)


@encode_material.register
def _plastic(material: Plastic, row: MaterialRow) -> None:
    entering, turned_back = coat_of(material.roughness, material.ior, material.distribution == "beckmann")
    row.set(kind=MaterialKind.PLASTIC, color=material.color, tint=material.specular_color, ior=material.ior)
    row.set(roughness_u=material.roughness, roughness_v=material.roughness)
    row.set(details=row.tables.add_details(entering), internal_reflectance=turned_back)
    row.mark(Trait.BECKMANN, material.distribution == "beckmann")
    row.mark(Trait.NONLINEAR, material.nonlinear)


@encode_material.register
def _principled(material: Principled, row: MaterialRow) -> None:
    row.set(kind=MaterialKind.PRINCIPLED, details=row.tables.add_details(schlick_albedos()), ior=material.ior)
    row.set(color=material.color, metallic=material.metallic, roughness_u=material.roughness)
    row.set(specular=material.specular, tint=material.specular_color)
    row.set(transmission=material.transmission, absorption=material.absorption)
    row.set(coat=material.clearcoat, coat_roughness=material.clearcoat_roughness)
    row.set(coat_normal_scale=material.clearcoat_normal_scale)
    row.bind(Slot.COAT_NORMAL, material.clearcoat_normal_map)
    row.mark(Trait.TANGENTS, material.clearcoat_normal_map)
    transmits = material.transmission != 0.0
    solid = transmits and material.solid and material.ior > 1.001
    row.mark(Trait.TRANSMITS | Trait.TWO_SIDED, transmits)
    row.mark(Trait.THIN, not solid)
    row.mark(Trait.ABSORBS, transmits and material.solid and material.absorption.any())


@encode_material.register
def _shadow_catcher(material: ShadowCatcher, row: MaterialRow) -> None:
    _principled(
        Principled(material.color, metallic=material.reflection, roughness=material.roughness, specular=0.0), row
    )
    row.mark(Trait.CATCHES_SHADOWS)


def _highlight(material: Phong) -> tuple[float, float]:
    """Returns a white highlight's peak, and a bound on its albedo.

    A normalized one's albedo is 1 at normal incidence, and less elsewhere.
    """
    power, is_blinn = material.shininess, material.highlight == "blinn"
    if not material.normalized:
        return 1.0 / math.pi, min(2.0, (8.0 if is_blinn else 2.0) / (power + 1.0))
    narrowing = (power + 4.0) / (4.0 * (power + 2.0 ** (-power / 2.0))) if is_blinn else 1.0
    return narrowing * (power + 2.0) / (2.0 * math.pi), 1.0


@encode_material.register
def _phong(material: Phong, row: MaterialRow) -> None:
    details = new_table(PhongDetails, 1)
    details["shininess"], (details["peak"], details["highlight_albedo"]) = material.shininess, _highlight(material)
    details["is_blinn"], details["is_normalized"] = material.highlight == "blinn", material.normalized
    details["ambient"] = -1.0 if material.ambient_color is None else material.ambient_color
    for name, factor in (("reflection", "specular"), ("transmission", "transmission")):
        share = getattr(material, name)
        details[name], texture = (1.0, share) if isinstance(share, Texture) else (share, 1.0)
        row.set(**{factor: texture})
    transmits, bends = details["transmission"].any(), abs(material.ior - 1.0) > 1e-3
    row.set(kind=MaterialKind.PHONG, color=material.color, tint=material.specular_color)
    row.set(details=row.tables.add_details(details), ior=material.ior if transmits and bends else 1.0)
    row.set(roughness_u=material.roughness, roughness_v=material.roughness)
    row.mark(Trait.TRANSMITS | Trait.TWO_SIDED, transmits)
    row.mark(Trait.THIN, not (transmits and bends))


@encode_material.register
def _blend(material: Blend, row: MaterialRow) -> None:
    first, second = row.tables.ids[material.first], row.tables.ids[material.second]
    row.set(kind=MaterialKind.BLEND, first=first, second=second, weight=material.weight)


def _bump_step(texture: Texture) -> float:
    """The step in u and v over which a height map's slope is taken: half a texel."""
    images = [factor for factor in factors_of(texture) if isinstance(factor, ImageTexture)]
    texels = max(
        (max(image.image.shape[:2]) * float(np.abs(image.transform[:, :2]).max()) for image in images), default=1e3
    )
    return 0.5 / min(max(texels, 1.0), 1e5)


def _digest(value: Any, known: dict[Checked, int]) -> int:
    """A hash of a material's parameters, which does not depend on the rest of the scene. Images are subsampled."""
    if isinstance(value, Checked):
        if value not in known:
            fields = [vars(value).get(name) for name in value.__dataclass_fields__ if name != "name"]
            known[value] = _digest((type(value).__name__, *fields), known)
        return known[value]
    if isinstance(value, np.ndarray):
        rows, columns = (1 + side // 16 for side in (*value.shape, 1)[:2])
        return zlib.crc32((value[::rows, ::columns] if value.ndim > 1 else value).tobytes())
    parts = [_digest(part, known) for part in value] if isinstance(value, tuple) else value
    return zlib.crc32(repr(parts).encode())


class MaterialTables:
    def __init__(self, ids: Mapping[Material, int], texels: Texels) -> None:
        self.ids, self.textures = ids, TextureTable(texels)
        self._materials, self._details = Pool(shading.Material), Pool(Block)
        self._detail_rows: dict[bytes, int] = {}
        self._materials.take(len(ids))
        for material, record in zip(ids, self._materials.rows, strict=True):
            self._encode(material, MaterialRow(self, record))
        self.pools = {"materials": self._materials, "details": self._details, "textures": self.textures.pool}
        self._propagate_tangents_to_blends()
        digests: dict[Checked, int] = {}
        self._materials.rows["digest"] = [_digest(material, digests) for material in ids]

    @property
    def traits(self) -> Array:
        return self._materials.rows["traits"]

    def add_details(self, details: Array) -> int:
        key = details.tobytes()
        if key not in self._detail_rows:
            self._detail_rows[key] = self._details.append_bytes(details)
        return self._detail_rows[key]

    def _encode(self, material: Material, row: MaterialRow) -> None:
        row.set(ior=1.0, textures=-1, emission=material.emitted, opacity=material.opacity)
        row.set(alpha_cutoff=-1.0 if material.alpha_cutoff is None else material.alpha_cutoff)
        row.set(normal_scale=material.normal_scale, bump_scale=material.bump_scale)
        row.bind(Slot.NORMAL, material.normal_map)
        if material.bump_map:
            row.set(bump_step=_bump_step(material.bump_map))
            for slot in (Slot.BUMP, Slot.BUMP_ALONG_U, Slot.BUMP_ALONG_V):
                row.bind(slot, material.bump_map)
        row.mark(Trait.TANGENTS, material.normal_map or material.bump_map)
        row.mark(Trait.TWO_SIDED, material.two_sided)
        row.mark(Trait.HIDES_BACK, material.hide_back)
        row.mark(Trait.EMITS, material.emits)
        row.mark(Trait.EMITS_BOTH_SIDES, material.emit_both_sides)
        row.mark(Trait.CUT_OUT, material.cuts_out)
        encode_material(material, row)

    def _propagate_tangents_to_blends(self) -> None:
        """Marks a blend as needing tangents if any of its parts has a texture or needs them.

        The surface at a hit is computed before one part is chosen, so it must serve them all.
        """
        rows = self._materials.rows
        needs = (rows["textured"] != 0) | (rows["traits"] & Trait.TANGENTS != 0)
        blends = np.flatnonzero(rows["kind"] == MaterialKind.BLEND)
        while (grown := blends[~needs[blends] & (needs[rows["first"][blends]] | needs[rows["second"][blends]])]).size:
            needs[grown] = True
        rows["traits"][blends[needs[blends]]] |= int(Trait.TANGENTS)

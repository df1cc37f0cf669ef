"""How surfaces scatter and emit light. Roughness runs from 0 to 1 everywhere, and is the square root of alpha."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import GpurtError
from .fields import (
    LARGEST,
    Array,
    Checked,
    Field,
    boolean,
    choice,
    fraction,
    instance_of,
    invalid_value,
    number,
    optional,
    rgb,
)
from .textures import Texture, color_or_texture, number_or_texture

Color = Array | Texture
Scalar = float | Texture
MAX_BLEND_DEPTH = 16

METALS = {
    "aluminium": ((1.408, 0.9266, 0.5841), (7.742, 6.602, 5.36)),
    "chromium": ((3.682, 3.066, 1.856), (4.311, 4.461, 4.15)),
    "copper": ((0.1052, 0.9779, 1.205), (3.274, 2.592, 2.369)),
    "gold": ((0.07997, 0.4051, 1.561), (3.391, 2.503, 1.771)),
    "silver": ((0.1285, 0.1235, 0.1509), (4.066, 3.286, 2.392)),
}
"""(eta, k) in linear RGB: the measured spectra that Mitsuba 3 ships, weighted by daylight so that flat is grey."""

_color = color_or_texture()
_radiance = color_or_texture(LARGEST)
_map = optional(instance_of(Texture, "a texture"))
_ior = number(0.01, 100.0)
_distribution = choice("ggx", "beckmann")


def _roughness(value: Any) -> tuple[Scalar, Scalar]:
    """One value, or a pair: along u and along v."""
    if not isinstance(value, list | tuple) and not getattr(value, "ndim", 0):
        return (number_or_texture(value),) * 2
    if len(value) != 2:
        raise invalid_value("one value or two", value)
    return number_or_texture(value[0]), number_or_texture(value[1])


@dataclass(eq=False, kw_only=True)
class Material(Checked, abstract=True):
    """What every material has.

    `emission` is radiance, from the front alone unless `emit_both_sides`. Without `two_sided`, the back of an opaque
    surface is black. `opacity` is the chance that a ray stops; with `alpha_cutoff`, it stops where opacity reaches
    that. `bump_map` is a height, of which 1 is `bump_scale` in the scene's units. With `hide_back`, the camera sees
    through the backs of triangles, as a rasteriser culls them; shadows, bounces and queries still meet them.
    """

    name: Field[str | None] = Field(optional(instance_of(str, "a string")), None)
    emission: Field[Color] = Field(_radiance, 0.0)
    emit_both_sides: Field[bool] = Field(boolean, False)
    two_sided: Field[bool] = Field(boolean, True)
    hide_back: Field[bool] = Field(boolean, False)
    opacity: Field[Scalar] = Field(number_or_texture, 1.0)
    alpha_cutoff: Field[float | None] = Field(optional(number(0.0)), None)
    normal_map: Field[Texture | None] = Field(_map, None)
    normal_scale: Field[float] = Field(number(), 1.0)
    bump_map: Field[Texture | None] = Field(_map, None)
    bump_scale: Field[float] = Field(number(), 1.0)

    @property
    def emitted(self) -> Color:
        """The radiance that leaves it, whichever field gives that."""
        return self.emission

    @property
    def emits(self) -> bool:
        return isinstance(self.emitted, Texture) or bool(self.emitted.any())

    @property
    def cuts_out(self) -> bool:
        return isinstance(self.opacity, Texture) or self.opacity < max(1.0, self.alpha_cutoff or 0.0)


@dataclass(eq=False)
class Diffuse(Material):
    """A matte surface."""

    color: Field[Color] = Field(_color, 0.5)


@dataclass(eq=False)
class Emissive(Material):
    """A surface that gives `radiance` and reflects nothing. Any shape with it is an area light."""

    radiance: Field[Color] = Field(_radiance, 1.0)

    @property
    def emitted(self) -> Color:
        return self.radiance

    def check(self) -> None:
        if isinstance(self.emission, Texture) or self.emission.any():
            raise GpurtError(f"{type(self).__name__} takes its light from its first field, not from emission")


@dataclass(eq=False)
class Unlit(Emissive):
    """A surface that shows `radiance` as it is, on both sides, and that is never sampled as a light."""


@dataclass(eq=False)
class Mirror(Material):
    """A perfect reflector, the same at every angle."""

    color: Field[Color] = Field(_color, 1.0)


@dataclass(eq=False)
class Conductor(Material):
    """A metal. With `metal`, or `eta` and `k`, `color` tints its Fresnel reflectance; otherwise it is that, head on."""

    color: Field[Color] = Field(_color, 1.0)
    roughness: Field[tuple[Scalar, Scalar]] = Field(_roughness, 0.0)
    metal: Field[str | None] = Field(optional(choice(*METALS)), None)
    eta: Field[Array | None] = Field(optional(rgb(1e3)), None)
    k: Field[Array | None] = Field(optional(rgb(1e3)), None)
    distribution: Field[str] = Field(_distribution, "ggx")

    def check(self) -> None:
        if (self.eta is None) != (self.k is None) or (self.metal and self.eta is not None):
            raise GpurtError("Conductor takes a metal, or both eta and k, or none of them")


@dataclass(eq=False)
class Glass(Material):
    """A solid dielectric, clear or frosted. Its normals point out of it.

    `color` scales the light at each crossing and `specular_color` that of each reflection. Inside, light falls off
    as exp(-absorption * distance).
    """

    ior: Field[float] = Field(_ior, 1.5)
    roughness: Field[tuple[Scalar, Scalar]] = Field(_roughness, 0.0)
    color: Field[Color] = Field(_color, 1.0)
    specular_color: Field[Color] = Field(_color, 1.0)
    absorption: Field[Array] = Field(rgb(), 0.0)
    distribution: Field[str] = Field(_distribution, "ggx")


@dataclass(eq=False)
class ThinGlass(Material):
    """A pane or a bubble, modelled as one surface."""

    ior: Field[float] = Field(_ior, 1.5)
    color: Field[Color] = Field(_color, 1.0)
    specular_color: Field[Color] = Field(_color, 1.0)


@dataclass(eq=False)
class Plastic(Material):
    """A diffuse base under a clear coat. With `nonlinear`, bounces under the coat deepen the colour."""

    color: Field[Color] = Field(_color, 0.5)
    roughness: Field[float] = Field(fraction, 0.0)
    ior: Field[float] = Field(number(1.0, 100.0), 1.5)
    specular_color: Field[Color] = Field(_color, 1.0)
    nonlinear: Field[bool] = Field(boolean, False)
    distribution: Field[str] = Field(_distribution, "ggx")


@dataclass(eq=False)
class Principled(Material):
    """glTF's metallic-roughness material. It transmits as a thin wall, or if `solid` refracts and absorbs."""

    color: Field[Color] = Field(_color, 0.8)
    metallic: Field[Scalar] = Field(number_or_texture, 0.0)
    roughness: Field[Scalar] = Field(number_or_texture, 0.5)
    ior: Field[float] = Field(number(1.0, 1e4), 1.5)
    specular: Field[Scalar] = Field(number_or_texture, 1.0)
    specular_color: Field[Color] = Field(color_or_texture(1e4), 1.0)
    transmission: Field[Scalar] = Field(number_or_texture, 0.0)
    solid: Field[bool] = Field(boolean, False)
    absorption: Field[Array] = Field(rgb(), 0.0)
    clearcoat: Field[Scalar] = Field(number_or_texture, 0.0)
    clearcoat_roughness: Field[Scalar] = Field(number_or_texture, 0.0)
    clearcoat_normal_map: Field[Texture | None] = Field(_map, None)
    clearcoat_normal_scale: Field[float] = Field(number(), 1.0)


@dataclass(eq=False)
class Phong(Material):
    """The classical material: a diffuse `color`, and a highlight of `specular_color` that narrows with `shininess`.

    A `normalized` highlight reflects `specular_color` of light that arrives head on, so it brightens as it narrows.
    Otherwise it is the textbook's: as bright at its centre as a matte surface of that colour that faces the light.
    `reflection` is mirrored and `transmission` refracted, the same at every angle; a texture for either is grey.
    `roughness` blurs both. `ambient_color` is what it makes of ambient light, where that is not `color`.

    Where the four shares add up to more than 1, the path tracer scales them down, and `whitted` does not.
    """

    color: Field[Color] = Field(_color, 0.5)
    specular_color: Field[Color] = Field(_color, 0.0)
    shininess: Field[float] = Field(number(0.0, 1e6), 30.0)
    highlight: Field[str] = Field(choice("phong", "blinn"), "phong")
    normalized: Field[bool] = Field(boolean, True)
    reflection: Field[Color] = Field(_color, 0.0)
    transmission: Field[Color] = Field(_color, 0.0)
    ior: Field[float] = Field(_ior, 1.5)
    roughness: Field[Scalar] = Field(number_or_texture, 0.0)
    ambient_color: Field[Array | None] = Field(optional(rgb(1.0)), None)


@dataclass(eq=False)
class Blend(Material):
    """A mix: `weight` of `second`, and the rest of `first`.

    Emission and opacity are set on the blend itself. `two_sided` and normal and bump maps are set on its parts.
    """

    first: Field[Material] = Field(instance_of(Material, "a material"))
    second: Field[Material] = Field(instance_of(Material, "a material"))
    weight: Field[Scalar] = Field(number_or_texture, 0.5)

    def check(self) -> None:
        if any(part.emits or part.cuts_out for part in (self.first, self.second)):
            raise GpurtError("a Blend's parts cannot have emission or opacity; give those to the Blend itself")
        if self.normal_map or self.bump_map or not self.two_sided:
            raise GpurtError("a Blend cannot have a normal map, a bump map or one side; give those to its parts")
        level = {self}
        for _ in range(MAX_BLEND_DEPTH):
            level = {part for blend in level for part in (blend.first, blend.second) if isinstance(part, Blend)}
        if level:
            raise GpurtError(f"a Blend holds itself, or blends nest more than {MAX_BLEND_DEPTH} deep")


@dataclass(eq=False)
class ShadowCatcher(Material):
    """A floor or a wall that a transparent picture leaves out, but for the shadows and reflections that fall on it.

    It lights other things as a surface of this `color` does. `reflection` is the share of that which it mirrors,
    blurred by `roughness`. In a picture that is not transparent, it is seen as such a surface.
    """

    color: Field[Color] = Field(_color, 0.5)
    reflection: Field[Scalar] = Field(number_or_texture, 0.0)
    roughness: Field[Scalar] = Field(number_or_texture, 0.1)

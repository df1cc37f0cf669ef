"""The materials of pbrt 3 and 4. Their names differ, so a file may use either."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import GpurtError
from ...scene import Conductor, Diffuse, Glass, ImageTexture, Material, Mirror, Plastic, Principled, Texture, ThinGlass
from ...scene.fields import Array
from ..common import texture_arithmetic as arithmetic
from ..common.optical_data import CONDUCTORS, CONDUCTORS_IN_DAYLIGHT
from ..common.texture_arithmetic import ColorOrTexture
from .parameters import Parameters
from .textures import GetColorOrTexture

Scalar = float | Texture
_FIT = (0.000640711, 0.0171201, 0.1734, 0.819955, 1.62142)
"""pbrt 3's alpha, as a polynomial in the logarithm of its roughness."""


def _is_black(value: ColorOrTexture) -> bool:
    return not isinstance(value, Texture) and not value.any()


class MaterialReader:
    """Reads one material statement. `named` returns the material that has a name."""

    def __init__(self, given: Parameters, get: GetColorOrTexture, named: Callable[[Parameters, str], Material]) -> None:
        self.given, self.note, self._get, self._named = given, given.note, get, named

    def read(self) -> Material:
        given, material = self.given, self._surface()
        height = self._get(given, given.either("bumpmap", "displacement"), 0.0)
        if isinstance(height, Texture):
            material = arithmetic.with_surface(material, bump_map=arithmetic.as_grey(height, self.note))
        if (name := given.string("normalmap", "")) and (image := given.source.image(name, given.place)) is not None:
            material = arithmetic.with_surface(material, normal_map=ImageTexture(image, "linear"), bump_map=None)
        return material

    def _color(self, name: str, default: float) -> ColorOrTexture:
        return arithmetic.as_color(self._get(self.given, name, default), self.note)

    def _fraction(self, name: str, default: float) -> Scalar:
        return arithmetic.as_fraction(self._get(self.given, name, default), self.note)

    def _constant(self, name: str, default: float | Array) -> Array:
        return arithmetic.constant(self._get(self.given, name, default), self.note)

    def _ior(self, prefix: str = "", default: float = 1.5) -> float:
        indices = self._constant(self.given.either("index", prefix + "eta"), default)
        if np.ptp(indices) > 2e-3:
            self.note("dispersion is skipped; the index of refraction is that of green light")
        return float(indices[1])

    def _roughness(self, default: float, prefix: str = "") -> tuple[Scalar, Scalar]:
        given, remaps = self.given, self.given.boolean("remaproughness", True)
        is_glass = given.type in ("glass", "subsurface", "kdsubsurface")

        def alpha_of(roughness: Array) -> Array:
            if given.version == 4:
                return np.sqrt(np.maximum(roughness, 0.0))
            fitted = np.polyval(_FIT, np.log(np.maximum(roughness, 1e-3)))
            return np.where(is_glass & (roughness == 0.0), 0.0, fitted)

        def along(name: str) -> Scalar:
            value = self._get(given, name, default)
            return arithmetic.roughness_of(
                arithmetic.combined(alpha_of, value, note=self.note) if remaps else value, self.note
            )

        names = [given.either(f"{prefix}{axis}roughness", f"{prefix}roughness") for axis in "uv"]
        found = {name: along(name) for name in dict.fromkeys(names)}
        return found[names[0]], found[names[1]]

    def _isotropic(self, default: float, prefix: str = "") -> Scalar:
        along_u, along_v = self._roughness(default, prefix)
        if isinstance(along_u, Texture) or isinstance(along_v, Texture) or along_u == along_v:
            return along_u
        self.note("this material's roughness is made the same along u and v")
        return float(np.sqrt(along_u * along_v))

    def _indices(self, prefix: str = "") -> tuple[Array, Array]:
        eta, k = np.array((CONDUCTORS if self.given.version == 3 else CONDUCTORS_IN_DAYLIGHT)["Cu"])
        return self._constant(prefix + "eta", eta), self._constant(prefix + "k", k)

    def _conductor(self) -> Material:
        roughness = self._roughness(0.01 if self.given.type == "metal" else 0.0)
        if not self.given.has("reflectance"):
            eta, k = self._indices()
            return Conductor(roughness=roughness, eta=eta, k=k)
        color = self._color("reflectance", 1.0)
        if isinstance(color, Texture):
            self.note("a conductor with a textured reflectance has Schlick's Fresnel curve")
            return Conductor(color, roughness)
        color = np.minimum(color, 0.9999)
        return Conductor(roughness=roughness, eta=1.0, k=2.0 * np.sqrt(color / (1.0 - color)))

    def _coated_conductor(self) -> Material:
        eta, k = np.array(self._indices("conductor.")) / max(self._ior("interface."), 1e-3)
        head_on = ((eta - 1.0) ** 2 + k**2) / ((eta + 1.0) ** 2 + k**2)
        color = self._color("reflectance", 1.0) if self.given.has("reflectance") else head_on
        roughness, coat = self._isotropic(0.0, "conductor."), self._isotropic(0.0, "interface.")
        return Principled(color, 1.0, roughness, clearcoat=1.0, clearcoat_roughness=coat)

    def _uber(self) -> Material:
        """Also `plastic`, which is `uber` without its mirror, glass and opacity."""
        gloss, mirror, through = self._color("Ks", 0.25), self._color("Kr", 0.0), self._color("Kt", 0.0)
        color, roughness, ior = self._color("Kd", 0.25), self._isotropic(0.1), self._ior()
        if _is_black(gloss):
            gloss, roughness = mirror, 0.0
        material: Material = Diffuse(color)
        if not _is_black(gloss):
            material = Principled(color, 0.0, roughness, max(ior, 1.0), arithmetic.as_fraction(gloss, self.note))
        if not _is_black(through):
            material = arithmetic.blended(material, Glass(ior), arithmetic.as_fraction(through, self.note), self.note)
        return replace(material, opacity=self._fraction("opacity", 1.0))

    def _translucent(self, reflected: ColorOrTexture, transmitted: ColorOrTexture) -> Material:
        colors = arithmetic.combined(lambda a, b: np.minimum(a + b, 1.0), reflected, transmitted, note=self.note)
        front, back = (float(arithmetic.mean(value).mean()) for value in (reflected, transmitted))
        sheet = Principled(colors, roughness=1.0, specular=0.0, transmission=1.0)
        return arithmetic.blended(Diffuse(colors), sheet, back / max(front + back, 1e-9), self.note)

    def _approximated(self) -> tuple[Material, str] | None:
        """A stand-in for a material that gpurt lacks, and its description for the warning. None if there is none."""
        given = self.given
        match given.type:
            case "coateddiffuse":
                given.ignore("maxdepth", "nsamples")
                coat, ior = arithmetic.number_of(self._isotropic(0.0), self.note), max(self._ior(), 1.0)
                return Plastic(self._color("reflectance", 0.5), coat, ior, nonlinear=True), "plastic"
            case "coatedconductor":
                given.ignore("maxdepth", "nsamples")
                return self._coated_conductor(), "a principled metal with a clear coat"
            case "plastic" | "uber":
                return self._uber(), "the principled material"
            case "substrate":
                tint = arithmetic.product(
                    self._color("Ks", 0.5), arithmetic.grey(25.0), self.note
                )  # Over the 4% of ior 1.5.
                material = Principled(self._color("Kd", 0.5), 0.0, self._isotropic(0.1), specular_color=tint)
                return material, "the principled material"
            case "disney":
                material = Principled(self._color("color", 0.5), self._fraction("metallic", 0.0))
                material.roughness, material.ior = self._fraction("roughness", 0.5), max(self._ior(), 1.0)
                material.transmission, material.solid = self._fraction("spectrans", 0.0), not given.boolean("thin")
                material.clearcoat = 0.25 * arithmetic.number_of(self._fraction("clearcoat", 0.0), self.note)
                return material, "the principled material"
            case "translucent":
                color = self._color("Kd", 0.25)
                shares = [
                    arithmetic.product(color, self._color(name, 0.5), self.note) for name in ("reflect", "transmit")
                ]
                return self._translucent(shares[0], shares[1]), "a rough thin sheet"
            case "diffusetransmission":
                factor, names = arithmetic.grey(given.number("scale", 1.0)), ("reflectance", "transmittance")
                shares = [arithmetic.product(self._color(name, 0.25), factor, self.note) for name in names]
                return self._translucent(shares[0], shares[1]), "a rough thin sheet"
            case "subsurface" | "kdsubsurface":
                color, roughness = self._color(given.either("Kd", "reflectance"), 0.5), self._isotropic(0.0)
                return Principled(color, 0.0, roughness, max(self._ior(default=1.33), 1.0)), "an opaque surface"
        return None

    def _mix(self) -> Material:
        given = self.given
        if listed := given.take("materials", "string"):
            names = listed.words
        else:  # In pbrt 3, the amount is the first one's.
            names = [given.string("namedmaterial2"), given.string("namedmaterial1")]
        if len(names) != 2:
            raise GpurtError(f"a mix is of 2 materials, not {len(names)}")
        first, second = (self._named(given, name) for name in names)
        return arithmetic.blended(first, second, self._fraction("amount", 0.5), self.note)

    def _surface(self) -> Material:
        given = self.given
        match given.type:
            case "diffuse" | "matte":
                if arithmetic.mean(self._get(given, "sigma", 0.0)).any():
                    self.note("a matte material's sigma is skipped; it is Lambertian")
                return Diffuse(self._color(given.either("Kd", "reflectance"), 0.5))
            case "conductor" | "metal":
                return self._conductor()
            case "mirror":
                return Mirror(self._color("Kr", 0.9))
            case "dielectric" | "glass":
                return Glass(self._ior(), self._roughness(0.0), self._color("Kt", 1.0), self._color("Kr", 1.0))
            case "thindielectric":
                return ThinGlass(self._ior())
            case "mix":
                return self._mix()
            case "interface" | "none" | "":
                return Diffuse(0.0, opacity=0.0)
        if found := self._approximated():
            self.note(f"the material {given.type!r} is approximated by {found[1]}")
            return found[0]
        given.skip("is drawn as grey diffuse")
        return Diffuse(0.5)

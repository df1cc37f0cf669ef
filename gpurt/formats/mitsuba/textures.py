"""Colours, spectra and textures. Textures are made for Mitsuba's own (u, v), in which v runs down an image."""

from __future__ import annotations

import re

import numpy as np

from ...errors import GpurtError
from ...images.color import srgb_to_linear
from ...scene import Checkerboard, ImageTexture, VertexColors
from ...scene.fields import Array
from ..common import spectra
from ..common import texture_arithmetic as arithmetic
from ..common.authored import located, parse_numbers
from ..common.placing import FLIP_V
from ..common.texture_arithmetic import ColorOrTexture, grey
from .document import Element
from .plugin import Plugin, numbers

_TAGS = ("rgb", "srgb", "color", "spectrum", "blackbody", "float", "integer", "texture", "volume")
_COLOR_ATTRIBUTES = ("vertex_color", "face_color")


def _sampled(samples: Array, emits: bool) -> Array:
    return spectra.emission_rgb(samples) if emits else spectra.reflectance_rgb(samples)


def _flat(value: float, emits: bool, is_old: bool) -> Array:
    """Mitsuba 3 takes a light's single number for a flat spectrum, which is not white."""
    return value * (spectra.RGB_FROM_XYZ.sum(axis=1) if emits and not is_old else np.ones(3))


def _literal(owner: Plugin, element: Element, emits: bool) -> Array:
    if element.tag == "blackbody":
        kelvin = parse_numbers(element["temperature"].upper().replace("K", ""))
        factor = float(numbers(element, "scale", 1)[0]) if "scale" in element.attributes else 1.0
        return spectra.blackbody_rgb(kelvin[0] if len(kelvin) == 1 else 0.0) * factor
    if "filename" in element.attributes:
        return _sampled(spectra.read_spectrum(owner.source.find(element["filename"], element.place)), emits)
    text = element["value"].strip()
    if element.tag == "spectrum" and ":" in text:
        return _sampled(parse_numbers(re.sub("[:,]", " ", text)), emits)
    is_hex = re.fullmatch(r"#[0-9a-fA-F]{6}", text)
    values = np.array(list(bytes.fromhex(text[1:]))) / 255.0 if is_hex else numbers(element, "value", 1, 3)
    if element.tag in ("float", "integer") and len(values) > 1:
        numbers(element, "value", 1)
    if element.tag == "spectrum" and len(values) == 1:
        return _flat(values[0], emits, element.is_old)
    return (srgb_to_linear(values) if element.tag == "srgb" else values) * np.ones(3)


def _uv_matrix(plugin: Plugin) -> Array:
    given, both = plugin.transform("to_uv"), plugin.number("uvscale", 1.0)
    # A 3 x 3 matrix has its offsets in its third column, and a 4 x 4 one in its fourth.
    matrix = np.vstack([np.column_stack([given[:2, :2], given[:2, 2] + given[:2, 3]]), (0.0, 0.0, 1.0)])
    old = np.diag([plugin.number("uscale", both), plugin.number("vscale", both), 1.0])
    old[:2, 2] = plugin.number("uoffset", 0.0), plugin.number("voffset", 0.0)
    return np.asarray(old @ matrix)


def _wrap(plugin: Plugin, axis: str) -> str:
    mode = plugin.string(f"wrap_mode_{axis}", plugin.string("wrap_mode", "repeat"))
    if mode in ("zero", "one"):
        plugin.note(f"the wrap mode {mode!r} is read as 'clamp'")
        return "clamp"
    return mode


def _bitmap(plugin: Plugin) -> ColorOrTexture | None:
    image = plugin.source.image(plugin.string("filename"), plugin.element.place)
    if image is None:
        plugin.ignore_rest()
        return None
    plugin.ignore("accel", "format", "max_anisotropy", "cache")
    gamma = plugin.number("gamma", 0.0)
    if gamma > 0.0 and gamma != 1.0 and abs(gamma - 2.2) > 0.05:
        plugin.note(f"the gamma {gamma:g} is read as the sRGB curve")
    is_linear = plugin.boolean("raw") or gamma == 1.0 or (gamma == 0.0 and image.dtype.kind == "f")
    return ImageTexture(
        image,
        "linear" if is_linear else "srgb",
        _wrap(plugin, "u"),
        _wrap(plugin, "v"),
        "nearest" if plugin.string("filter_type", "").lower() == "nearest" else "bilinear",
        FLIP_V @ _uv_matrix(plugin),
        channel=plugin.string("channel", "").lower() or None,
    )


def _spectrum(plugin: Plugin, emits: bool) -> Array:
    values = parse_numbers(plugin.string("values").replace(",", " "))
    if plugin.type == "regular":
        ends = [plugin.number(f"wavelength_{end}", plugin.number(f"lambda_{end}", at)) for end, at in _RANGE]
        wavelengths = np.linspace(ends[0], ends[1], len(values))
    else:
        wavelengths = parse_numbers(plugin.string("wavelengths").replace(",", " "))
    if len(wavelengths) != len(values):
        raise GpurtError(f"this spectrum has {len(wavelengths)} wavelengths but {len(values)} values")
    return _sampled(np.column_stack([wavelengths, values]), emits)


_RANGE = (("min", 360.0), ("max", 830.0))


class Textures:
    """Reads each texture once, however often it is referred to."""

    def __init__(self) -> None:
        self._made: dict[tuple[Element, bool], ColorOrTexture | None] = {}

    def get(self, owner: Plugin, name: str, default: float | ColorOrTexture, *, emits: bool = False) -> ColorOrTexture:
        element = owner.take(name, *_TAGS)
        value = None if element is None else self.of(owner, element, emits)
        return value if value is not None else grey(default) if isinstance(default, int | float) else default

    def constant(self, owner: Plugin, name: str, default: float | ColorOrTexture, *, emits: bool = False) -> Array:
        return arithmetic.constant(self.get(owner, name, default, emits=emits), owner.note)

    def of(self, owner: Plugin, element: Element, emits: bool = False) -> ColorOrTexture | None:
        """None if it is missing or unknown."""
        if element.tag != "texture" and "type" not in element.attributes:
            with located(element.place):
                return _literal(owner, element, emits)
        if (element, emits) not in self._made:
            with owner.open(element) as plugin:
                self._made[element, emits] = self._make(plugin, emits)
        return self._made[element, emits]

    def _make(self, plugin: Plugin, emits: bool) -> ColorOrTexture | None:
        match plugin.type:
            case "bitmap":
                return _bitmap(plugin)
            case "checkerboard":
                colors = self.constant(plugin, "color0", 0.4), self.constant(plugin, "color1", 0.2)
                return Checkerboard(*colors, transform=_uv_matrix(plugin))
            case "gridtexture":
                near_edge = np.abs(np.arange(256) - 127.5) > 256.0 * (0.5 - plugin.number("line_width", 0.01))
                colors = self.constant(plugin, "color1", 0.4), self.constant(plugin, "color0", 0.2)
                image = np.where((near_edge | near_edge[:, None])[..., None], *colors)
                return ImageTexture(image, "linear", transform=_uv_matrix(plugin))
            case "vertexcolors" | "mesh_attribute" if plugin.string("name", "vertex_color") in _COLOR_ATTRIBUTES:
                return VertexColors(scale=plugin.number("scale", 1.0))
            case "scale":
                factor, base = self.get(plugin, "scale", 1.0), self.get(plugin, "value", 1.0)
                for inner in plugin.nested(*_TAGS):
                    found = self.of(plugin, inner, emits)
                    base = base if found is None else found
                return arithmetic.product(base, factor, plugin.note)
            case "srgb" | "d65":
                plugin.ignore("unbounded")
                factor = grey(plugin.number("scale", 1.0))
                return arithmetic.product(self.get(plugin, "color", 1.0), factor, plugin.note)
            case "uniform" | "rawconstant" | "constvolume":
                if (value := plugin.take("value")) and value.tag in ("vector", "point"):
                    return plugin.vector("value", (0, 0, 0))
                return self.get(plugin, "value", 1.0)
            case "regular" | "irregular":
                return _spectrum(plugin, emits)
            case "blackbody":
                return spectra.blackbody_rgb(plugin.number("temperature", 0.0))
        plugin.skip("is left out")
        return None

"""Converts Wavefront MTL materials to gpurt's. docs/reference/formats.md has the rules as a table."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...errors import GpurtError, warn
from ...scene import (
    Blend,
    Conductor,
    Diffuse,
    Glass,
    ImageTexture,
    Material,
    Mirror,
    Principled,
    ThinGlass,
    VertexColors,
)
from ...scene.color_ranges import white_of
from ...scene.fields import Array
from ...scene.materials import Color, Scalar
from ..common.files import folded
from ..common.model_images import ModelImages, has_clear_texels, is_grey, sample_of
from ..common.spectra import LUMINANCE
from .mtl_syntax import Entry, Line, read_entries

T = TypeVar("T")
_BUMP_HEIGHT = 1e-3
"""The height of white in a height map, as a fraction of the model's size. MTL gives it no unit."""
_DARK = 0.02
_PHYSICAL = ("pr", "pm", "pc", "map_pr", "map_pm")
_KNOWN = {*_PHYSICAL, "kd", "ks", "ke", "tf", "ns", "ni", "d", "tr", "illum", "pcr", "norm"}
_KNOWN |= {"map_kd", "map_ks", "map_ke", "map_ns", "map_d", "map_bump"}
# These fake lighting that a ray tracer computes, so they are ignored without a warning.
_KNOWN |= {"ka", "map_ka", "sharpness", "map_aat"}
_COLOR_SPACES = {"auto": "auto", "linear": "linear", "raw": "linear", "non-color": "linear", "srgb": "srgb"}
_CHANNELS = {"r": "r", "g": "g", "b": "b", "m": "a"}


class Library:
    """The materials of some MTL files. Each is made when a model first uses it. `size` is the model's."""

    def __init__(self, size: float) -> None:
        self.size, self.images = size, ModelImages()
        self._entries: dict[str, Entry] = {}
        self._any_case: dict[str, Entry] = {}
        self._made: dict[tuple[str, bool], Material] = {}
        self._seen: set[object] = set()
        self._greys: dict[int, Array] = {}
        self._clear: dict[int, bool] = {}

    def read(self, path: Path) -> None:
        """Where two files define a name, the first counts."""
        if (real := path.resolve()) not in self._seen:
            self._seen.add(real)
            for entry in reversed(read_entries(path)):
                self._entries.setdefault(entry.name, entry)
                self._any_case.setdefault(_loosely(entry.name), entry)

    def __contains__(self, name: str) -> bool:
        return _loosely(name) in self._any_case

    def material(self, name: str, with_vertex_colors: bool) -> Material:
        entry = self._entries.get(name) or self._any_case[_loosely(name)]
        key = entry.name, with_vertex_colors
        if key not in self._made:
            self._made[key] = _Translation(self, entry, with_vertex_colors).material()
        return self._made[key]

    def has_clear_texels(self, image: Array) -> bool:
        """Each image is searched once, however many materials share it."""
        if id(image) not in self._clear:
            self._clear[id(image)] = has_clear_texels(image)
        return self._clear[id(image)]

    def luminance(self, image: Array) -> Array:
        """Of the numbers as they are stored, for a map of one value."""
        if id(image) not in self._greys:
            grey = np.einsum("yxc,c->yx", image[..., :3], LUMINANCE.astype(np.float32))[..., None]
            self._greys[id(image)] = (grey if image.dtype.kind == "f" else np.rint(grey)).astype(image.dtype)
            self._greys[id(image)].flags.writeable = False
        return self._greys[id(image)]

    def note(self, line: Line, message: str) -> None:
        """Warn once, however many materials give cause."""
        if message not in self._seen:
            self._seen.add(message)
            warn(f"{line.place}: {message}")


def _loosely(name: str) -> str:
    return " ".join(folded(name).split())


def _is_normal_map(image: Array) -> bool:
    """Exporters put both kinds under `bump`. Normals average near (0.5, 0.5, 1), and heights are grey."""
    if image.shape[2] < 3:
        return False
    red, green, blue = sample_of(image)[..., :3].mean(axis=(0, 1))
    return bool(blue > 0.7 and blue > max(red, green) + 0.1 and abs(red - 0.5) < 0.3 and abs(green - 0.5) < 0.3)


def _peak(color: Color) -> float:
    return float(color.max()) if isinstance(color, np.ndarray) else 1.0


class _Translation:
    """Converts one MTL entry.

    Blender packs its principled material into the classical fields, and marks the file with a comment. Such entries are
    unpacked again.
    """

    def __init__(self, library: Library, entry: Entry, with_vertex_colors: bool) -> None:
        self.library, self.entry, self.lines = library, entry, dict(entry.lines)
        self.with_vertex_colors = with_vertex_colors

    def parsed(self, keyword: str, parse: Callable[[Line], T]) -> T | None:
        """None if the statement is absent. One that is malformed is dropped, with a warning."""
        try:
            return parse(self.lines[keyword]) if keyword in self.lines else None
        except GpurtError as error:
            del self.lines[keyword]
            problem = str(error)
        warn(f"{problem}, so it is skipped")
        return None

    def scalar(self, keyword: str, default: float, low: float = 0.0, high: float = 1.0) -> float:
        value = self.parsed(keyword, Line.scalar)
        return default if value is None else min(max(value, low), high)

    def color(self, keyword: str, default: float, high: float = 1.0) -> Array:
        if (color := self.parsed(keyword, Line.color)) is None:
            if keyword in self.lines:
                self.library.note(self.lines[keyword], "spectral colours are not read; give red, green and blue")
            return np.full(3, default)
        if keyword == "kd" and white_of(color[None]) == 255.0 and color.max() > 10.0:
            self.library.note(self.lines[keyword], "Kd runs from 0 to 1, and this one is read as 0 to 255")
            color = color / 255.0
        elif keyword == "kd" and color.max() > 1.01:
            self.library.note(self.lines[keyword], "Kd is clamped to 1")
        return np.minimum(color, high)

    def texture(self, keyword: str, scale: Array | float = 1.0) -> ImageTexture | None:
        line = self.lines.get(keyword)
        if line is None or not (statement := line.map()).file:
            return None
        file, numbers, words = statement
        image = self.library.images.get(self.entry.path.parent, file, line.place)
        if image is None:
            return None

        def option(name: str, *defaults: float) -> list[float]:
            given = numbers.get(name, [])[: len(defaults)]
            return [*given, *defaults[len(given) :]]

        base, gain = option("-mm", 0.0, 1.0)
        if base or any(numbers.get("-t", ())):
            self.library.note(line, "the texture option -t, and the base of -mm, are ignored")
        wrap = "clamp" if words.get("-clamp") == "on" else "repeat"
        is_color = keyword in ("map_kd", "map_ks", "map_ke")
        if (space := words.get("-colorspace", "auto")) not in _COLOR_SPACES:
            self.library.note(line, f"the colour space {space[:40]!r} is ignored")
        return ImageTexture(
            image.pixels,
            color_space=_COLOR_SPACES.get(space, "auto"),
            wrap_u=wrap,
            wrap_v=wrap,
            transform=image.transform(np.array(option("-s", 1.0, 1.0)), np.array(option("-o", 0.0, 0.0))),
            channel=None if is_color or keyword == "norm" else _CHANNELS.get(words.get("-imfchan", "")),
            scale=np.clip(np.multiply(scale, gain), 0.0, 1e15) * np.ones(3),
        )

    def as_number(self, texture: ImageTexture | None) -> ImageTexture | None:
        """Without -imfchan, the value of a coloured image is its luminance."""
        if texture is None or texture.channel or is_grey(texture.image):
            return texture
        return replace(texture, image=self.library.luminance(texture.image))

    def number_map(self, keyword: str) -> ImageTexture | None:
        return self.as_number(self.texture(keyword))

    def opacity(self, dissolve: float) -> Scalar:
        """The alpha of map_d, or else its brightness.

        Exporters name the colour's own image there whether or not it has alpha, and then it is no mask.
        """
        color = self.texture("map_kd")
        mask = self.texture("map_d", 1.0 if self.entry.from_blender else dissolve or 1.0)
        if mask is None:
            if color and "map_d" not in self.lines and self.library.has_clear_texels(color.image):
                message = "map_Kd has transparent texels, which are drawn opaque; name it in map_d too, to cut them out"
                self.library.note(self.lines["map_kd"], message)
            return dissolve
        if mask.channel or self.library.has_clear_texels(mask.image):
            return mask
        has_alpha = mask.image.shape[2] % 2 == 0
        is_color = (color is not None and color.image is mask.image) or (
            (self.entry.from_blender or has_alpha) and not is_grey(mask.image)
        )
        if is_color:
            return mask if has_alpha else float(min(mask.scale[0], 1.0))
        return replace(mask, channel="r") if has_alpha else self.as_number(mask) or dissolve

    def mapped(self, keyword: str, default: float, high: float = 1.0) -> Color:
        """A colour times its map. If the colour is black, or the file is from Blender, the map is used alone."""
        color = self.color(keyword, default, high)
        multiplies = keyword in self.lines and color.any() and not self.entry.from_blender
        return self.texture(f"map_{keyword}", color if multiplies else 1.0) or color

    def diffuse(self) -> Color:
        color = self.mapped("kd", 0.5)
        if self.with_vertex_colors and isinstance(color, np.ndarray):
            return VertexColors(scale=color if "kd" in self.lines and color.any() else 1.0)
        return color

    def dissolve(self) -> float:
        if "d" in self.lines:
            if "-halo" in self.lines["d"].argument.lower():
                self.library.note(self.lines["d"], "d -halo is read as plain d")
            return self.scalar("d", 1.0)
        if self.scalar("tr", 0.0) == 1.0:
            self.library.note(self.lines["tr"], "Tr 1 is read as opaque, as some exporters mean it; d 0 is invisible")
            return 1.0
        return 1.0 - self.scalar("tr", 0.0)

    def tint(self) -> Array:
        """Only the hue of Tf: exporters disagree on whether it is what passes or what is lost."""
        color = self.color("tf", 1.0)
        return color / color.max() if color.any() else np.ones(3)

    def ior(self) -> float:
        """Many exporters write 1 or 0 when they have no value."""
        ior = self.scalar("ni", 1.5, high=10.0)
        return ior if ior > 1.0 else 1.5

    def roughness(self) -> Scalar:
        if rough := self.number_map("map_pr") or (self.number_map("map_ns") if self.entry.from_blender else None):
            return rough
        exponent = self.scalar("ns", 30.0, high=1e6)
        if self.entry.from_blender and "ns" in self.lines:
            return self.scalar("pr", max(0.0, 1.0 - math.sqrt(exponent / 1000.0)))
        if "map_ns" in self.lines:
            self.library.note(self.lines["map_ns"], "map_Ns is skipped; map_Pr gives a roughness map")
        # Walter et al. 2007's match between a Phong exponent and a microfacet alpha.
        return self.scalar("pr", (2.0 / (exponent + 2.0)) ** 0.25)

    def relief(self) -> dict[str, Any]:
        for keyword in ("norm", "map_bump"):
            if texture := self.texture(keyword):
                bump = self.lines.get("map_bump")
                if keyword == "norm" and bump and bump.map().file not in ("", self.lines["norm"].map().file):
                    self.library.note(bump, "bump is skipped where there is a norm")
                strength = (self.lines[keyword].map().numbers.get("-bm") or [1.0])[0]
                if keyword == "norm" or _is_normal_map(texture.image):
                    return {"normal_map": replace(texture, channel=None), "normal_scale": strength}
                height = np.clip(strength * _BUMP_HEIGHT * self.library.size, -1e15, 1e15)
                return {"bump_map": self.as_number(texture), "bump_scale": height}
        return {}

    def principled(self, model: int, relief: dict[str, Any]) -> Principled:
        """A Ks of 0.5 is the 4% that plastic reflects head on."""
        metallic: Scalar = self.number_map("map_pm") or self.scalar("pm", 0.0)
        if self.entry.from_blender and not self.lines.keys() & {"pm", "map_pm"}:
            metallic = self.number_map("refl") or (self.scalar("ka", 1.0) if model in (3, 6) else 0.0)
        highlight = self.mapped("ks", 0.5)
        strength = min(1.0, 2.0 * _peak(highlight))
        if isinstance(highlight, ImageTexture):
            highlight.scale = np.minimum(2.0 * highlight.scale, 1e4)
        elif isinstance(highlight, np.ndarray) and strength:
            highlight = 2.0 * highlight / strength
        return Principled(
            self.diffuse(),
            metallic,
            self.roughness(),
            specular=strength,
            specular_color=highlight,
            clearcoat=self.scalar("pc", 0.0),
            clearcoat_roughness=self.scalar("pcr", 0.0),
            **relief,
        )

    def reflector(self, model: int, relief: dict[str, Any]) -> Material:
        """Kd and Ks add, scaled down together if they would give out more light than they get."""
        diffuse, specular = self.diffuse(), self.mapped("ks", 1.0)
        kind = Conductor if model == 5 else Mirror
        if _peak(diffuse) <= _DARK:
            return kind(specular, **relief)
        weight = _peak(specular) / (_peak(specular) + _peak(diffuse))
        first, second = (
            np.minimum(color / share, color / max(_peak(color), 1e-9)) if isinstance(color, np.ndarray) else color
            for color, share in ((diffuse, 1.0 - weight), (specular, weight))
        )
        return Blend(Diffuse(first, **relief), kind(second, **relief), weight)

    def surface(self, model: int, dissolve: float) -> tuple[Material, float]:
        """The material, and what is left of the dissolve to be its opacity."""
        relief, shines = self.relief(), _peak(self.mapped("ks", 0.0)) > 0.0
        if self.entry.from_blender or self.lines.keys() & _PHYSICAL:
            made = self.principled(model, relief)
            if model in (6, 7) and not self.entry.from_blender:
                made.transmission, made.solid, made.ior = 1.0, True, self.ior()
                return made, 1.0
            if self.entry.from_blender and (transmission := self.scalar("tf", 0.0)):
                made.transmission, made.solid, made.ior = transmission, True, self.ior()
            return made, dissolve
        if model in (6, 7):
            return Glass(self.ior(), color=self.tint(), **relief), 1.0
        if model in (3, 5, 8) and (shines or "ks" not in self.lines):
            return self.reflector(model, relief), dissolve
        has_highlight = model >= 2 and shines and self.scalar("ns", 1.0) > 0.0
        opaque = self.principled(model, relief) if has_highlight else Diffuse(self.diffuse(), **relief)
        if model not in (4, 9):
            return opaque, dissolve
        pane = ThinGlass(self.ior(), self.tint(), **relief)
        if dissolve < 1.0:
            return Blend(pane, opaque, dissolve), 1.0
        # Maya writes illum 4 for every material, so one that has a colour and no dissolve is opaque.
        return pane if shines and _peak(opaque.color) <= _DARK and self.scalar("ni", 1.5, high=2) > 1 else opaque, 1.0

    def material(self) -> Material:
        for keyword, line in self.lines.items():
            is_used = keyword in _KNOWN or (keyword == "refl" and self.entry.from_blender)
            if not is_used and not re.fullmatch(r"[0.\s]*", line.argument):
                self.library.note(line, f"the statement {keyword[:40]!r} is skipped")
        made, opacity = self.surface(round(self.scalar("illum", 2.0, high=10.0)), self.dissolve())
        made.name, made.emission = self.entry.name, self.mapped("ke", 0.0, 1e15)
        made.emit_both_sides = self.entry.from_blender and made.emits
        made.opacity = self.opacity(opacity)
        return made

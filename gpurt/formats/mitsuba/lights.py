"""Mitsuba's emitters, other than those on shapes."""

from __future__ import annotations

import math

import numpy as np

from ...scene import DirectionalLight, EnvironmentLight, Group, PointLight, SkyLight, SpotLight, SunLight
from ...scene.fields import Array
from ..common.placing import HALF_TURN
from ..common.texture_arithmetic import linear_pixels
from .plugin import Plugin
from .textures import Textures

_FINE_ROWS = 512


def _rows_at_centers(image: Array) -> Array:
    """Resamples an environment map: Mitsuba 3 puts its first and last rows on the poles, and gpurt half a row away.

    The difference shows only in a small image.
    """
    height = len(image)
    if not 1 < height < _FINE_ROWS or image.shape[1] > 4 * _FINE_ROWS:
        return image
    rows = (height - 1) * math.ceil(_FINE_ROWS / (height - 1))
    above, weights = np.divmod((np.arange(rows) + 0.5) * (height - 1) / rows, 1.0)
    linear, first = linear_pixels(image, image.dtype.kind == "u"), above.astype(np.intp)
    resampled: Array = linear[first] + (linear[first + 1] - linear[first]) * weights[:, None, None]
    return resampled


def _add_daylight(group: Group, plugin: Plugin, transform: Array, visible: bool) -> None:
    plugin.note(f"{plugin.type!r} is approximated by a plain sun and an even sky, at a fixed strength")
    if plugin.has("hour", "latitude", "longitude"):
        plugin.note("the sun is not placed by time and location; give it a sun_direction")
    toward = plugin.vector("sun_direction", (0.4, 0.8, 0.45) if plugin.is_old else (0.4, 0.45, 0.8))
    factor = plugin.number("scale", 1.0)
    if plugin.type != "sky":
        irradiance = np.array([3.0, 2.7, 2.3]) * plugin.number("sun_scale", factor)
        group.add(SunLight(-toward, irradiance, visible=visible), transform=transform)
    if plugin.type != "sun":
        group.add(SkyLight(np.array([0.09, 0.13, 0.2]) * plugin.number("sky_scale", factor), visible))
    plugin.ignore_rest()


def add_light(group: Group, plugin: Plugin, textures: Textures, visible: bool) -> None:
    """`visible` is whether the camera sees the lights that surround the scene."""
    transform, name = plugin.transform(), plugin.id
    plugin.ignore("sampling_weight")
    match plugin.type:
        case "point":
            position = transform[:3] @ [*plugin.vector("position", (0, 0, 0)), 1.0]
            group.add(PointLight(position, textures.constant(plugin, "intensity", 1.0, emits=True)), name=name)
        case "spot":
            angle, intensity = (
                plugin.number("cutoff_angle", 20.0),
                textures.constant(plugin, "intensity", 1, emits=True),
            )
            inner = min(plugin.number("beam_width", 0.75 * angle), angle)
            group.add(SpotLight(transform[:3, 3], transform[:3, 2], intensity, angle, inner, "linear"), name=name)
        case "directional":
            direction = transform[:3, :3] @ plugin.vector("direction", (0, 0, 1))
            group.add(DirectionalLight(direction, textures.constant(plugin, "irradiance", 1.0, emits=True)), name=name)
        case "constant":
            group.add(SkyLight(textures.constant(plugin, "radiance", 1.0, emits=True), visible), name=name)
        case "envmap":
            plugin.ignore("mis_compensation", "cache")
            factor = plugin.number("scale", 1.0)
            if (image := plugin.source.image(plugin.string("filename"), plugin.element.place)) is not None:
                light = EnvironmentLight(image if plugin.is_old else _rows_at_centers(image), factor, visible=visible)
                group.add(light, transform=transform @ HALF_TURN, name=name)
        case "sun" | "sky" | "sunsky":
            _add_daylight(group, plugin, transform, visible)
        case _:
            plugin.skip()

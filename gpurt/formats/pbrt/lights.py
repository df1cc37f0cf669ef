"""pbrt's lights."""

from __future__ import annotations

import math

import numpy as np

from ...scene import DirectionalLight, EnvironmentLight, Group, ImageTexture, PointLight, SkyLight, SpotLight
from ...scene.fields import Array
from ...scene.transforms import transform_points
from ..common.spectra import LUMINANCE
from ..common.texture_arithmetic import ColorOrTexture, linear_pixels
from .parameters import Parameters

_MAP_FRAME = np.array([[0.0, 0.0, 1.0, 0.0], [-1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0]])
"""From our environment's space to pbrt's, whose map has +z at its top and turns from +x toward +y."""


def _strength(given: Parameters, name: str) -> Array:
    given.ignore("nsamples", "samples")
    strength: Array = given.color(name, 1.0, emits=True) * given.color("scale", 1.0)
    return strength


def _normalised(given: Parameters, name: str, measure: float) -> float:
    """The factor that gives a light the power or illuminance asked for, where `measure` is what it has."""
    wanted = given.number(name, -1.0)
    return wanted / max(measure, 1e-30) if wanted > 0.0 else 1.0


def _from_equal_area(square: Array) -> Array:
    """The latitude-longitude image of pbrt 4's octahedral map, which is Clarberg's (2008)."""
    side = len(square)
    height = min(max(3 * side // 2, 128), 2048)
    z = np.cos((np.arange(height, dtype=np.float32) + 0.5) * np.pi / height)[:, None]
    turn = (np.arange(2 * height, dtype=np.float32) + 0.5) * np.pi / height
    x, y, radius = np.cos(turn), np.sin(turn), np.sqrt(1.0 - np.abs(z))
    v = radius * np.arctan2(np.abs(y), np.abs(x)) * (2.0 / np.pi)
    u, v = np.where(z < 0.0, 1.0 - v, radius - v), np.where(z < 0.0, 1.0 - radius + v, v)
    row, column = (((np.copysign(*pair) + 1.0) * side / 2.0).astype(np.int32) for pair in ((v, y), (u, x)))
    image: Array = square[row.clip(0, side - 1), column.clip(0, side - 1)]
    return image


def _illuminance(image: Array) -> float:
    """On a surface that faces the map's top."""
    rings = -np.diff(np.maximum(np.cos(np.linspace(0.0, np.pi, len(image) + 1)), 0.0) ** 2) * np.pi
    return float(rings @ linear_pixels(image, image.dtype.kind == "u").mean(axis=1) @ LUMINANCE)


def _add_infinite(group: Group, given: Parameters, transform: Array) -> None:
    strength, name = _strength(given, "L"), given.string(given.either("mapname", "filename"), "")
    image = given.source.image(name, given.place) if name else None
    if image is None:
        group.add(SkyLight(strength * _normalised(given, "illuminance", math.pi)))
        return
    if given.version == 4 and image.shape[0] == image.shape[1]:
        image = _from_equal_area(image)
    if given.has("illuminance"):
        strength *= _normalised(given, "illuminance", _illuminance(image))
    group.add(EnvironmentLight(image, strength), transform=transform @ _MAP_FRAME)


def add_light(group: Group, given: Parameters, transform: Array) -> None:
    ends = transform_points(transform, np.array([given.numbers("from", 0, 0, 0), given.numbers("to", 0, 0, 1)]))
    position, direction = ends[0], ends[1] - ends[0]
    match given.type:
        case "point" | "goniometric":
            group.add(PointLight(position, _strength(given, "I") * _normalised(given, "power", 4.0 * math.pi)))
            if given.type == "goniometric":
                given.skip("is replaced by a point light")
        case "spot":
            angle = given.number("coneangle", 30.0)
            inner = min(max(angle - given.number("conedeltaangle", 5.0), 0.0), angle)
            solid_angle = math.pi * (2.0 - math.cos(math.radians(inner)) - math.cos(math.radians(angle)))
            intensity = _strength(given, "I") * _normalised(given, "power", solid_angle)
            if given.version == 3 and inner < angle:
                given.note("a spot light's edge fades as a square, not as a fourth power")
            group.add(
                SpotLight(position, direction, intensity, angle, inner, "squared" if given.version == 3 else "smooth")
            )
        case "distant":
            group.add(DirectionalLight(direction, _strength(given, "L") * _normalised(given, "illuminance", 1.0)))
        case "infinite" | "exinfinite":
            _add_infinite(group, given, transform)
        case _:
            given.skip()


def area_light(given: Parameters) -> tuple[ColorOrTexture, bool, float] | None:
    """Its radiance, whether from both sides, and the power that it is to be scaled to if that is above 0."""
    if given.type not in ("diffuse", "area"):
        given.skip()
        return None
    strength, name = _strength(given, "L"), given.string("filename", "")
    image = given.source.image(name, given.place) if name else None
    radiance: ColorOrTexture = strength
    if image is not None:
        radiance = ImageTexture(
            image, "srgb" if image.dtype.kind == "u" else "linear", "clamp", "clamp", scale=strength
        )
    return radiance, given.boolean("twosided"), given.number("power", -1.0)

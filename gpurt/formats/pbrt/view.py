"""pbrt's camera, film, filter, sampler and integrator, as a camera and settings."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...errors import GpurtError
from ...scene import Camera, Scene, Settings
from ...scene.fields import Array
from ...scene.settings import MAX_BOUNCES
from ..common.framing import cropped, windowed
from .parameters import Parameters

_MIRROR = np.diag([1.0, 1.0, -1.0, 1.0])
"""pbrt's camera is left-handed: it has +x to the right and +y up, as ours has, but looks along +z."""
_PANORAMA = np.array([[0.0, 0.0, 1.0, 0.0], [0.0, 1.0, 0.0, 0.0], [-1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0]])
_FILTERS = {"box": ("box", 0.5, 0.5), "triangle": ("tent", 2.0, 1.0), "gaussian": ("gaussian", 1.5, None)}
"""Our name for each, pbrt's default radius, and our radius if it matters."""


def read_film(given: Parameters, settings: Settings) -> tuple[tuple[int, int], tuple[int, int]]:
    """Returns the corner and size of the part that is rendered."""
    settings.size = width, height = given.integer("xresolution", 1280), given.integer("yresolution", 720)
    given.ignore("filename", "savefp16", "diagonal")
    if (gain := given.number("scale", 1.0) * given.number("iso", 100.0) / 100.0) <= 0.0:
        raise GpurtError("a film's scale and iso must be above 0")
    settings.exposure = math.log2(gain)
    if 0.0 < (clamp := given.number(given.either("maxsampleluminance", "maxcomponentvalue"), 0.0)) < 1e15:
        settings.clamp = clamp
    if given.type not in ("image", "rgb") or given.string("sensor", "cie1931") != "cie1931":
        given.note("the film records RGB as the standard observer sees it, whatever it asks for")
    shares = np.sort(given.numbers("cropwindow", 0, 1, 0, 1).reshape(2, 2)).clip(0.0, 1.0)
    bounds = given.numbers("pixelbounds", *np.ceil(shares * [[width], [height]] - 1e-4).ravel())
    left, right, top, bottom = map(int, bounds.clip(0, [width, width, height, height]))
    return (left, top), (right - left, bottom - top)


def read_filter(given: Parameters, settings: Settings) -> None:
    if given.type not in _FILTERS:
        settings.filter = "tent"
        given.skip("is replaced by a tent")
        return
    settings.filter, usual, ours = _FILTERS[given.type]
    radii = {given.number(given.either(f"{axis}width", f"{axis}radius"), usual) for axis in "xy"}
    if ours and radii != {ours}:
        given.note(f"the {given.type} filter's radius is always {ours:g}")
    if not ours and (given.number("sigma", 0.5), given.number("alpha", 2.0)) != (0.5, 2.0):
        given.note("the gaussian filter's deviation is always 0.5")


def read_sampler(given: Parameters, settings: Settings) -> None:
    settings.spp = given.integer("pixelsamples", given.integer("xsamples", 4) * given.integer("ysamples", 4))
    given.ignore(*given.statement.parameters)


def read_integrator(given: Parameters, settings: Settings) -> None:
    settings.max_bounces = min(given.integer("maxdepth", 5), MAX_BOUNCES)
    given.ignore("lightsampler", "lightsamplestrategy", "rrthreshold", "samplelights", "samplebsdf")
    if given.type == "directlighting":
        settings.max_bounces = 1
        given.skip("is replaced by path tracing with one bounce")
    elif given.type not in ("path", "volpath", "simplepath", "simplevolpath", "randomwalk"):
        given.skip("is replaced by path tracing")


def _camera(given: Parameters, world_from_camera: Array, size: tuple[int, int]) -> Camera:
    if given.type in ("environment", "spherical"):
        if given.type == "spherical" and given.string("mapping", "equalarea") != "equirectangular":
            given.note("the camera's equal-area mapping is replaced by latitude and longitude")
        return Camera(world_from_camera @ _PANORAMA, "panoramic")
    across, up, along = np.linalg.norm(world_from_camera[:3, :3], axis=0)
    camera = Camera(world_from_camera @ _MIRROR, aperture_radius=given.number("lensradius", 0.0) * across)
    if (focus := min(given.number("focaldistance", 1e6) * along, 1e15)) > 0.0:
        camera.focus_distance = focus
    if (aspect := given.number("frameaspectratio", size[0] / size[1])) <= 0.0:
        raise GpurtError("frameaspectratio must be above 0")
    wide, tall = max(aspect, 1.0), max(1.0 / aspect, 1.0)
    window = given.numbers("screenwindow", -wide, wide, -tall, tall) * [across, across, up, up]
    if given.type == "orthographic":
        return windowed(replace(camera, projection="orthographic"), size, *window)
    usual = 90.0 if given.type == "perspective" else 40.0
    camera.fov = given.number("fov", 2.0 * given.number("halffov", usual / 2.0))
    if given.type != "perspective":
        given.skip("is replaced by a pinhole")
    slope = math.tan(math.radians(camera.fov) / 2.0) / along
    if given.has("screenwindow", "frameaspectratio") or not np.allclose([across, up], along, 1e-4, 0.0):
        return windowed(camera, size, *window * slope)
    return replace(camera, fov_axis="smaller")


def read_camera(
    given: Parameters, world_from_camera: Array, scene: Scene, crop: tuple[tuple[int, int], tuple[int, int]]
) -> None:
    settings = scene.settings
    interval = given.number("shutterclose", 1.0) - given.number("shutteropen", 0.0)
    if given.version == 4 and interval > 0.0:  # Its film gathers light for as long as the shutter is open.
        settings.exposure += math.log2(interval)
    scene.camera = cropped(_camera(given, world_from_camera, settings.size), settings.size, *crop)
    settings.size = crop[1]

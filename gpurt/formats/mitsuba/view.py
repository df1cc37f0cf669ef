"""Mitsuba's sensor, film, sampler and integrator, as a camera and settings."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...errors import GpurtError
from ...scene import Camera, Scene, Settings
from ...scene.settings import MAX_BOUNCES
from ..common.authored import parse_numbers
from ..common.framing import cropped
from ..common.placing import HALF_TURN
from .plugin import Plugin

_PATH_TRACERS = ("path", "volpath", "volpath_simple", "volpathmis", "prb", "prb_basic", "prbvolpath", "prb_projective")
_FILM_DIAGONAL = math.hypot(36.0, 24.0)


def read_integrator(plugin: Plugin, settings: Settings) -> tuple[bool, bool]:
    """Reads the integrator into `settings`.

    Returns whether the camera sees lights, and whether the integrator renders media.
    """
    for inner in plugin.nested("integrator")[:1]:
        plugin.skip("is passed over for the one inside it")
        with plugin.open(inner) as nested:
            return read_integrator(nested, settings)
    is_direct = plugin.type.startswith("direct")
    depth, visible = plugin.integer("max_depth", 2 if is_direct else -1), not plugin.boolean("hide_emitters")
    settings.max_bounces = MAX_BOUNCES if depth < 0 else min(max(depth - 1, 0), MAX_BOUNCES)
    plugin.ignore("rr_depth", "block_size", "samples_per_pass", "strict_normals", "timeout")
    plugin.ignore("shading_samples", "emitter_samples", "bsdf_samples")
    if plugin.type not in _PATH_TRACERS and not is_direct:
        plugin.skip("is replaced by path tracing")
    return visible, plugin.type != "path" and not is_direct


def _read_filter(plugin: Plugin, settings: Settings) -> None:
    if plugin.type in ("box", "tent", "gaussian"):
        settings.filter = plugin.type
        name, ours = {"box": ("radius", 0.5), "tent": ("radius", 1.0), "gaussian": ("stddev", 0.5)}[plugin.type]
        if plugin.number(name, ours) != ours:
            plugin.note(f"the {plugin.type} filter's {name} is always {ours:g}")
    else:
        settings.filter = "tent"
        plugin.skip("is replaced by a tent")


def _read_film(plugin: Plugin, settings: Settings) -> tuple[tuple[int, int], tuple[int, int]]:
    """Returns the crop window's corner and size."""
    settings.size = width, height = plugin.integer("width", 768), plugin.integer("height", 576)
    settings.exposure = plugin.number("exposure", 0.0)
    plugin.ignore("file_format", "component_format", "sample_border", "compensate", "banner", "attach_log")
    plugin.ignore("high_quality_edges")
    if plugin.type == "specfilm" or not plugin.string("pixel_format", "rgb").lower().startswith("rgb"):
        plugin.note("the film records RGB, whatever it asks for")
    if plugin.string("tonemap_method", "gamma") != "gamma" or plugin.number("gamma", -1.0) not in (-1.0, 2.2):
        plugin.note("the film's tone curve is replaced by sRGB's")
    for element in plugin.nested("rfilter"):
        with plugin.open(element) as pixel_filter:
            _read_filter(pixel_filter, settings)
    corner = plugin.integer("crop_offset_x", 0), plugin.integer("crop_offset_y", 0)
    return corner, (plugin.integer("crop_width", width), plugin.integer("crop_height", height))


def _field_of_view(plugin: Plugin) -> tuple[float, str]:
    axis = plugin.string("fov_axis", "x").lower()
    if plugin.has("fov"):
        return plugin.number("fov", 0.0), axis
    length = parse_numbers(plugin.string("focal_length", "50mm").removesuffix("mm"))
    if len(length) != 1 or length[0] <= 0.0:
        raise GpurtError("focal_length must be one length above 0, such as 50mm")
    return math.degrees(2.0 * math.atan(_FILM_DIAGONAL / (2.0 * length[0]))), "diagonal"


def _camera(plugin: Plugin, size: tuple[int, int]) -> Camera | None:
    matrix = plugin.transform() @ HALF_TURN
    near, far = plugin.number("near_clip", 1e-2), plugin.number("far_clip", 1e4)
    camera, focus = Camera(matrix, near=near, far=far), plugin.number("focus_distance", min(far, 1e15))
    if plugin.number("shutter_open", 0.0) != plugin.number("shutter_close", 0.0):
        plugin.note("motion blur is skipped")
    if plugin.type in ("thinlens", "telecentric"):
        camera = replace(camera, aperture_radius=plugin.number("aperture_radius", 0.0), focus_distance=focus)
    if plugin.type in ("perspective", "thinlens", "perspective_rdist"):
        fov, axis = _field_of_view(plugin)
        shift = plugin.number("principal_point_offset_x", 0.0), -plugin.number("principal_point_offset_y", 0.0)
        return replace(camera, fov=fov, fov_axis=axis, shift=shift)
    if plugin.type in ("orthographic", "telecentric"):
        across, up, along = np.linalg.norm(matrix[:3, :3], axis=0)
        aspect = None if math.isclose(across, up, rel_tol=1e-5) else size[0] / size[1] * across / up
        camera = replace(camera, projection="orthographic", extent=2.0 * across, fov_axis="x", aspect=aspect)
        return replace(camera, near=near * along, far=far * along)
    if plugin.type == "spherical":
        return Camera(matrix, "panoramic")
    plugin.skip("is replaced by a camera that shows the whole scene")
    return None


def read_sensor(plugin: Plugin, scene: Scene) -> None:
    settings = scene.settings
    corner, part = (0, 0), settings.size
    for element in plugin.nested("film"):
        with plugin.open(element) as film:
            corner, part = _read_film(film, settings)
    for element in plugin.nested("sampler"):
        with plugin.open(element) as sampler:
            settings.spp = sampler.integer("sample_count", 4)
            sampler.ignore_rest()
    if camera := _camera(plugin, settings.size):
        scene.camera, settings.size = cropped(camera, settings.size, corner, part), part

"""Flags for depth of field."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backends.base import Array
from ..errors import GpurtError, at
from ..rendering.passes import render_aovs
from ..scene import Camera, Node, Scene
from ..scene.fields import converted, number, optional, positive
from ..scene.graph import groups_under
from ..tracer import Tracer
from . import model
from .console import log

_FILM_HEIGHT = 0.024
"""Of a full-frame camera, in metres."""
_PROBES = 15


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("depth of field")
    opening, focus = group.add_mutually_exclusive_group(), group.add_mutually_exclusive_group()
    opening.add_argument(
        "--aperture-radius", type=float, metavar="R", help="the lens's radius in the scene's units; 0 is a pinhole"
    )
    opening.add_argument(
        "--f-stop", type=float, metavar="N", help="or the f-number of a full-frame camera, for a scene in metres"
    )
    focus.add_argument("--focus-distance", type=float, metavar="D", help="the depth that is sharp")
    focus.add_argument(
        "--focus-on", metavar="X,Y,Z|NAME", help="or a point or a node; by default, the middle of the picture"
    )


def check(arguments: argparse.Namespace) -> None:
    converted("--aperture-radius", optional(number(0.0)), arguments.aperture_radius)
    converted("--f-stop", optional(number(1e-6)), arguments.f_stop)
    converted("--focus-distance", optional(positive), arguments.focus_distance)


def _middle_of(scene: Scene, name: str) -> Array:
    """The middle of a node's bounds in the world, at its first instance."""
    wanted = scene.find(name)
    placed: dict[object, Node] = {}
    for group in groups_under(scene):  # Inner groups come first, so each can place the node in its own space.
        node = next((node for node in group.nodes if node is wanted or node.content in placed), None)
        if node is wanted:
            placed[group] = wanted
        elif node:
            placed[group] = Node(wanted.content, None, node.transform @ placed[node.content].transform)
    middle: Array = placed[scene].bounds.mean(axis=0)
    if np.isnan(middle).any():
        raise GpurtError(f"{name!r} has no bounds, as it is a light, a plane or empty; give a point X,Y,Z")
    return middle


def _focus_point(scene: Scene, arguments: argparse.Namespace) -> Array:
    try:
        point = np.array([float(word) for word in arguments.focus_on.split(",")])
    except ValueError:
        point = np.empty(0)
    if len(point) < 2:
        return _middle_of(scene, arguments.focus_on)
    if len(point) != 3 or not np.isfinite(point).all():
        raise GpurtError(f"{arguments.focus_on!r} is not 3 numbers with commas between, such as 0,1,0")
    return model.upright_point(point, arguments)


def _depth_of(point: Array, camera: Camera) -> float:
    depth = float((point - camera.position) @ np.linalg.inv(camera.axes)[:, 2])
    if depth <= 0.0:
        raise GpurtError("this is behind the camera, so it cannot be in focus")
    return depth


def _autofocus(tracer: Tracer, camera: Camera) -> float:
    """The depth of the surface that is seen nearest to the middle of the picture."""
    with tracer._built.reading() as tables:
        depths = render_aovs(tables, replace(camera, aperture_radius=0.0), (_PROBES, _PROBES), ["depth"])["depth"]
    offsets = np.hypot(*(np.indices(depths.shape) - _PROBES // 2))
    depth = float(depths.flat[np.where(np.isfinite(depths), offsets, np.inf).argmin()])
    return depth if 0.0 < depth < math.inf else camera.focus_distance


def _radius(camera: Camera, size: tuple[int, int], arguments: argparse.Namespace) -> float:
    if arguments.f_stop is None:
        return float(camera.aperture_radius if arguments.aperture_radius is None else arguments.aperture_radius)
    if camera.projection != "perspective":
        raise GpurtError(f"--f-stop needs a perspective camera, and this one is {camera.projection}")
    shorter_side = (np.abs(camera.plane_from_pixel(size).diagonal()) * size).min()
    return float(_FILM_HEIGHT / shorter_side / (2.0 * arguments.f_stop))


def focused(tracer: Tracer, cameras: Sequence[Camera | None], arguments: argparse.Namespace) -> Sequence[Camera | None]:
    """The cameras with the lens that the flags ask for. None stands for the camera that a render would choose.

    They are changed in place, since the default lights depend on whose camera it is.
    """
    if (arguments.aperture_radius, arguments.f_stop, arguments.focus_distance, arguments.focus_on) == (None,) * 4:
        return cameras
    views = [camera or tracer.camera(arguments.size) for camera in cameras]
    first, own = views[0], tracer.scene.camera
    radius = _radius(first, arguments.size or first.size or tracer.scene.settings.size, arguments)
    is_own = own is not None and arguments.eye is None and arguments.orbit is None
    is_focused = arguments.target is not None or (is_own and (first.aperture_radius or first.focus_distance != 1.0))
    if not radius and arguments.aperture_radius is None:
        raise GpurtError("a pinhole has everything in focus; add --aperture-radius R or --f-stop N")
    if arguments.focus_on is not None:
        with at("--focus-on"):
            point = _focus_point(tracer.scene, arguments)
            distances = [_depth_of(point, view) for view in views]
    else:
        distance = arguments.focus_distance or (first.focus_distance if is_focused else _autofocus(tracer, first))
        distances = [distance] * len(views)
    for view, distance in zip(views, distances, strict=True):
        view.aperture_radius, view.focus_distance = radius, distance
        view.check()
    if radius:
        log.info("the aperture's radius is %.4g, and the focus is at a depth of %.4g", radius, distances[0])
    return views

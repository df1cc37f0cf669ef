"""Flags that set a stage for a bare model: which way is up, the light, the camera and the ground."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.base import Array
from ..errors import GpurtError
from ..formats.common.issued import issue
from ..formats.common.origin import origin_of
from ..rendering.checkpoint import made_with
from ..rendering.staging.stager import Z_UP, world_from_stage
from ..scene import Camera, Daylight, Diffuse, EnvironmentLight, Rectangle, Scene, ShadowCatcher, SkyLight, rotate
from ..scene.transforms import IDENTITY, transform_points
from ..tracer import Tracer
from .console import log

_UPRIGHT = {"y": rotate((1, 0, 0), 0), "z": rotate((1, 0, 0), -90), "x": rotate((0, 0, 1), 90)}
_GROUND_REACH = 1000.0
"""The ground's half width, in multiples of the model's size."""


def _numbers(count: int, example: str) -> Callable[[str], tuple[float, ...]]:
    def parse(text: str) -> tuple[float, ...]:
        try:
            values = tuple(map(float, text.split(",")))
        except ValueError:
            values = ()
        if len(values) != count or not np.isfinite(values).all():
            raise argparse.ArgumentTypeError(f"{text!r} is not {count} numbers with commas between, such as {example}")
        return values

    return parse


class _Up(argparse.Action):
    """Tells `--up y` from no flag, which leaves gpurt free to guess."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        namespace.up, namespace.is_up_given = values, True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("setting the stage")
    group.add_argument(
        "--up", choices=_UPRIGHT, default="y", action=_Up, help="the file's upward axis, which is turned to y"
    )
    parser.set_defaults(is_up_given=False)
    group.add_argument("--own-lights", action="store_true", help="add no default lights, however dark it is")
    group.add_argument("--env", metavar="FILE", help="light it with this latitude-longitude image (.hdr, .exr)")
    group.add_argument(
        "--env-rotation", type=float, default=0.0, metavar="DEGREES", help="turn that about the vertical"
    )
    group.add_argument(
        "--ground", action="store_true", help="put a grey floor under it; with --transparent, only its shadows show"
    )
    place = group.add_mutually_exclusive_group()
    place.add_argument(
        "--orbit", type=_numbers(2, "30,20"), metavar="AZ,EL", help="frame it from these angles, in degrees"
    )
    place.add_argument(
        "--eye", type=_numbers(3, "0,1,5"), metavar="X,Y,Z", help="where the camera is, in the file's coordinates"
    )
    group.add_argument(
        "--target", type=_numbers(3, "0,1,0"), metavar="X,Y,Z", help="what --eye looks at; the middle by default"
    )
    group.add_argument("--fov", type=float, metavar="DEGREES", help="across the picture's shorter side")


def check(arguments: argparse.Namespace) -> None:
    if arguments.target is not None and arguments.eye is None:
        raise GpurtError("--target needs --eye X,Y,Z")
    if arguments.env_rotation and arguments.env is None:
        raise GpurtError("--env-rotation needs --env FILE")


def _is_first_edition(arguments: argparse.Namespace) -> bool:
    """Whether a checkpoint is being resumed that needs the scene as gpurt first set it up."""
    return made_with(getattr(arguments, "checkpoint", None)).staging == 1


def _settle_up(scene: Scene, arguments: argparse.Namespace) -> Array:
    """Returns the matrix from stage space to the world. The guess comes first, since a sky and a floor follow it."""
    may_guess = not (arguments.is_up_given or _is_first_edition(arguments))
    is_placed = arguments.orbit is not None or arguments.eye is not None
    turn = world_from_stage(scene) if may_guess and not is_placed else IDENTITY
    if origin := origin_of(scene):
        origin.up = "z" if turn is Z_UP else "y"
    return turn


def apply_up_and_env(scene: Scene, arguments: argparse.Namespace) -> None:
    """Applies --up, --env and --own-lights, the flags that can take effect before the scene is built."""
    turn = _settle_up(scene, arguments)
    if arguments.own_lights:
        scene.default_lighting = False
    if arguments.up != "y":
        for node in scene.nodes:
            node.transform = _UPRIGHT[arguments.up] @ node.transform
        if scene.camera:
            scene.camera.world_from_camera = _UPRIGHT[arguments.up] @ scene.camera.world_from_camera
    if arguments.env is not None:
        for node in [node for node in scene.nodes if isinstance(node.content, Daylight | EnvironmentLight | SkyLight)]:
            log.info("--env takes the place of the scene's own sky")
            scene.remove(node)
        scene.add(EnvironmentLight(arguments.env, rotation=arguments.env_rotation), transform=turn)


def upright_point(point: Array, arguments: argparse.Namespace) -> Array:
    """From the file's coordinates to where --up has turned them."""
    return transform_points(_UPRIGHT[arguments.up], point)


def choose_camera(tracer: Tracer, arguments: argparse.Namespace) -> Camera | None:
    """None leaves the choice to the render."""
    own = tracer.scene.camera
    if arguments.eye is not None:
        upright = _UPRIGHT[arguments.up]
        bounds = tracer.bounds if _is_first_edition(arguments) else tracer._built.stager.bounds
        eye, middle = transform_points(upright, np.array(arguments.eye)), np.nan_to_num(bounds).mean(axis=0)
        target = middle if arguments.target is None else transform_points(upright, np.array(arguments.target))
        is_plumb = not np.cross(target - eye, (0, 1, 0)).any()
        fov = 40.0 if arguments.fov is None else arguments.fov
        return issue(Camera.look_at(eye, target, (0, 0, -1) if is_plumb else (0, 1, 0), fov=fov, fov_axis="smaller"))
    if own and arguments.orbit is None:
        return None if arguments.fov is None else issue(replace(own, fov=arguments.fov, fov_axis="smaller"))
    if arguments.orbit is None and arguments.fov is None and not arguments.ground:
        return None
    return tracer.camera(arguments.size, orbit=arguments.orbit, fov=arguments.fov)


def lay_ground(tracer: Tracer, checkpoint: str | None = None, is_transparent: bool = False) -> None:
    """Done after the camera is chosen, so that it frames the model and not the floor."""
    defaults, is_transparent = made_with(checkpoint), is_transparent or tracer.scene.settings.transparent
    is_first_edition, kind = (
        defaults.staging == 1,
        ShadowCatcher if is_transparent and defaults.shadow_catchers else Diffuse,
    )
    (lower, upper), turn = (
        (np.nan_to_num(tracer.bounds), IDENTITY) if is_first_edition else tracer._built.stager.footprint()
    )
    size = float((upper - lower).max()) or 1.0
    middle, side = (lower + upper) / 2.0, 2.0 * _GROUND_REACH * size
    corner = (middle[0] - side / 2.0, lower[1] - 1e-4 * size, middle[2] + side / 2.0)
    tracer.scene.add(Rectangle(corner, (side, 0, 0), (0, 0, -side)), kind(0.18, name="ground"), turn, name="ground")
    tracer.update()

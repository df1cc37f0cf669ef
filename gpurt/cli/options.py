"""Flags that several commands share."""

from __future__ import annotations

import argparse
import re

from ..accel import ACCELERATORS
from ..backends import BACKENDS, Backend, open_backend
from ..formats import load
from ..rendering.checkpoint import made_with
from ..scene import Scene
from .console import log


def size(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"(\d{1,9})(?:[xX](\d{1,9}))?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not WIDTHxHEIGHT, such as 640x480")
    return int(found[1]), int(found[2] or found[1])


def add_scene(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    described = "a file, or a bundled scene such as cornell"
    parser.add_argument("scene", metavar="SCENE", nargs="?" if default else None, default=default, help=described)
    parser.add_argument(
        "--strict", action="store_true", help="stop at anything that a reader would skip or approximate"
    )
    parser.add_argument(
        "--time", type=float, metavar="SECONDS", help="the moment at which to pose an animated glTF file"
    )


def load_scene(arguments: argparse.Namespace) -> Scene:
    wanted = made_with(getattr(arguments, "checkpoint", None)).points_and_curves
    return load(arguments.scene, strict=arguments.strict, time=arguments.time, points_and_curves=wanted)


def add_backend(parser: argparse.ArgumentParser, accelerators: tuple[str, ...] = ACCELERATORS) -> None:
    group = parser.add_argument_group("where it runs")
    group.add_argument("--backend", choices=BACKENDS, default="auto", help="auto takes CUDA where it works")
    group.add_argument("--device", type=int, metavar="N", help="which GPU, from 0")
    group.add_argument("--threads", type=int, metavar="N", help="how many CPU threads; all cores by default")
    group.add_argument("--accel", choices=accelerators, default="bvh", metavar="NAME", help=", ".join(accelerators))


def chosen_backend(arguments: argparse.Namespace) -> Backend:
    backend = open_backend(arguments.backend, arguments.device, arguments.threads)
    if backend.fallback_reason and not backend.leaves_gpu_unused:
        log.info("using the CPU, as %s; gpurt doctor says more", backend.fallback_reason)
    return backend

"""gpurt info."""

from __future__ import annotations

import argparse

from ..backends import CpuBackend
from ..errors import at
from ..tables import SceneTables
from ..tables.summary import summary_lines
from . import options
from .console import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scene(parser)


def run(arguments: argparse.Namespace) -> None:
    scene = options.load_scene(arguments)
    with at(arguments.scene):
        tables = SceneTables(scene, CpuBackend(), "bvh")
    print(printable(str(arguments.scene)), *summary_lines(tables), sep="\n")

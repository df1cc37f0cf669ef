"""gpurt render."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from ..errors import at
from ..frame import OUTPUT_SUFFIXES, Frame
from ..images.writing import check_output
from ..kernels.entries import INTEGRATORS
from ..passes import PASSES, checked_passes
from ..scene import Settings
from ..scene.settings import revised
from ..tracer import Tracer
from . import options
from .console import amount, log, progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scene(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help=f"{', '.join(OUTPUT_SUFFIXES)}; the scene's name with .png by default"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    group = parser.add_argument_group("the picture (each defaults to the scene's own setting)")
    group.add_argument("--size", type=options.size, metavar="WxH")
    group.add_argument("--spp", type=int, metavar="N", help="samples a pixel")
    group.add_argument("--seed", type=int, default=0, metavar="N")
    group.add_argument("--max-bounces", type=int, metavar="N", help="1 is direct light alone")
    group.add_argument("--integrator", choices=INTEGRATORS)
    group.add_argument("--filter", choices=("box", "tent", "gaussian"))
    group.add_argument("--clamp", type=float, metavar="X", help="limit each sample's radiance, which removes fireflies")
    group.add_argument("--exposure", type=float, metavar="STOPS")
    group.add_argument("--tonemap", choices=("srgb", "filmic"))
    group.add_argument(
        "--transparent", action="store_true", default=None, help="an alpha channel in place of the backdrop"
    )
    group.add_argument("--passes", type=lambda text: text.split(","), default=(), metavar="A,B", help=", ".join(PASSES))
    options.add_backend(parser)


def setting_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in Settings.__dataclass_fields__}


def run(arguments: argparse.Namespace) -> None:
    revised(Settings(), **setting_flags(arguments))
    passes = checked_passes(arguments.passes)
    output = check_output(arguments.output or Path(arguments.scene).stem + ".png", OUTPUT_SUFFIXES)
    scene = options.load_scene(arguments)
    backend = options.chosen_backend(arguments)
    with at(arguments.scene):
        tracer = Tracer(scene, backend, arguments.accel)
    with progress_bar("rendering", arguments.quiet) as progress:
        frame = tracer.render(seed=arguments.seed, passes=passes, progress=progress, **setting_flags(arguments))
    frame.save(output)
    log.info("%s", closing_line(output, frame, backend.description))


def closing_line(output: Path, frame: Frame, where: str) -> str:
    (height, width), stats = frame.color.shape[:2], frame.stats
    rate = amount(stats.total_rays / max(stats.seconds, 1e-9))
    spp = f"{stats.samples / (width * height):.6g}"
    return f"wrote {output}: {width}x{height}, {spp} spp, on {where} in {stats.seconds:.2f} s, {rate}rays/s"

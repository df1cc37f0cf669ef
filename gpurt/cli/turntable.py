"""gpurt render --turntable: views from all around, as numbered pictures or as one animated image."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..errors import GpurtError
from ..images.writing import ANIMATION_FORMATS, check_output, write_animation
from ..rendering.frame import OUTPUT_SUFFIXES, Frame
from .console import log

MOST_FRAMES = 9999


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a turntable")
    kinds = ", ".join(ANIMATION_FORMATS)
    group.add_argument(
        "--turntable", type=int, metavar="N", help=f"N views around the model: numbered files, or one of {kinds}"
    )
    group.add_argument("--fps", type=float, default=24.0, metavar="X", help="frames a second of an animated image")


def check(arguments: argparse.Namespace, name: str) -> Path:
    """Checks that the flags fit together, and returns the output's path."""
    if not 1 <= arguments.turntable <= MOST_FRAMES:
        raise GpurtError(f"--turntable takes from 1 to {MOST_FRAMES} frames, not {arguments.turntable}")
    if not 0.1 <= arguments.fps <= 100.0:
        raise GpurtError(f"--fps must be from 0.1 to 100, not {arguments.fps:g}")
    output = check_output(name, dict.fromkeys([*ANIMATION_FORMATS, *OUTPUT_SUFFIXES]))
    if output.suffix.lower() in ANIMATION_FORMATS and arguments.passes:
        raise GpurtError(f"{output}: an animated image holds no passes; write .exr or .png frames")
    if arguments.checkpoint is not None:
        raise GpurtError("a checkpoint holds one frame, so it cannot be used with --turntable")
    return output


def write(frames: Iterable[Frame], output: Path, fps: float, where: str) -> None:
    """Numbered frames are saved as they come. An animation that is stopped early keeps the frames that it has."""
    pictures, names, seconds = [], [], 0.0
    for number, frame in enumerate(frames, 1):
        seconds += frame.stats.seconds
        if output.suffix.lower() in ANIMATION_FORMATS:
            pictures.append(frame.picture())
        else:
            names.append(frame.save(output.with_stem(f"{output.stem}-{number:04}"))[0])
    if pictures:
        output = write_animation(output, pictures, fps)
    if pictures or names:
        written = output if pictures else f"{names[0]} to {names[-1]}"
        log.info("wrote %s: %d frames, on %s in %.2f s", written, len(pictures or names), where, seconds)
    else:
        log.warning("stopped before the first frame, so nothing is written")

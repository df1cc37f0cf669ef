"""The command line. Each command is a module with `add_arguments(parser)` and `run(arguments)`."""

from __future__ import annotations

import argparse
import errno
import gc
import importlib
import os
import re
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from ..errors import GpurtError
from ..version import __version__
from .console import escape_unencodable, reporting, say

COMMANDS = {
    "render": "render a scene or a model to an image",
    "view": "show a scene in a web page, refining as you watch",
    "info": "describe a scene or a model",
    "doctor": "check the driver, the GPU and the packages, and say how to mend what is missing",
    "compile": "compile the kernels for a GPU, which need not be present",
    "bench": "measure this machine's speed",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Left to itself, argparse may take a list such as -30,20 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise GpurtError(f"{message}; see {self.prog} --help")


def build_parser(commands: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """Only `commands` are imported and given their flags."""
    parser = _Parser(prog="gpurt", description="A ray tracer for NVIDIA GPUs and CPUs.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"gpurt {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=summary.capitalize() + ".", allow_abbrev=False
        )
        if name in commands:
            module = importlib.import_module(f".{name}", __name__)
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def _is_closed_pipe(error: OSError) -> bool:
    """Windows calls a write to a closed pipe an invalid argument."""
    if error.errno == errno.EINVAL and error.filename is None:
        with suppress(OSError, ValueError, AttributeError):
            return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 0, 2 for bad input, or 130 after Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    try:
        escape_unencodable()
        arguments = build_parser(words[:1]).parse_args(words)
        with reporting(getattr(arguments, "quiet", False)):
            status = int(arguments.run(arguments) or 0)
        print(end="", flush=True)  # A closed pipe shows here, and not as a complaint at Python's exit.
        return status
    except GpurtError as error:
        say(f"error: {error}")
    except MemoryError:
        say("error: out of memory; use a smaller image or scene")
    except KeyboardInterrupt:
        say("stopped")
        return 130
    except OSError as error:
        if not _is_closed_pipe(error):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 2


def command() -> int:
    """Runs `main` as a whole process.

    `gc.freeze` stops the collector from scanning the imported modules, early on and at exit, which would slow short
    runs.
    """
    gc.freeze()
    try:
        return main()
    finally:
        gc.freeze()

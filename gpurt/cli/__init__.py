"""The command line. Each command is a module with `add_arguments(parser)` and `run(arguments)`."""

from __future__ import annotations

import argparse
import gc
import importlib
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import scenes
from ..errors import GpurtError
from ..rendering.frame import OUTPUT_SUFFIXES
from ..scene.spelling import meant
from ..version import __version__
from .console import escape_unencodable, reporting, say
from .streams import checked_output, is_closed_pipe, optional_notes

COMMANDS = {
    "render": "render a scene or a model to an image",
    "view": "show a scene in a web page, refining as you watch",
    "info": "describe a scene or a model",
    "doctor": "check the driver, the GPU and the packages, and say how to mend what is missing",
    "compile": "compile the kernels for a GPU, which need not be present",
    "bench": "measure this machine's speed",
}
_OTHER_COMMANDS = {
    **dict.fromkeys(("show", "open", "preview", "serve", "gui"), "view"),
    **dict.fromkeys(("inspect", "describe", "stats"), "info"),
    **dict.fromkeys(("check", "devices"), "doctor"),
    **dict.fromkeys(("run", "trace", "draw"), "render"),
    "help": "--help",
    "version": "--version",
}
"""The words that other programs have for them."""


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
            subparser.set_defaults(run=module.run, flags=list(subparser._option_string_actions))
    return parser


def _unknown_command(word: str) -> GpurtError:
    if word.startswith("-"):
        return GpurtError(f"{word} is no command; except for --help and --version, flags go after the command")
    if close := _OTHER_COMMANDS.get(word) or ("." not in word and meant(word, COMMANDS, 0.7)):
        return GpurtError(f"there is no command {word!r}; did you mean gpurt {close}?")
    example = f", as in gpurt render {word}" * ("." in word or word in scenes.bundled())
    return GpurtError(f"there is no command {word!r}; start with one of {', '.join(COMMANDS)}{example}")


def _unknown_words(command: str, words: Sequence[str], flags: Sequence[str]) -> GpurtError:
    """`words` are those that `command`, which has `flags`, could not use."""
    flag = next((word.partition("=")[0] for word in words if re.match("--?[a-zA-Z]", word)), None)
    hint = f"see gpurt {command} --help"
    if flag is None:
        if words[0].isdecimal() and "--size" in flags:
            hint = "a size is one word, as in --size 640x480"
        elif words[0].lower().endswith(OUTPUT_SUFFIXES) and command == "render":
            hint = f"did you mean -o {words[0]}?"
        return GpurtError(f"unrecognized arguments: {' '.join(words)}; {hint}")
    if command != "render" and flag in build_parser(["render"]).parse_args(["render", ""]).flags:
        hint = "it is a flag of gpurt render"
    elif close := meant(flag, [name for name in flags if name.startswith("--")], 0.75):
        hint = f"did you mean {close}{' WIDTHxHEIGHT' * (close == '--size')}?"
    return GpurtError(f"{command} has no flag {flag}; {hint}")


def _parsed(words: list[str]) -> argparse.Namespace:
    if words[0] not in (*COMMANDS, "-h", "--help", "--version"):
        raise _unknown_command(words[0])
    arguments, unused = build_parser(words[:1]).parse_known_args(words)
    if unused:
        raise _unknown_words(words[0], unused, arguments.flags)
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 0, 2 for bad input or failed output, 130 after Ctrl-C, or 141 if a pipe's reader has left."""
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    escape_unencodable()
    with optional_notes():
        try:
            with checked_output():
                arguments = _parsed(words)
                with reporting(getattr(arguments, "quiet", False)):
                    return int(arguments.run(arguments) or 0)
        except GpurtError as error:
            say(f"error: {error}")
        except MemoryError:
            say("error: out of memory; use a smaller image or scene")
        except KeyboardInterrupt:
            say("stopped")
            return 130
        except OSError as error:
            if not is_closed_pipe(error):
                raise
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

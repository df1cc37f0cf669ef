"""What some tests need from outside. Without it they skip, or with GPURT_REQUIRE_ALL set, as in CI, they fail."""

import importlib
import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest

from gpurt import GpurtError
from gpurt.backends.linker import linker_for


def missing(what):
    if os.environ.get("GPURT_REQUIRE_ALL"):
        pytest.fail(f"{what}, and GPURT_REQUIRE_ALL is set")
    pytest.skip(what)


def corpus_folder():
    folder = Path(os.environ.get("GPURT_CORPUS") or "no corpus")
    if not folder.is_dir():
        missing("GPURT_CORPUS does not name the folder of public test files")
    return folder


def package(name):
    if importlib.util.find_spec(name.partition(".")[0]) is None:
        missing(f"{name} is not installed")
    return importlib.import_module(name)


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or missing(f"{names[0]} is not installed")


def ptx_runner():
    if sys.platform != "linux":
        missing("the PTX runner is built only on Linux")
    program("gcc")


def linker(architecture=86):
    try:
        return linker_for(architecture)
    except GpurtError as error:
        missing(str(error))


def mitsuba():
    module = package("mitsuba")
    module.set_variant("scalar_rgb")
    package("drjit").set_thread_count(2)  # Its tiles, and so its random numbers, follow the number of threads.
    return module

"""The kernel cache is never stale, and never the reason that a run fails."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import gpurt
from gpurt.backends import CpuBackend, cache
from gpurt.backends.fingerprint import fingerprint
from gpurt.kernels.flags import VARIANTS
from gpurt.kernels.lang import Kernel, device
from gpurt.kernels.probe import PROBE

RUN_PROBE = """
import sys, numpy as np
from gpurt.backends import CpuBackend
from gpurt.kernels.probe import PROBE
squares = np.zeros(4, np.int32)
CpuBackend().run(PROBE, 4, squares=squares)
print(squares[3], "numba" in sys.modules)
"""


def start(folder, prelude="", **environment):
    environment = os.environ | {"GPURT_CACHE": str(folder)} | environment
    return subprocess.Popen(
        [sys.executable, "-c", prelude + RUN_PROBE], env=environment, stdout=subprocess.PIPE, text=True
    )


def output(process):
    text = process.communicate(timeout=120)[0].strip()
    assert process.returncode == 0
    return text


def test_processes_share_it_at_once_and_then_never_import_numba(tmp_path):
    assert [output(process)[0] for process in [start(tmp_path) for _ in range(3)]] == ["9"] * 3
    assert len(list(tmp_path.iterdir())) == 1
    assert output(start(tmp_path)) == "9 False"


def test_a_change_to_any_kernel_source_compiles_anew(tmp_path):
    shutil.copytree(Path(gpurt.kernels.__file__).parent, tmp_path / "kernels")
    prelude = f"""
import importlib.util, sys
spec = importlib.util.spec_from_file_location("gpurt.kernels", {str(tmp_path / "kernels/__init__.py")!r})
sys.modules["gpurt.kernels"] = importlib.util.module_from_spec(spec)
"""
    assert output(start(tmp_path / "cache", prelude)) == "9 True"
    compiler = tmp_path / "kernels/lang/compiler/arithmetic.py"
    compiler.write_text(compiler.read_text().replace('s="mul", u="mul"', 's="add", u="add"') + "\n")
    assert output(start(tmp_path / "cache", prelude)).endswith("True")
    assert len(list((tmp_path / "cache").iterdir())) == 2


def test_an_entry_is_named_for_the_variant_the_target_and_the_compiler(monkeypatch):
    names = {cache.entry_name(PROBE, flags, [target]) for flags in VARIANTS.values() for target in ("one", "other")}
    assert "0.6" in cache.installed_version("numba")
    monkeypatch.setattr(cache, "installed_version", lambda package: "another")
    assert len(names | {cache.entry_name(PROBE, VARIANTS["mesh"], ["one"])}) == 7


def filling_kernel(value, helper):
    @device
    def fill(job, index):
        job.squares[index] = helper(value)

    return Kernel("fill", fill, PROBE.job)


@device
def twice(value):
    return 2 * value


@device
def thrice(value):
    return 3 * value


def test_kernels_that_differ_only_in_their_closures_get_their_own_code():
    for value, helper in [(1, twice), (5, twice), (5, thrice)]:
        found = np.zeros(1, np.int32)
        CpuBackend().run(filling_kernel(value, helper), 1, squares=found)
        assert found[0] == helper(value)
    assert fingerprint(filling_kernel(5, twice)) == fingerprint(filling_kernel(5, twice))


HELPER = """
from enum import IntEnum
from typing import NamedTuple
from gpurt.kernels.lang import Record, Table, Vec3, device, device_options, scratch
SCALE, AXIS = 2, Vec3(0.0, 0.0, 1.0)
class Kind(IntEnum):
    ONE = 1
class Row(Record):
    first: int
class Pair(NamedTuple):
    left: float
rows = scratch(Row, 4)
@device
def inner(value):
    return value + Kind.ONE
@device
def outer(value):
    rows()[0].first = int(Pair(AXIS.z).left)
    return inner(value) * SCALE
"""
MAIN = """
from gpurt.backends.fingerprint import fingerprint
from gpurt.kernels.lang import Kernel, device
from gpurt.kernels.probe import ProbeJob
import helper
@device
def fill(job, index):
    job.squares[index] = helper.outer(index)
digest = fingerprint(Kernel("fill", fill, ProbeJob))
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("value + Kind", "value - Kind"),
        ("= 2,", "= 3,"),
        ("= 2,", "= 2.0,"),
        ("ONE = 1", "ONE = 2"),
        ("0.0, 1.0)", "0.0, 2.0)"),
        ("    first: int", "    before: int\n    first: int"),
        ("left: float", "left: int"),
        ("Row, 4", "Row, 8"),
        ("@device\ndef inner", "@device_options(exact=True)\ndef inner"),
    ],
)
def test_the_key_follows_what_a_kernel_calls_in_another_module(old, new, monkeypatch):
    def digest(source):
        monkeypatch.setitem(sys.modules, "helper", helper := ModuleType("helper"))
        exec(source, vars(helper))
        exec(MAIN, namespace := {"__name__": "main"})
        return namespace["digest"]

    assert digest(HELPER) == digest(HELPER) != digest(HELPER.replace(old, new))


def test_keys_are_the_same_in_every_process():
    code = """
from gpurt.accel import bvh8
from gpurt.backends.fingerprint import fingerprint
from gpurt.kernels.entries import KERNELS
from gpurt.rendering.guiding import fitting
print([fingerprint(kernel) for kernel in (*KERNELS, bvh8.FLATTEN, *vars(fitting).values()) if hasattr(kernel, "job")])
"""
    runs = [subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": n}) for n in "12"]
    assert runs[0] == runs[1]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"?", lambda b: b"x" * len(b)])
def test_a_damaged_entry_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("GPURT_CACHE", str(tmp_path))
    cache.cached("entry", lambda: b"first")
    assert cache.cached("entry", lambda: b"unused") == b"first"
    (tmp_path / "entry").write_bytes(damage((tmp_path / "entry").read_bytes()))
    assert cache.cached("entry", lambda: b"second") == cache.cached("entry", lambda: b"unused") == b"second"


def test_a_cache_that_cannot_be_written_costs_only_a_warning(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GPURT_CACHE", str(tmp_path / "file/cache"))
    with caplog.at_level(logging.WARNING, "gpurt"):
        assert cache.cached("entry", lambda: b"code") == b"code"
    assert "GPURT_CACHE" in caplog.text
    assert output(start(tmp_path / "file/cache")) == "9 True"


def test_only_our_own_long_unused_entries_are_forgotten(tmp_path, monkeypatch):
    monkeypatch.setenv("GPURT_CACHE", str(tmp_path))
    old, foreign = tmp_path / f"path-{'0' * 32}.native", tmp_path / f"notes-{'0' * 32}.txt"
    for path in (old, foreign):
        path.touch()
        os.utime(path, (0, 0))
    cache.cached("entry", lambda: b"code")
    assert foreign.exists() and not old.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
def test_it_lives_in_the_users_cache_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("GPURT_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.cache_folder() == tmp_path / "gpurt"

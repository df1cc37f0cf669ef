"""The kernel cache is never stale, and never the reason that a run fails."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpurt
from gpurt.backends import cache
from gpurt.kernels.flags import VARIANTS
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

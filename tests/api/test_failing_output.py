"""Commands whose standard output or error cannot be written."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from long_renders import PATIENCE

from gpurt.cli import main

QUICK = ["--size", "8", "--spp", "1", "--backend", "cpu"]


class Failing(io.StringIO):
    def __init__(self, number, when):
        super().__init__()

        def fail(*_):
            raise OSError(number, os.strerror(number))

        setattr(self, when, fail)


@pytest.mark.parametrize("when", ["write", "flush"])
@pytest.mark.parametrize(
    "words",
    [["info", "cornell"], ["--help"], ["--version"], ["view", "-h"]],
    ids=" ".join,
)
def test_a_full_disk_gets_one_line_and_a_closed_pipe_none(capsys, monkeypatch, words, when):
    monkeypatch.setattr(sys, "stdout", Failing(errno.ENOSPC, when))
    assert main(words) == 2
    last = capsys.readouterr().err.splitlines()[-1]
    assert last == f"gpurt: error: cannot write to standard output ({os.strerror(errno.ENOSPC)})"
    monkeypatch.setattr(sys, "stdout", Failing(errno.EPIPE, when))
    assert main(words) == 141 and "error" not in capsys.readouterr().err


@pytest.mark.parametrize("stream", [None, Failing(errno.ENOSPC, "write"), Failing(errno.EPIPE, "flush")])
def test_a_render_needs_neither_stream(tmp_path, monkeypatch, stream):
    monkeypatch.setattr("gpurt.cli.console._BAR_DELAY", -1.0)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["render", "cornell", *QUICK, "-o", str(tmp_path / "a.png")]) == 0 and (tmp_path / "a.png").exists()
    assert main(["render", "absent.obj"]) == main(["info", "cornell"]) == 2


def test_python_adds_no_complaint_as_it_exits(tmp_path):
    (tmp_path / "log").touch()
    with Path(tmp_path, "log").open("rb") as read_only:
        command, buffered = [sys.executable, "-m", "gpurt", "--version"], os.environ | {"PYTHONUNBUFFERED": ""}
        done = subprocess.run(command, stdout=read_only, stderr=subprocess.PIPE, env=buffered, timeout=PATIENCE)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1

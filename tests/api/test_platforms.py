"""What Windows does differently. Each test runs on every system, with that behaviour imitated where it is absent."""

import errno
import io
import logging
import os
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from long_renders import ON_WINDOWS, PATIENCE, SIZE, assert_same, cornell
from PIL import Image

import gpurt
from gpurt import atomic
from gpurt.backends import cache
from gpurt.cli import console, info, main
from gpurt.cli.signals import stopping_on_signals
from gpurt.cluster.clients import dask_setup
from gpurt.formats.common import files
from gpurt.images import read_image, writing
from gpurt.rendering.film import Film

QUICK = ("--size", "24x16", "--spp", "2", "--backend", "cpu")
TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(atomic, "_PAUSES", (0.0, 0.0))


@pytest.fixture
def held(monkeypatch):
    """Keeps a file open. As on Windows, a file that is open or read-only can be neither replaced nor deleted."""
    in_use, replace, unlink = set(), Path.replace, Path.unlink

    def checked(path):
        if path.resolve() in in_use or (path.exists() and not path.stat().st_mode & stat.S_IWUSR):
            raise PermissionError(errno.EACCES, "Access is denied")
        return path

    if not ON_WINDOWS:
        monkeypatch.setattr(Path, "replace", lambda path, target: replace(path, checked(Path(target))))
        monkeypatch.setattr(Path, "unlink", lambda path, **options: unlink(checked(path), **options))

    @contextmanager
    def holding(name):
        path = Path(name).resolve()
        if not path.exists():
            path.write_bytes(b"old")
        in_use.add(path)
        with path.open("rb"):
            yield
        in_use.remove(path)

    return holding


@pytest.fixture(scope="module")
def frame():
    return cornell().render(size=SIZE, spp=1, passes=["depth"])


def listing():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".exr", ".npz"])
def test_a_picture_that_is_open_elsewhere_is_saved_beside_it(frame, held, suffix):
    first, taken, free = (Path(stem + suffix) for stem in ("a", "a-2", "a-3"))
    taken.write_bytes(b"another")
    with held(first), pytest.warns(gpurt.SceneWarning, match=f"{first} cannot be replaced .* wrote {free} instead"):
        assert frame.save(first)[0] == free
    assert (first.read_bytes(), taken.read_bytes()) == (b"old", b"another")
    assert frame.save(first)[0] == first
    if suffix == ".npz":
        assert np.array_equal(np.load(free)["color"], frame.color)
    else:
        assert free.read_bytes() == first.read_bytes()
    assert not any(name.startswith(".") for name in listing())


@pytest.mark.parametrize(
    ("flags", "name", "closing"),
    [
        (["-o", "a.png"], "a.png", "wrote a-2.png: 24x16"),
        (["-o", "a.png", "--passes", "depth,alpha"], "a.depth.png", "wrote a.alpha.png, a.depth-2.png"),
        (["-o", "a.gif", "--turntable", "2"], "a.gif", "wrote a-2.gif: 2 frames"),
        (["-o", "a.png", "--turntable", "2"], "a-0002.png", "wrote a-0001.png to a-0002-2.png"),
        (["-o", "a.png", "-q"], "a.png", "wrote a-2.png instead"),
    ],
)
def test_the_command_line_prints_the_real_name(held, capsys, flags, name, closing):
    with held(name):
        assert main(["render", "cornell", *QUICK, *flags]) == 0
    said = capsys.readouterr().err
    assert f"warning: {name} cannot be replaced" in said and closing in said.splitlines()[-1]
    with Image.open(name.replace(Path(name).suffix, f"-2{Path(name).suffix}")) as image:
        assert image.size == (24, 16)


def test_a_file_that_is_open_for_a_moment_is_waited_for(frame, held, monkeypatch):
    holding = held("a.exr")
    holding.__enter__()
    monkeypatch.setattr(atomic, "time", type("Clock", (), {"sleep": lambda _: holding.__exit__(None, None, None)}))
    assert frame.save("a.exr") == [Path("a.exr")] and listing() == ["a.exr"]


def test_a_read_only_picture_is_kept_and_leaves_no_temporary(frame, held):
    Path("a.exr").write_bytes(b"old")
    Path("a.exr").chmod(stat.S_IRUSR)
    with pytest.warns(gpurt.SceneWarning, match="wrote a-2.exr"):
        frame.save("a.exr")
    assert listing() == ["a-2.exr", "a.exr"] and Path("a-2.exr").stat().st_mode & stat.S_IWUSR


@pytest.mark.parametrize("mode", [0o400, 0o600, 0o664])
@pytest.mark.skipif(ON_WINDOWS, reason="Windows's files have no such modes")
def test_a_replaced_file_keeps_its_permissions(frame, mode):
    Path("a.exr").touch()
    Path("a.exr").chmod(mode)
    assert stat.S_IMODE(frame.save("a.exr")[0].stat().st_mode) == mode and listing() == ["a.exr"]


def test_a_checkpoint_that_is_open_elsewhere_has_one_spare(held):
    tracer = cornell()
    tracer.render(size=SIZE, spp=1, checkpoint="a.zip")
    with held("a.zip"), pytest.warns(gpurt.SceneWarning, match="resume from is a-2.zip") as warned:
        expected = tracer.render(size=SIZE, spp=40, checkpoint="a.zip", checkpoint_interval=0, callback=lambda _: None)
    assert len(warned) == 1 and listing() == ["a-2.zip", "a.zip"]
    assert_same(tracer.render(size=SIZE, spp=1, checkpoint="a-2.zip"), expected)


def test_a_checkpoint_returns_to_its_name_once_that_is_free(held):
    tracer, holding = cornell(), held("a.zip")
    tracer.render(size=SIZE, spp=1, checkpoint="a.zip")
    holding.__enter__()

    def release(_):
        if Path("a-2.zip").exists():
            holding.__exit__(None, None, None)

    with pytest.warns(gpurt.SceneWarning, match="a-2.zip"):
        expected = tracer.render(size=SIZE, spp=40, checkpoint="a.zip", checkpoint_interval=0, callback=release)
    assert listing() == ["a.zip"]
    assert_same(tracer.render(size=SIZE, spp=1, checkpoint="a.zip"), expected)


def test_one_leftover_that_is_open_does_not_keep_the_others(held):
    names = [f"{atomic._prefix(Path('a'))}{number}" for number in range(3)]
    for kept in names:
        for name in names:
            Path(name).touch()
        with held(kept):
            atomic.remove_leftovers(Path("a"))
        assert listing() == [kept]


def test_a_kernel_that_another_process_cached_and_is_reading_is_no_cause_to_warn(held, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("GPURT_CACHE", str(tmp_path))
    holding = held("entry")

    def build():
        cache.cached("entry", lambda: b"code")
        holding.__enter__()
        return b"code"

    with caplog.at_level(logging.WARNING, "gpurt"):
        assert cache.cached("entry", build) == b"code"
    holding.__exit__(None, None, None)
    assert not caplog.text and listing() == ["entry"]


@pytest.mark.parametrize("name", ["what?.png", "12:30.png", 'a"b.exr'])
def test_a_name_that_windows_forbids_is_refused_before_the_render(name, monkeypatch, capsys):
    monkeypatch.setattr(writing, "_ON_WINDOWS", True)
    monkeypatch.setattr(Film, "add_samples", lambda *_: pytest.fail("rendering started"))
    assert main(["render", "cornell", *QUICK, "-o", name]) == 2
    assert "Windows allows no" in capsys.readouterr().err and not listing()


def test_the_trial_of_a_folder_needs_as_long_a_path_as_the_save(frame, monkeypatch):
    """Windows allows paths of 260 letters, so a deep folder may have room for one name and not for a longer one."""
    tried, touch, flush = [], Path.touch, atomic._flush
    monkeypatch.setattr(Path, "touch", lambda path, **options: (tried.append(path), touch(path, **options)))
    monkeypatch.setattr(atomic, "_flush", lambda path: (tried.append(path), flush(path)))
    frame.save("a.exr")
    assert len(str(tried[0])) == len(str(tried[1]))


def run(*words, **environment):
    command = [sys.executable, "-m", "gpurt", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=os.environ | environment, **pipes)


def test_names_outside_the_code_page_are_read_written_and_printed():
    Path("木").mkdir()
    Path("木/é纹.obj").write_text(TRIANGLE, "ascii")
    process = run("info", "木/é纹.obj", PYTHONIOENCODING="cp1252")
    printed, said = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0 and b"\xe9\\u7eb9.obj" in printed, said
    for name in ("木/纹.exr", "木/纹.png"):
        assert main(["render", "木/é纹.obj", *QUICK, "-o", name, "--checkpoint", "木/纹"]) == 0
        assert read_image(Path(name)).shape[:2] == (16, 24)


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_the_command_quietly(unbuffered):
    with run("info", "cornell", PYTHONUNBUFFERED=unbuffered) as process:
        process.stdout.close()
        said = process.stderr.read()
    assert process.returncode == 141 and b"Error" not in said


def test_an_invalid_argument_is_a_closed_pipe_only_if_the_output_is_a_pipe(monkeypatch):
    def fail(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(info, "run", fail)
    reader, writer = os.pipe()
    os.close(reader)
    with monkeypatch.context() as patch, os.fdopen(writer, "w", encoding="ascii") as pipe:
        patch.setattr(sys, "stdout", pipe)
        assert main(["info", "cornell"]) == 141
    with monkeypatch.context() as patch, Path("log").open("w", encoding="ascii") as file:
        patch.setattr(sys, "stdout", file)
        with pytest.raises(OSError, match="Invalid argument"):
            main(["info", "cornell"])


def test_a_note_wipes_the_progress_bar_without_an_escape_sequence(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(console, "_BAR_DELAY", -1.0)
    with console.progress_bar("rendering", quiet=False) as progress:
        progress(0.5)
        console.say("a note")
    line = ""
    for stroke in terminal.getvalue().partition("\n")[0].split("\r"):
        line = stroke + line[len(stroke) :]
    assert "50%" in terminal.getvalue() and line.rstrip() == "gpurt: a note"


def test_ctrl_break_stops_a_render_gently_and_is_ignored_by_workers(monkeypatch):
    if not ON_WINDOWS:
        monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    before = {number: signal.signal(number, lambda *_: None) for number in (signal.SIGINT, signal.SIGBREAK)}
    try:
        with stopping_on_signals() as interruption:
            signal.raise_signal(signal.SIGBREAK)
        assert interruption.event.is_set() and interruption.status == 128 + signal.SIGBREAK
        dask_setup(None)
        assert signal.getsignal(signal.SIGBREAK) == signal.SIG_IGN
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def test_a_folder_named_sys_on_a_drive_is_like_any_other():
    assert files._is_system_file(PurePosixPath("/sys/a.png"))
    assert not files._is_system_file(PureWindowsPath("C:/sys/a.png"))

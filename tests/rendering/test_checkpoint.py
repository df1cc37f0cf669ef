"""Resuming, refusing, and surviving signals and full disks."""

import dataclasses
import json
import pickle
import random
import shutil
import signal
import threading
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from long_renders import KILLED, ON_WINDOWS, SIGNALS, SIZE, assert_same, cornell, finish, send, start, wait_until
from PIL import Image

import gpurt
from gpurt.cli import main
from gpurt.cli.signals import Interruption
from gpurt.images import read_image
from gpurt.rendering.identity import _defaults, _Digests
from gpurt.scene.fields import Checked, Field, number

VERSION_1 = Path(__file__).parents[1] / "data" / "checkpoint-1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "render.checkpoint"


def samples_in(path):
    with np.load(path, allow_pickle=False) as arrays:
        return arrays["samples"]


def test_samples_are_added_to_a_finished_render(backend, path):
    tracer, passes = cornell(backend), ["albedo", "variance", "alpha"]
    tracer.render(size=SIZE, spp=3, checkpoint=path)
    frame = tracer.render(size=SIZE, spp=8, checkpoint=path, passes=passes, exposure=2.0, tonemap="filmic")
    expected = tracer.render(size=SIZE, spp=8, passes=passes)
    assert_same(frame, expected)
    for name in passes:
        np.testing.assert_allclose(frame[name], expected[name], rtol=1e-4, atol=1e-5)
    kept = path.stat().st_ino
    assert_same(tracer.render(size=SIZE, spp=5, checkpoint=path), expected)
    assert path.stat().st_ino == kept


def test_one_backend_resumes_from_another(any_backend, path):
    cornell().render(size=(4, 3), spp=2, checkpoint=path)
    frame = cornell(any_backend).render(size=(4, 3), spp=3, checkpoint=path)
    assert frame.stats.samples == 36
    np.testing.assert_allclose(frame.color, cornell().render(size=(4, 3), spp=3).color, rtol=1e-3, atol=1e-5)


def test_a_model_with_automatic_camera_and_lights_moves_between_backends(cuda, path):
    scene = gpurt.Scene(default_lighting=True)
    scene.add(gpurt.Sphere((0.3, 0.1, 0), 1.7))
    gpurt.render(scene, backend="cpu", size=SIZE, spp=1, checkpoint=path)
    assert gpurt.render(scene, backend=cuda, size=SIZE, spp=1, checkpoint=path).stats.samples == 480
    tracer = gpurt.Tracer(scene, "cpu")
    tracer.render(gpurt.Camera.look_at((0, 0, -9), (0, 0, 0)), SIZE, 1)  # This places the lights elsewhere.
    with pytest.raises(gpurt.GpurtError, match="other default lights"):
        tracer.render(size=SIZE, spp=2, checkpoint=path)


@pytest.mark.parametrize("limits", [{"spp": 70}, {"noise": 0.07}, {"noise": 0.07, "adaptive": True}], ids=str)
def test_a_render_stopped_again_and_again_within_passes_ends_as_if_it_never_was(path, limits):
    tracer, uneven, chance = cornell(threads=1), 0, random.Random(2)
    for _ in range(1000):
        stop, calls = threading.Event(), iter(range(chance.randrange(2, 12), -99, -1))
        frame = tracer.render(
            size=SIZE, checkpoint=path, stop=stop, progress=lambda _, s=stop, c=calls: next(c) or s.set(), **limits
        )
        if frame.stats.stopped_by != "stop":
            break
        uneven += len(np.unique(samples_in(path))) > 1
    assert uneven > 1
    assert_same(frame, tracer.render(size=SIZE, **limits))


def test_an_adaptive_checkpoint_can_be_filled_up_evenly(path):
    cornell().render(size=SIZE, noise=0.1, adaptive=True, spp=40, checkpoint=path)
    assert len(np.unique(samples_in(path))) > 1
    assert_same(cornell().render(size=SIZE, spp=40, checkpoint=path), cornell().render(size=SIZE, spp=40))


def test_keyboard_interrupt_in_python_saves_and_goes_on_its_way(path):
    def interrupt(share):
        if share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cornell().render(size=SIZE, spp=30, checkpoint=path, progress=interrupt)
    assert samples_in(path).mean() > 9
    assert_same(cornell().render(size=SIZE, spp=30, checkpoint=path), cornell().render(size=SIZE, spp=30))


def assert_refused(path, message, tracer=None, **options):
    before = path.read_bytes()
    with pytest.raises(gpurt.GpurtError, match=message) as caught:
        (tracer or cornell()).render(**{"size": SIZE, "spp": 2, "checkpoint": path} | options)
    assert str(caught.value).startswith(str(path)) and "\n" not in str(caught.value)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": (20, 24)}, r"size was \[24, 20\], not \[20, 24\]"),
        ({"seed": 1}, "seed was 0, not 1"),
        ({"max_bounces": 2}, "max_bounces was 16, not 2"),
        ({"filter": "tent"}, "filter"),
        ({"clamp": 3.0}, "clamp"),
        ({"transparent": True}, "transparent"),
        ({"camera": gpurt.Camera.look_at((0, 1, 3.9001), (0, 1, 0), fov_y=38)}, "another camera"),
    ],
)
def test_other_settings_are_refused(path, options, message):
    cornell().render(size=SIZE, spp=1, checkpoint=path)
    assert_refused(path, message, **options)


CHANGES = {
    "colour": lambda scene: setattr(scene.nodes[0].material, "color", (0.73, 0.71, 0.681)),
    "transform": lambda scene: setattr(scene.nodes[1], "transform", gpurt.translate((0, 1e-6, 0))),
    "vertices": lambda scene: setattr(scene.nodes[5].content, "vertices", scene.nodes[5].content.vertices * 1.000001),
    "light": lambda scene: setattr(scene.nodes[-1].content, "radiance", 5),
    "removal": lambda scene: scene.remove(scene.nodes[2]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_scene_is_refused(path, change):
    tracer = cornell()
    tracer.render(size=SIZE, spp=1, checkpoint=path)
    CHANGES[change](tracer.scene)
    with pytest.raises(gpurt.GpurtError, match="call update"):
        tracer.render(size=SIZE, spp=2, checkpoint=path)
    tracer.update()
    assert_refused(path, "another scene", tracer)


@pytest.mark.parametrize("sampling", ["sobol", "jittered"])
def test_only_a_grid_of_samples_cannot_be_added_to(path, sampling):
    options = {"size": SIZE, "integrator": "ao", "sampling": sampling}
    cornell().render(spp=4, checkpoint=path, **options)
    if sampling == "jittered":
        assert_refused(path, "spp was 4, not 9", spp=9, **options)
    else:
        assert_same(cornell().render(spp=9, checkpoint=path, **options), cornell().render(spp=9, **options))


def test_another_choice_of_objects_is_refused(path):
    cornell().render(size=SIZE, spp=1, checkpoint=path)
    assert_refused(path, "choice of objects", cornell(objects=[0, 2, 7]))


def test_names_copies_and_last_bits_make_no_other_scene(path):
    cornell().render(size=SIZE, spp=3, checkpoint=path)
    scene = pickle.loads(pickle.dumps(gpurt.load("cornell")))
    scene.name, scene.nodes[0].name, scene.nodes[0].material.name = "a", "b", "c"
    scene.nodes[5].transform = scene.nodes[5].transform + np.diag([1e-16, 0, -1e-16, 0]) + np.eye(4, k=1) * 1e-17
    assert gpurt.render(scene, backend="cpu", size=SIZE, spp=1, checkpoint=path).settings.spp == 3


def test_a_later_field_counts_only_once_it_leaves_its_default():
    @dataclasses.dataclass(eq=False)
    class Sphere(gpurt.Sphere):
        later: Field[float] = Field(number(), 3)

    texts = [_Digests().text(shape) for shape in (gpurt.Sphere(radius=2), Sphere(radius=2), Sphere(radius=2, later=4))]
    assert texts[0] == texts[1] != texts[2]


def test_every_default_of_every_scene_class_can_be_hashed():
    for cls in Checked.types.values():
        optional = {field.name for field in dataclasses.fields(cls) if field.default is not dataclasses.MISSING}
        assert set(_defaults(cls)) == optional, cls


def test_a_version_1_checkpoint_still_resumes(path):
    shutil.copy(VERSION_1 / path.name, path)
    tracer = gpurt.Tracer(gpurt.load(VERSION_1 / "scene.toml"), "cpu")
    with np.load(path) as arrays:
        kept = arrays["color"]
    first, both = (tracer.render(spp=count, seed=7).color.astype(np.float64) * count for count in (64, 128))
    frame = tracer.render(spp=128, seed=7, checkpoint=path)
    np.testing.assert_allclose(frame.color * 128, kept + both - first, rtol=1e-5)
    assert kept.mean() == pytest.approx(first.mean(), rel=0.02)


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def in_header(**changes):
    return lambda members: members.update({"header.json": json.dumps(json.loads(members["header.json"]) | changes)})


def in_member(name, old, new):
    return lambda members: members.update({name: members[name].replace(old, new)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (in_header(version=2), "has version 2.*upgrade"),
        (in_header(format="other"), "not a gpurt checkpoint"),
        (in_header(identity=[]), "damaged"),
        (in_header(seconds=-1), "damaged"),
        (in_header(counts={"camera": 1e99}), "damaged"),
        (lambda members: members.update({"header.json": "[" * 10**6}), "damaged"),
        (lambda members: members.pop("normal.npy"), "damaged"),
        (lambda members: members.update({"color.npy": members["color.npy"] + bytes(10**7)}), "damaged"),
        (in_member("color.npy", b"(20, 24, 3), }     ", b"(9999999999, 3), } "), "damaged"),
        (in_member("color.npy", b"'<f8'", b"'|O' "), "damaged"),
        (in_member("color.npy", b"}", b"("), "damaged"),
        (in_member("samples.npy", b"\1\0\0\0", b"\xff\xff\xff\xff"), "damaged"),
    ],
)
def test_unfit_contents_are_refused(path, change, message):
    cornell().render(size=SIZE, spp=1, checkpoint=path)
    rewrite(path, change)
    assert_refused(path, message)


def test_damage_anywhere_is_refused_or_harmless(path):
    tracer, chance, refusals = cornell(), random.Random(1), 0
    expected = tracer.render(size=(4, 3), spp=2, checkpoint=path)
    whole = path.read_bytes()
    for trial in range(400):
        place = chance.randrange(len(whole))
        flipped = whole[:place] + bytes([whole[place] ^ 1 << chance.randrange(8)]) + whole[place + 1 :]
        path.write_bytes(flipped if trial % 8 else whole[:place])
        try:
            assert_same(tracer.render(size=(4, 3), spp=1, checkpoint=path), expected)
        except gpurt.GpurtError:
            refusals += 1
    assert refusals > 300


@pytest.mark.parametrize("content", [b"", b"version = 1\n", pickle.dumps({"samples": 3})])
def test_other_files_are_left_alone(path, content):
    path.write_bytes(content)
    assert_refused(path, "not a gpurt checkpoint")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--checkpoint", "absent/a"], "does not exist"),
        (["--checkpoint", "."], "folder"),
        (["--checkpoint", ""], "folder"),
        (["--checkpoint", "cornell.png"], "both the picture and the checkpoint"),
        (["--checkpoint-interval", "5"], "needs --checkpoint"),
        (["--checkpoint", "a", "--checkpoint-interval", "-1"], "checkpoint_interval must be"),
    ],
)
def test_bad_flags_get_one_line(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    assert main(["render", "cornell", "--backend", "cpu", *flags]) == 2
    said = capsys.readouterr().err
    assert message in said and said.count("\n") == 1 and not list(tmp_path.iterdir())


def command(path, spp, output="picture.png"):
    flags = ["--size", "64x48", "--backend", "cpu", "--checkpoint", path, "--checkpoint-interval", "0"]
    return ["render", "cornell", "--spp", spp, "-o", path.with_name(output), *flags]


def test_ten_kills_change_nothing(path):
    chance, totals = random.Random(10), []
    for kill in range(10):
        before = path.stat().st_mtime_ns if path.exists() else None
        process = start(*command(path, 10**6))
        wait_until(lambda old=before: path.exists() and path.stat().st_mtime_ns != old)
        if kill % 2:
            time.sleep(chance.uniform(0.0, 0.3))
        else:  # While the next is being written.
            wait_until(lambda: any(path.parent.glob(".gpurt-*")), step=0.0002)
        process.kill()
        assert finish(process)[0] == KILLED
        totals.append(int(samples_in(path).max()))
    assert totals == sorted(set(totals))
    spp = totals[-1] + 5
    assert finish(start(*command(path, spp, "picture.exr")))[0] == 0
    expected = cornell().render(size=(64, 48), spp=spp)
    np.testing.assert_allclose(read_image(path.with_name("picture.exr"))[..., :3], expected.color, rtol=1e-6, atol=1e-9)
    assert_same(cornell().render(size=(64, 48), spp=spp, checkpoint=path), expected)
    assert sorted(entry.name for entry in path.parent.iterdir()) == ["picture.exr", path.name]


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_saves_the_picture_so_far(path, number):
    process = start(*command(path, 10**6))
    wait_until(path.exists)
    send(process, number)
    status, said = finish(process)
    assert status == 128 + number and "stopped; wrote" in said
    so_far = cornell().render(size=(64, 48), spp=1, checkpoint=path)
    assert np.array_equal(np.asarray(Image.open(path.with_name("picture.png"))), so_far.picture())


def test_a_signal_needs_no_checkpoint_to_save_a_whole_picture(tmp_path):
    process = start("render", "cornell", "--size", 32, "--spp", 10**7, "--backend", "cpu", cwd=tmp_path)
    wait_until(lambda: process.stderr.read(1) in ("%", ""), step=0)
    send(process, signal.SIGINT)
    assert finish(process)[0] == 130
    expected = cornell().render(size=(32, 32), spp=256).picture().astype(float)
    rows = np.asarray(Image.open(tmp_path / "cornell.png")).mean(axis=(1, 2))
    np.testing.assert_allclose(rows, expected.mean(axis=(1, 2)), rtol=0.15, atol=2)


def test_only_a_second_ctrl_c_that_is_meant_gives_up(monkeypatch):
    interruption, times = Interruption(), iter([10.0, 10.1, 12.0])
    monkeypatch.setattr("gpurt.cli.signals.time", type("Clock", (), {"monotonic": lambda: next(times)}))
    for sent in (signal.SIGINT, signal.SIGINT, signal.SIGTERM):
        interruption.receive(sent, None)
    assert interruption.event.is_set() and interruption.status == 130
    with pytest.raises(KeyboardInterrupt):
        interruption.receive(signal.SIGINT, None)


@pytest.mark.skipif(ON_WINDOWS, reason="Windows has no limit on the size of a process's files")
@pytest.mark.parametrize("output", ["picture.png", "picture.exr", "picture.jpg", "picture.webp"])
@pytest.mark.parametrize("share", [0.2, 0.999])
def test_a_full_disk_leaves_the_checkpoint_and_the_picture_whole(path, output, share):
    """A limit on the size of files fails a write partway, as a full disk does."""
    import resource

    words = command(path, 3, output)
    assert main(list(map(str, words))) == 0
    room = int(share * path.with_name(output).stat().st_size)
    path.unlink()
    assert main(list(map(str, command(path, 1, output)))) == 0
    before = {entry: entry.read_bytes() for entry in path.parent.iterdir()}
    status, said = finish(start(*words, prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))))
    assert status == 2 and "cannot save the checkpoint" in said and "cannot write this file" in said
    assert {entry: entry.read_bytes() for entry in path.parent.iterdir()} == before

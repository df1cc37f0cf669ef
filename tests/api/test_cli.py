"""The command line, as a user meets it."""

import json
import re

import needs
import numpy as np
import OpenEXR
import pytest
from PIL import Image

import gpurt
from gpurt.cli import main
from gpurt.rendering.film import Film

QUICK = ("--size", "24x16", "--spp", "2", "--backend", "cpu")
TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pixels(name):
    return np.asarray(Image.open(name)).astype(int)


def write_scene(path, *objects):
    path.write_text(json.dumps({"version": 1, "default_lighting": True, "objects": objects}))
    return str(path)


def ball(center, color, radius=1):
    return {"type": "sphere", "center": center, "radius": radius, "material": {"type": "unlit", "radiance": color}}


def test_render_writes_the_picture_and_closes_with_a_line(capsys):
    assert main(["render", "cornell", *QUICK]) == 0
    out, err = capsys.readouterr()
    assert not out and re.search(r"wrote cornell.png: 24x16, 2 spp, on cpu .* in [\d.]+ s, [\d.]+ \w?rays/s\n$", err)
    frame = gpurt.render(gpurt.load("cornell"), backend="cpu", size=(24, 16), spp=2)
    assert np.array_equal(pixels("cornell.png"), frame.picture())
    assert main(["render", "cornell", *QUICK, "-q", "-o", "out.EXR"]) == 0 and not capsys.readouterr().err
    assert np.array_equal(OpenEXR.File("out.EXR").channels()["RGB"].pixels, frame.color)


@pytest.mark.parametrize(
    ("files", "words", "message"),
    [
        ({}, ["gone.obj"], "gone.obj: there is no such file"),
        ({}, ["cornel"], "did you mean 'cornell'"),
        (
            {"a.toml": 'version = 1\n[[objects]]\ntype = "sphere"\nradios = 1'},
            ["a.toml"],
            r"a.toml: objects\[0\].*radios.*'radius'",
        ),
        ({"a.obj": TRIANGLE.replace("1 0 0", "nan 0 0")}, ["a.obj"], "a.obj:2: .*nan"),
        ({"a.obj": TRIANGLE.replace("2 3", "2 7")}, ["a.obj"], "a.obj:4: .*7"),
        ({"a.abc": ""}, ["a.abc"], "does not read this kind of file"),
        ({}, ["cornell", "-o", "nowhere/a.png"], "the folder nowhere does not exist"),
        ({"file": ""}, ["cornell", "-o", "file/a.png"], r"file[/\\]a.png"),
        ({}, ["cornell", "-o", "a.doc"], "cannot write this kind of file"),
        ({}, ["cornell", "--size", "big"], "WIDTHxHEIGHT"),
        ({}, ["cornell", "--spp", "0"], "spp must be"),
        ({}, ["cornell", "--passes", "dept"], "did you mean 'depth'"),
        ({}, ["cornell", "--env", "gone.hdr"], "gone.hdr"),
        ({}, ["cornell", "--eye", "1,2"], "3 numbers"),
        ({}, ["cornell", "--target", "1,2,3"], "needs --eye"),
        ({}, ["cornell", "--eye", "1,2,3", "--target", "1,2,3"], "the same point"),
        ({}, ["cornell", "--fov", "200"], "fov must be"),
        ({}, ["cornell", "--turntable", "0"], "from 1 to"),
        ({}, ["cornell", "--turntable", "2", "-o", "a.gif", "--passes", "depth"], "holds no passes"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_before_any_sample(tmp_path, capsys, monkeypatch, files, words, message):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(Film, "add_samples", lambda *_: pytest.fail("rendering started"))
    assert main(["render", "--backend", "cpu", "-q", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.match(f"gpurt: error: .*{message}", line)
    assert {path.name for path in tmp_path.iterdir()} == set(files)


def test_an_empty_scene_and_degenerate_triangles_render(tmp_path, capsys):
    (tmp_path / "empty.toml").write_text("version = 1")
    (tmp_path / "flat.obj").write_text(TRIANGLE + "v 2 0 0\nf 1 2 4\nf 1 1 1\n")
    assert main(["render", "empty.toml", *QUICK]) == 0
    assert "warning: nothing is in view" in capsys.readouterr().err and not pixels("empty.png").any()
    assert main(["render", "flat.obj", *QUICK]) == 0 and pixels("flat.png").std() > 5


def test_info_counts_what_is_stored_and_what_is_placed(capsys):
    assert main(["info", "cornell"]) == 0
    assert re.search(
        r"triangles +22 stored, 32 in the scene\n +bounds +\(-1, 0, -1\) to \(1, 2, 1\)", capsys.readouterr().out
    )


@pytest.mark.parametrize(
    "name",
    [
        "meshes/bunny.ply",
        "meshes/dragon_vrip_res2.ply",
        "meshes/sponza.obj",
        "meshes/staircase.ply",
        "models/CornellBox/CornellBox-Original.obj",
    ],
)
def test_a_bare_model_is_framed_and_lit_with_no_flags(corpus, name):
    frame = gpurt.render(gpurt.load(corpus / name), backend="cpu", size=(64, 48), spp=8, passes=["alpha", "face_id"])
    shown = frame.picture()[frame["alpha"] == 1].mean(axis=-1)
    assert 0.15 < frame["alpha"].mean() and 40 < shown.mean() < 220 and (shown > 250).mean() < 0.05
    assert len(np.unique(frame["face_id"])) > (10 if "Cornell" in name else 300)


def where_is(picture, channel):
    """The middle of the pixels that are that pure colour, as (x, y) from 0 to 1."""
    rows, columns = np.nonzero((picture[..., :3] == 255 * np.eye(3)[channel]).all(axis=-1))
    return (columns.mean() + 0.5) / picture.shape[1], (rows.mean() + 0.5) / picture.shape[0]


def test_up_orbit_and_eye_place_the_camera(tmp_path):
    scene = write_scene(tmp_path / "a.json", ball([0, 0, 0], [1, 0, 0]), ball([0, 0, 3], [0, 1, 0]))
    for flags, axis, green_is_further_along in [
        (["--up", "z", "--orbit", "0,0"], 1, False),
        (["--orbit", "90,0"], 0, False),
        (["--orbit=-90,0"], 0, True),
        (["--up", "z", "--eye=0,-9,1.5"], 1, False),
        (["--eye", "0,9,1.5", "--target", "0,0,1.5", "--fov", "50"], 1, True),
    ]:
        assert main(["render", scene, *QUICK, "--size", "32", *flags]) == 0
        red, green = (where_is(pixels("a.png"), channel) for channel in (0, 1))
        assert (green[axis] - red[axis] > 0.3) if green_is_further_along else (red[axis] - green[axis] > 0.3), flags
        assert red[1 - axis] == pytest.approx(0.5, abs=0.03) == green[1 - axis]


def test_env_ground_and_transparent(tmp_path):
    scene = write_scene(tmp_path / "a.json", {"type": "sphere"})
    Image.new("RGB", (8, 4), (0, 0, 255)).save("blue.png")
    assert main(["render", scene, *QUICK, "--env", "blue.png", "--orbit", "0,5", "--spp", "1024"]) == 0
    assert not pixels("a.png")[..., :2].any() and pixels("a.png")[-1, 0, 2] == 255 and pixels("a.png")[8, 12, 2] == 188
    assert main(["render", scene, *QUICK, "--env", "blue.png", "--orbit", "0,5", "--ground", "--spp", "64"]) == 0
    assert pixels("a.png")[0, 0, 2] == 255 and 80 < pixels("a.png")[-1, 0, 2] <= 118  # At most 18% of the sky.
    assert main(["render", scene, *QUICK, "--transparent"]) == 0
    assert pixels("a.png")[0, 0].tolist() == [0, 0, 0, 0] and pixels("a.png")[8, 12, 3] == 255


def test_a_turntable_goes_all_the_way_round_and_keeps_the_model_in_view(tmp_path):
    scene = write_scene(tmp_path / "a.json", ball([-3, 0, 0], [1, 0, 0]), ball([3, 0, 0], [0, 1, 0]))
    command = ["render", scene, *QUICK, "--size", "48x32", "--turntable", "4", "--orbit", "0,30", "--transparent"]
    assert main(command) == 0
    frames = [pixels(f"a-000{number}.png") for number in (1, 2, 3, 4)]
    (x1, _), (x2, y2), (x3, _), (x4, y4) = (where_is(frame, 1) for frame in frames)
    assert x1 > 0.6 > 0.4 > x3 and y2 > 0.5 > y4 and x2 == pytest.approx(0.5, abs=0.03) == x4
    assert not any(frame[[0, -1], :, 3].any() or frame[:, [0, -1], 3].any() for frame in frames)
    for name in ("a.gif", "a.webp", "a.apng"):
        assert main([*command, "-o", name]) == 0 and Image.open(name).n_frames == 4
    with Image.open("a.apng") as animation:
        animation.seek(2)
        assert np.array_equal(np.asarray(animation), frames[2])


def test_bench_prints_a_table_to_paste(capsys):
    assert main(["bench", *QUICK, "--rounds", "1", "--no-peer"]) == 0
    assert re.search(r"\| render \| [\d.]+ \w?samples/s.*\n\| intersect \| [\d.]+ \w?rays/s", capsys.readouterr().out)


def test_bench_compares_accelerators(capsys):
    assert main(["bench", "cornell", "--accel", "all", "--size", "16", "--backend", "cpu"]) == 0
    assert "kdtree-restart" in capsys.readouterr().out and pixels("accelerators.png").std() > 5


def test_bench_gives_mitsuba_the_same_scene(monkeypatch):
    needs.mitsuba()
    from gpurt.cli.peer import mitsuba_render

    monkeypatch.delenv("DRJIT_LIBLLVM_PATH", raising=False)
    scene = gpurt.load("cornell")
    scene.settings.size, scene.settings.spp = (8, 8), 16384
    theirs = mitsuba_render(scene, scene.camera, scene.settings, on_gpu=False)[1]()
    halves = [
        np.reshape(image, (2, 4, 2, 4, 3)).mean(axis=(1, 3))
        for image in (theirs, gpurt.render(scene, backend="cpu").color)
    ]
    np.testing.assert_allclose(*halves, rtol=0.03)

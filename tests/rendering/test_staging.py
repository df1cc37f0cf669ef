"""The camera, lights and floor that a bare model gets, and checkpoints that were begun with earlier ones."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
from gltf_samples import Sample, glb
from numpy.testing import assert_allclose

import gpurt
from gpurt.cli import main, model

DATA = Path(__file__).parents[1] / "data" / "checkpoint-staged"
QUICK = ["--backend", "cpu", "--threads", "1", "-o", "out.npz"]
SIZE = (32, 24)
CUBE = np.array([(x, y, z) for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (-0.5, 0.5)])
QUADS = np.array([(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)])
FACES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
MATTE = {"pbrMetallicRoughness": {"baseColorFactor": [0.6, 0.6, 0.6, 1], "metallicFactor": 0}}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path)


def add_box(sample, size=1, at=0, inward=False, **material):
    faces = FACES[:, ::-1] if inward else FACES
    return sample.show(CUBE * size + at, faces.ravel(), {"material": sample.add("materials", **MATTE, **material)})


def saved(sample):
    return str(sample.write("model.glb", glb(sample.whole(), sample.binary)))


def rendered(scene, **options):
    return gpurt.render(scene, backend="cpu", threads=1, size=SIZE, spp=8, passes=["alpha", "object_id"], **options)


def brightness(frame):
    return np.median(frame.color[frame["alpha"] == 1])


def command(*words):
    assert main(["render", *words, *QUICK]) == 0
    with np.load("out.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("front", [(0, 0, 1), (0, 0, -1), (1, 0, 0), (-1, 0, 0), (0.6, 0, 0.8)])
def test_a_board_with_finely_divided_things_on_it_is_seen_from_its_front(front):
    pose, scene = gpurt.look_at(front, (0, 0, 0)), gpurt.Scene(default_lighting=True)
    scene.add(gpurt.Rectangle((-5, -5, 0), (10, 0, 0), (0, 10, 0)), transform=pose)
    for x, y, z in np.random.default_rng(0).uniform((-4, -4, 0.2), (4, 4, 0.6), (40, 3)):
        scene.add(gpurt.Mesh(0.3 * CUBE + (x, y, z), FACES), transform=pose)
    assert gpurt.Tracer(scene, "cpu").camera().axes[2] @ front < -0.8


def test_a_wide_floor_is_not_what_is_framed():
    scene = gpurt.Scene(default_lighting=True)
    scene.add(gpurt.Rectangle((-100, 0, 100), (200, 0, 0), (0, 0, -200)))
    scene.add(gpurt.Sphere((0, 1, 0), 1))
    assert (rendered(scene)["object_id"] == 1).mean() > 0.15


def test_a_model_that_its_own_lamp_leaves_dark_is_lit_unless_that_is_declined(sample, capsys):
    add_box(sample)
    sample.light({"translation": [0, 0, -2]}, type="point", intensity=4)
    assert command(saved(sample), "--size", "16", "--spp", "8")["color"][8, 8].min() > 0.1
    assert "--own-lights" in capsys.readouterr().err
    assert not command(saved(sample), "--size", "16", "--spp", "8", "--own-lights")["color"][8, 8].any()


def test_a_light_that_the_user_adds_shines_alone(sample):
    add_box(sample)
    sample.light({"translation": [0, 0, -2]}, type="point", intensity=4)
    scene = sample.load()
    tracer = gpurt.Tracer(scene, "cpu")
    assert tracer.render(size=SIZE, spp=1).color[0, 0].all()
    scene.add(gpurt.PointLight((0, 0, -3), 1e-3))
    tracer.update()
    assert not tracer.render(size=SIZE, spp=1).color[0, 0].any() and not rendered(scene).color[0, 0].any()


@pytest.mark.parametrize("count", [1, 3])
def test_closed_cells_of_single_sided_walls_are_lit_within(sample, count):
    for index in range(count):
        add_box(sample, (4, 3, 4), (5 * index, 0, 0), inward=True)
    frame = rendered(sample.load())
    for index in range(count):
        assert 0.1 < frame.color[frame["object_id"] == index].mean() < 0.8


@pytest.mark.parametrize("is_furnished", [False, True])
def test_a_closed_room_whose_walls_hide_it_is_seen_from_inside(is_furnished):
    scene = gpurt.Scene(default_lighting=True)
    scene.add(gpurt.Mesh(CUBE * (6, 3, 5), FACES[:, ::-1]), gpurt.Diffuse(two_sided=is_furnished))
    if is_furnished:
        scene.add(gpurt.Sphere((1, -1, -1), 0.5))
    assert (np.abs(gpurt.Tracer(scene, "cpu").camera().position) < (3, 1.5, 2.5)).all()
    assert 0.1 < brightness(rendered(scene)) < 0.8


def test_a_solid_that_is_wound_the_wrong_way_is_no_room():
    scene = gpurt.Scene(default_lighting=True)
    scene.add(gpurt.Mesh(CUBE, FACES[:, ::-1]))
    assert np.abs(gpurt.Tracer(scene, "cpu").camera().position).max() > 0.5


def test_a_glow_keeps_its_colour(sample):
    add_box(sample, emissiveFactor=[1, 0, 0])
    red, green, _ = rendered(sample.load()).color[12, 16]
    assert red >= 1 and 0 < green < 0.15 * red


def write_chair(name, turn, shift):
    legs = [CUBE * (0.1, 1, 0.1) + (x, 0.5, z) for x in (-0.45, 0.45) for z in (-0.45, 0.45)]
    boxes = np.array([*legs, CUBE * (1, 0.1, 1) + (0, 1, 0), CUBE * (1, 1, 0.1) + (0, 1.5, -0.45)])
    corners = boxes[:, FACES].reshape(-1, 3, 3) @ gpurt.rotate((1, 0, 0), turn)[:3, :3].T + shift
    rows = np.zeros(len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    rows["corners"] = corners
    Path(name).write_bytes(bytes(80) + len(rows).to_bytes(4, "little") + rows.tobytes())
    return corners


@pytest.mark.parametrize("shift", [0, 7])
@pytest.mark.parametrize(("turn", "up"), [(0, 1), (90, 2)])
def test_a_chair_stands_on_its_legs_and_keeps_its_coordinates(caplog, turn, up, shift):
    corners = write_chair("chair.stl", turn, shift)
    tracer = gpurt.Tracer(gpurt.load("chair.stl"), "cpu")
    with caplog.at_level(logging.INFO, "gpurt"):
        cameras = [tracer.camera(), *tracer.turntable(3)]
    assert all(abs(camera.axes[0, up]) < 1e-9 and camera.axes[1, up] > 0.8 for camera in cameras)
    assert f"{'xyz'[up]} is taken to be up" in caplog.text and "--up" in caplog.text
    assert_allclose(tracer.bounds, np.quantile(corners, (0, 1), axis=(0, 1)), atol=1e-5)


def test_the_floor_and_the_sky_follow_the_guess_and_a_flag_overrules_it():
    write_chair("chair.stl", 90, 0)
    flags = [
        "chair.stl",
        "--size",
        "16",
        "--spp",
        "4",
        "--ground",
        "--passes",
        "normal",
        "--env",
        str(DATA / "sky.png"),
    ]
    guessed, turned, overruled = (command(*flags, *more) for more in ([], ["--up", "z"], ["--up", "y"]))
    assert_allclose(guessed["normal"][-1, 0], (0, 0, 1), atol=1e-5)
    assert_allclose(overruled["normal"][-1, 0], (0, 1, 0), atol=1e-5)
    assert guessed["color"].mean() == pytest.approx(turned["color"].mean(), rel=0.05)


OCTAHEDRON = gpurt.Mesh(np.vstack([np.eye(3), -np.eye(3)]), [(x, y, z) for x in (0, 3) for y in (1, 4) for z in (2, 5)])


@pytest.mark.parametrize(
    ("shape", "depth"),
    [(OCTAHEDRON, 0.5**0.5), (gpurt.Sphere(), 1.0), (gpurt.Torus(major_radius=1, minor_radius=0.25), 0.5**0.5 + 0.25)],
)
def test_the_ground_touches_rotated_instances(shape, depth):
    scene, group = gpurt.Scene(), gpurt.Group()
    group.add(shape)
    for x in (0, 3):
        scene.add(group, transform=gpurt.translate((x, 0, 0)) @ gpurt.rotate((0, 0, 1), 45))
    tracer = gpurt.Tracer(scene, "cpu")
    model.lay_ground(tracer)
    assert tracer.intersect((20, 0, 0), (0, -1, 0)).t == pytest.approx(depth, abs=1e-3)


def test_one_camera_shows_a_whole_clip(sample):
    sample.animate(add_box(sample), "translation", [0, 0.37, 1], [(0, 0, 0), (4, 6, 0), (9, -1, 0)])
    first, *others = (gpurt.Tracer(sample.load(time=time), "cpu").camera(SIZE) for time in (0, 0.37, 0.5, 2))
    assert all(np.array_equal(first.world_from_camera, other.world_from_camera) for other in others)
    pixels = first.project(CUBE[:, None] + [(0, 0, 0), (4, 6, 0), (9, -1, 0)], SIZE)[0].reshape(-1, 2) / SIZE
    assert pixels.min() > 0 and pixels.max() < 1 and np.ptp(pixels, axis=0).max() > 0.85


def test_the_ground_stays_still_through_a_clip_that_is_turned_upright(sample):
    sample.animate(add_box(sample), "translation", [0, 1], [(0, 0, 0), (3, 0, -2)])
    flags = [saved(sample), "--size", "16", "--spp", "1", "--up", "z", "--ground", "--passes", "position"]
    start, end = (command(*flags, "--time", time)["position"][-1, 0] for time in "01")
    assert_allclose(start, end)
    assert start[1] == pytest.approx(-2.5, abs=1e-3)


def test_a_horizon_leaves_a_model_clear_in_the_depth_preview():
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 1, 6), (0, 1, 0)), default_lighting=True)
    scene.add(gpurt.Rectangle((-1e4, 0, 1e4), (2e4, 0, 0), (0, 0, -2e4)))
    scene.add(gpurt.Sphere((0, 1, 0), 1))
    frame = gpurt.render(scene, backend="cpu", size=(64, 64), spp=1, passes=["depth"])
    # In row 40 the ball is about 5 away, and the floor beside it 10.
    ball, floor = frame.preview("depth")[40, [32, 2]].astype(int)
    assert (floor - ball).sum() > 100


RELEASED = {
    "plain": "cone.stl",
    "ground": "cone.stl --ground",
    "up": "cone.stl --up z",
    "up-ground-orbit": "cone.stl --up z --ground --orbit 50,20",
    "fov": "cone.stl --fov 50",
    "env": "cone.stl --env sky.png",
    "time": "moving.glb --time 0.5",
    "time-ground": "moving.glb --time 0.5 --ground",
    "time-eye": "moving.glb --time 0.5 --eye 1,2,9",
    "lamp": "backlit.glb",
    "room": "room.ply --eye 1,0,3",
}


def assert_as_released(color, name):
    """The margin allows for kernels that draw other samples."""
    with np.load(DATA / "uninterrupted.npz") as pictures:
        assert np.abs(color - pictures[name]).mean() <= 0.05 * pictures[name].mean()


@pytest.mark.parametrize("name", RELEASED)
def test_a_checkpoint_of_the_first_edition_goes_on_with_its_camera_and_lights(name):
    shutil.copytree(DATA, ".", dirs_exist_ok=True)
    flags = [*RELEASED[name].split(), "--size", "12x9", "--checkpoint", f"{name}.checkpoint", "--spp"]
    command(*flags, "48")
    assert_as_released(command(*flags, "64")["color"], name)


@pytest.mark.parametrize(("name", "fov"), [("plain", None), ("fov", 50)])
def test_a_tracer_that_is_in_use_resumes_the_first_edition_and_returns_to_the_present(name, fov):
    tracer, path = gpurt.Tracer(gpurt.load(DATA / "cone.stl"), "cpu"), shutil.copy(DATA / f"{name}.checkpoint", ".")
    camera = tracer.camera((12, 9), fov=fov) if fov else None
    before = tracer.render(camera, (12, 9), 2).color
    assert_as_released(tracer.render(camera, (12, 9), 64, checkpoint=path).color, name)
    assert np.array_equal(tracer.render(camera, (12, 9), 2).color, before)


@pytest.mark.parametrize("name", ["ground", "time-ground", "lamp", "room"])
def test_a_new_checkpoint_resumes_as_if_never_stopped(name):
    source, *flags = RELEASED[name].split()
    words = [str(DATA / source), *flags, "--size", "12x9", "--spp"]
    command(*words, "2", "--checkpoint", "new")
    assert_allclose(command(*words, "4", "--checkpoint", "new")["color"], command(*words, "4")["color"], 1e-4, 1e-6)

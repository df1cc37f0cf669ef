"""The files of a saved scene: they are replaced whole or not at all, and damaged ones are refused."""

import io
import itertools
import os
import pathlib
import shutil
import zipfile

import numpy as np
import pytest
from models import described, write
from reference import icosphere

import gpurt
from gpurt import GpurtError, SceneWarning
from gpurt.formats.common import documents


def scene_of(seed):
    random, scene = np.random.default_rng(seed), gpurt.Scene()
    vertices, faces = icosphere(1)
    for image in (np.zeros((8, 8), np.uint8), random.integers(0, 256, (8, 8), np.uint8)):
        scene.add(gpurt.Mesh(vertices + seed, faces), gpurt.Diffuse(gpurt.ImageTexture(image)))
    return scene


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def opens_as(path, seed):
    return described(gpurt.load(path, strict=True)) == described(scene_of(seed))


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(28, "No space left on device")], ids=repr)
@pytest.mark.parametrize("is_after", [False, True])
def test_a_failure_at_any_step_leaves_one_whole_save(error, is_after, tmp_path, monkeypatch):
    """It fails just before or just after each rename in turn."""
    path, replace = tmp_path / "room.toml", pathlib.Path.replace
    states = []
    for seed in (2, 1):
        scene_of(seed).save(path)
        states.append(contents(tmp_path))
    for step in itertools.count():
        calls = itertools.count()

        def failing(source, target, calls=calls, step=step):
            is_due = next(calls) == step
            if is_after or not is_due:
                replace(source, target)
            assert opens_as(path, 1) or opens_as(path, 2)  # As a process that was killed here would leave it.
            if is_due:
                raise error

        with monkeypatch.context() as patch:
            patch.setattr(pathlib.Path, "replace", failing)
            try:
                scene_of(2).save(path)
                break
            except (KeyboardInterrupt, GpurtError) as raised:
                assert raised is error or "No space left" in str(raised)
        assert contents(tmp_path) == states[not (is_after and step == 4)]
    assert step == 5 and contents(tmp_path) == states[0]


def test_a_scene_that_would_not_open_replaces_nothing(tmp_path, monkeypatch):
    path = scene_of(1).save(tmp_path / "room.toml")
    before = contents(tmp_path)
    monkeypatch.setattr(documents, "MAX_TOML_ITEMS", 20)
    for target in (path, tmp_path / "new.toml"):
        with pytest.raises(GpurtError, match=rf"{target.name}: this scene is not saved.*over 20 .*save it as \.json"):
            scene_of(2).save(target)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["room.toml", "r\xe9e\u0301 100%.json", " room.TOML"])
def test_saving_again_removes_only_what_nothing_needs(name, tmp_path):
    path = scene_of(1).save(tmp_path / name)
    (folder,) = tmp_path.glob("*.files")
    copy, notes = shutil.copy(path, tmp_path / f"copy{path.suffix}"), write(folder, "notes.png", "mine")
    scene_of(2).save(path)
    assert opens_as(copy, 1) and opens_as(path, 2)
    copy.unlink()
    scene_of(1).save(tmp_path / "other.toml")
    scene_of(2).save(path)
    assert len(list(folder.iterdir())) == 4 and notes.exists()
    notes.unlink()
    gpurt.Scene().save(path)
    assert not folder.exists()


def test_an_edited_image_is_not_taken_for_the_original(tmp_path):
    path = scene_of(1).save(tmp_path / "room.toml")
    first, second = tmp_path.glob("*/*.png")
    shutil.copy(first, second)
    assert not opens_as(path, 1) and opens_as(scene_of(1).save(path), 1)


def test_a_save_can_be_moved_and_linked_to(tmp_path):
    (tmp_path / "a").mkdir()
    scene_of(1).save(tmp_path / "a/room.toml")
    path = (tmp_path / "a").rename(tmp_path / "b") / "room.toml"
    assert opens_as(path, 1)
    if os.name == "posix":
        (link := tmp_path / "link.toml").symlink_to(path)
        scene_of(2).save(link)
        assert link.is_symlink() and opens_as(link, 2) and opens_as(path, 2)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.glb", r"one of \.toml, \.json"), ("no/a.toml", "does not exist"), ("taken.toml", "or its folder")],
)
def test_paths_that_cannot_be_written(name, message, tmp_path):
    write(tmp_path, "taken.toml.files", "")
    with pytest.raises(GpurtError, match=message):
        scene_of(1).save(tmp_path / name)
    assert len(contents(tmp_path)) == 1


def test_a_name_that_is_not_unicode_is_reported(tmp_path):
    with pytest.warns(SceneWarning, match="not valid Unicode"):
        path = gpurt.Scene(name="caf\udce9").save(tmp_path / "a.toml")
    assert gpurt.load(path).name == "caf?"


MESH = '[[objects]]\ntype = "mesh"\nvertices = { array = "points" }\nfaces = [[0, 1, 2]]\n'


def load(folder, text):
    return gpurt.load(write(folder, "a.toml", 'version = 1\narrays = "a.npz"\n' + text))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_arrays_that_numpy_wrote(save, tmp_path):
    points, poses = np.arange(9.0).reshape(3, 3), [gpurt.translate((x, 0, 0)) for x in range(3)]
    save(tmp_path / "a.npz", points=np.asfortranarray(points.astype(">f4")), poses=poses)
    nodes = load(tmp_path, MESH + 'transforms = { array = "poses" }').nodes
    assert np.array_equal([node.transform for node in nodes], poses)
    assert np.array_equal(nodes[0].content.vertices, points) and nodes[0].content is nodes[2].content


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


GOOD = npy(np.eye(3))


@pytest.mark.parametrize(
    ("member", "text", "message"),
    [
        (GOOD, MESH.replace("points", "pionts"), "objects.0.: vertices: .*no array 'pionts'; did you mean 'points'"),
        (GOOD[:-8], MESH, "cannot read the array 'points'"),
        (GOOD.replace(b"(3, 3), }" + b" " * 12, b"(3, 3000000000000), }"), MESH, "header claims 72,000,000,000,000"),
        (npy(np.array([{}])), MESH, "holds object, not numbers"),
        (b"junk", MESH, "cannot read the array"),
        (GOOD, MESH + 'transforms = { array = "points" }', r"transforms must be an array of shape \(n, 4, 4\)"),
        (GOOD, MESH + "transforms = []\ntransform = {}", "not both"),
        (GOOD, "[staging]\nformat = '.stl'\nup = 'w'", "staging: up must be one of y, z"),
        (GOOD, "[staging]\nfromat = '.stl'", "did you mean 'format'"),
        (npy(np.zeros((2**15, 3))), MESH * 400, "bytes of arrays, counting each use"),
        (npy(np.zeros((2**19, 4, 4), np.uint8)), "[[objects]]\ntransforms = { array = 'points' }", "instances from"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "",
)
def test_bad_arrays_are_refused(member, text, message, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("points.npy", member)
    with pytest.raises(GpurtError, match=message):
        load(tmp_path, text)


def test_a_missing_or_damaged_archive_is_named(tmp_path):
    path = scene_of(1).save(tmp_path / "room.toml")
    (archive,) = tmp_path.glob("*/*.npz")
    whole = archive.read_bytes()
    for content, message in ((whole[:-30], "not a whole .npz"), (whole[:300] + b"?" + whole[301:], "Bad CRC")):
        archive.write_bytes(content)
        with pytest.raises(GpurtError, match=message):
            gpurt.load(path)
    archive.unlink()
    with pytest.raises(GpurtError, match=r"there is no file 'room\.toml\.files/arrays"):
        gpurt.load(path)
    with pytest.raises(GpurtError, match="but not its file"):
        gpurt.load(write(tmp_path, "a.toml", "version = 1\n" + MESH))

"""COLMAP's and NeRF's cameras, against COLMAP itself and against the pinhole model."""

import json
import struct
import warnings

import needs
import numpy as np
import pytest
from PIL import Image
from reference import moved

import gpurt
from gpurt.datasets import common
from gpurt.datasets.colmap_files import MODELS

K, SIZE = [[500, 0, 321.5], [0, 510, 236], [0, 0, 1]], (640, 480)
POSE = gpurt.translate((1, -2, 3)) @ gpurt.rotate((1, 2, 3), 50)
LOCAL = np.random.default_rng(0).uniform((-1, -1, 2), (1, 1, 5), (20, 3))
"""Points in OpenCV's camera axes."""
CAMERAS = "# A comment.\n7 PINHOLE 640 480 500 510 322 236.5\n"
IMAGES = "# A comment.\n9 0 1 0 0 1 2 3 7 b.png\n1.5 2.5 -1 3 4 12\n2 1 0 0 0 0 0 0 7 my a.png\n\n"


def cameras():
    lenses = [{}, {}, {"distortion": (-0.2, 0.05, 0.001, 0.002)}, {"distortion": (-0.2, 0.05, 0.001, 0.002, 0.01)}]
    lenses += [{"projection": "fisheye", "distortion": (0.1, -0.02, 0.003, 0.001)}, {"projection": "fisheye"}]
    poses = [
        np.eye(4),
        gpurt.rotate((1, 1, 0), 180),
        POSE,
        POSE @ POSE,
        POSE @ gpurt.scale(2),
        gpurt.rotate((0, 0, 1), 180),
    ]
    made = [gpurt.Camera.from_intrinsics(K, pose, SIZE, **lens) for pose, lens in zip(poses, lenses, strict=True)]
    made += [gpurt.Camera(POSE, fov=50, size=(300, 200)), gpurt.Camera(POSE, "panoramic", size=(200, 100))]
    return {f"views/é{row}.png": camera for row, camera in enumerate(made)}


def from_corner(camera, points):
    return camera.project(points)[0] + 0.5 - camera.pixel_center


def assert_same(found, expected):
    assert list(found) == list(expected)
    for name, camera in expected.items():
        points = moved(camera.pose(), LOCAL)
        assert found[name].size == camera.size
        np.testing.assert_allclose(from_corner(found[name], points), from_corner(camera, points), atol=1e-8)


def text_model(folder, cameras=CAMERAS, images=IMAGES):
    for stem, text in {"cameras": cameras, "images": images}.items():
        (folder / f"{stem}.txt").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder


@pytest.mark.parametrize("binary", [False, True])
def test_colmap_projects_as_the_cameras_that_were_written(tmp_path, binary):
    given = cameras() | {"rational": gpurt.Camera.from_intrinsics(K, POSE, SIZE, distortion=np.arange(8) / 200)}
    written = gpurt.write_colmap(tmp_path / "sparse" / "0", given, binary=binary)
    assert sorted(written) == sorted((tmp_path / "sparse" / "0").iterdir())
    assert_same(gpurt.read_colmap(tmp_path), given)
    model = needs.package("pycolmap").Reconstruction(written[0].parent)
    assert (len(model.images), len(model.cameras)) == (len(given), len(given) - 1)
    for image in model.images.values():
        points = moved(given[image.name].pose(), LOCAL)
        theirs = [image.project_point(point) for point in points]
        np.testing.assert_allclose(from_corner(given[image.name], points), theirs, atol=1e-8)


@pytest.mark.parametrize("form", ["write_text", "write_binary"])
@pytest.mark.parametrize("name", MODELS)
def test_each_model_that_colmap_writes_is_read_or_refused_by_name(tmp_path, name, form):
    colmap = needs.package("pycolmap")
    model, lens = colmap.Reconstruction(), colmap.Camera.create_from_model_name(3, name, 500.0, *SIZE)
    if name != "EQUIRECTANGULAR":
        lens.params = lens.params * np.linspace(1, 1.1, len(lens.params)) + np.linspace(0.03, 0.001, len(lens.params))
    model.add_camera_with_trivial_rig(lens)
    image = colmap.Image(name="a.jpg", keypoints=LOCAL[:4, :2], camera_id=3, image_id=5)
    model.add_image_with_trivial_frame(image, colmap.Rigid3d(np.linalg.inv(POSE)[:3]))
    getattr(model, form)(tmp_path)
    if MODELS[name].projection is None:
        with pytest.raises(gpurt.GpurtError, match=f"camera 3: the model {name} is not supported"):
            gpurt.read_colmap(tmp_path)
        return
    pixels = gpurt.read_colmap(tmp_path)["a.jpg"].project(moved(POSE, LOCAL))[0]
    np.testing.assert_allclose(pixels, lens.img_from_cam(LOCAL), atol=1e-8)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: "\ufeff" + text.replace("\n", " \n\n  ").replace("0 ", "0\t").rstrip(),
        lambda text: text.replace("1.5 2.5 -1 3 4 12\n", "").replace("640", "6.4e2"),
    ],
    ids=["plain", "windows", "spaced", "edited"],
)
def test_text_as_editors_leave_it(tmp_path, change):
    found = gpurt.read_colmap(text_model(tmp_path, change(CAMERAS), change(IMAGES)) / "images.txt")
    assert list(found) == ["my a.png", "b.png"]
    np.testing.assert_allclose(found["b.png"].project((0, 0, -2))[0], (322 + 500 / 5, 236.5 + 510 * 2 / 5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PINHOLE", "PINHOL", r"cameras.txt: line 2: .* did you mean 'PINHOLE'"),
        (" 236.5", "", "PINHOLE takes a width, a height and fx fy cx cy, not 5"),
        ("236.5", "236,5", "use decimal points"),
        ("500", "nan", "not a finite number"),
        ("500", "-500", "cameras.txt: camera 7: the focal length"),
        ("640", "64000000", "its size must be"),
        ("640", "640.5", "not a whole number"),
        ("9 0 1", "2 0 1", "image 2 is there twice"),
        ("9 0 1", "9 0 0", "images.txt: image 9, 'b.png': its quaternion has a length of 0"),
        ("3 7 b", "3 8 b", "there is no camera 8"),
        ("1 2 3 7", "1e300 2 3 7", "image 9"),
        ("my a.png", "b.png", "has this name too"),
        (" 7 b.png", "", "images.txt: line 2: an image is IMAGE_ID"),
        pytest.param(IMAGES, "", "images.txt: this file is empty", id="empty"),
        ("4 12", "4", "line 3: an image is"),
    ],
)
def test_malformed_text_is_named(tmp_path, old, new, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        gpurt.read_colmap(text_model(tmp_path, CAMERAS.replace(old, new), IMAGES.replace(old, new)))


def test_a_text_file_that_is_cut_between_images_is_reported(tmp_path):
    with pytest.warns(gpurt.SceneWarning, match="counts 3 images, and it holds 2"):
        gpurt.read_colmap(text_model(tmp_path, images="# Number of images: 3, mean 1\n" + IMAGES))


def test_a_binary_file_of_the_wrong_length_or_count_is_refused(tmp_path):
    for path in gpurt.write_colmap(tmp_path, dict([*cameras().items()][1:3]), binary=True)[:2]:
        whole = path.read_bytes()
        for content in (
            *(whole[:cut] for cut in range(len(whole))),
            whole + b"x",
            struct.pack("<Q", 2**60) + whole[8:],
        ):
            path.write_bytes(content)
            with pytest.raises(gpurt.GpurtError, match=rf"{path.name}: .*(truncated|damaged)"):
                gpurt.read_colmap(tmp_path)
        path.write_bytes(whole)


def test_damaged_bytes_are_read_or_refused(tmp_path):
    rng, given = np.random.default_rng(0), dict([*cameras().items()][3:5])
    jobs = [(gpurt.read_nerf, gpurt.write_nerf(tmp_path / "a.json", given))]
    for binary in (False, True):
        jobs += [(gpurt.read_colmap, path) for path in gpurt.write_colmap(tmp_path, given, binary=binary)[:2]]
    for read, path in jobs:
        whole, refused = np.fromfile(path, "u1"), 0
        for _ in range(100):
            damaged = whole.copy()
            damaged[rng.integers(len(whole), size=2)] = rng.choice([*b"\0\x7f\xff-e9 \n[,"], 2)
            damaged.tofile(path)
            with warnings.catch_warnings(action="error"):
                try:
                    assert all(isinstance(camera, gpurt.Camera) for camera in read(path).values())
                except (gpurt.GpurtError, gpurt.SceneWarning):
                    refused += 1
        whole.tofile(path)
        assert refused > 10


def test_another_model_is_not_overwritten(tmp_path):
    for _ in range(2):
        gpurt.write_colmap(tmp_path, cameras())
    (tmp_path / "points3D.txt").write_text("# Points.\n1 0 0 0 9 9 9 0.5\n")
    with pytest.raises(gpurt.GpurtError, match=r"holds points3D\.txt of another model"):
        gpurt.write_colmap(tmp_path, {})
    assert len(gpurt.read_colmap(tmp_path)) == len(cameras())


def test_missing_files_and_too_many_images_are_named(tmp_path, monkeypatch):
    for folder, message in ((tmp_path, "found no COLMAP model"), (tmp_path / "a", "no such folder"), (3, "a path")):
        with pytest.raises(gpurt.GpurtError, match=message):
            gpurt.read_colmap(folder)
    monkeypatch.setattr(common, "MAX_IMAGES", 1)
    with pytest.raises(gpurt.GpurtError, match="over 1 images"):
        gpurt.read_colmap(text_model(tmp_path))
    with pytest.raises(gpurt.GpurtError, match="over 1 frames"):
        gpurt.read_nerf(gpurt.write_nerf(tmp_path / "a.json", cameras()))


@pytest.mark.parametrize("write", [gpurt.write_colmap, gpurt.write_nerf])
@pytest.mark.parametrize(
    ("camera", "message"),
    [
        (gpurt.Camera(), "no size"),
        (gpurt.Camera(projection="orthographic", size=SIZE), "no orthographic"),
        (gpurt.Camera(skew=0.1, size=SIZE), "no skewed"),
        (gpurt.Camera(gpurt.scale((-1, 1, 1)), size=SIZE), "mirrored"),
    ],
)
def test_a_camera_that_a_format_cannot_hold_is_refused(tmp_path, write, camera, message):
    with pytest.raises(gpurt.GpurtError, match=f"'a': .*{message}"):
        write(tmp_path / "a.json", {"a": camera})
    assert not any(tmp_path.iterdir())


def transforms(folder, top, **own):
    frame = {"file_path": "./train/r_0", "transform_matrix": (POSE @ np.diag([1, -1, -1, 1])).tolist(), **own}
    (folder / "transforms.json").write_text(json.dumps({"frames": [frame], **top}))
    return folder / "transforms.json"


def test_nerf_cameras_come_back_and_share_their_intrinsics_if_they_can(tmp_path):
    assert_same(gpurt.read_nerf(gpurt.write_nerf(tmp_path / "a.json", cameras())), cameras())
    pair = dict.fromkeys("ab", gpurt.Camera.from_intrinsics(K, POSE, SIZE))
    document = json.loads(gpurt.write_nerf(tmp_path / "a.json", pair, (1280, 960)).read_text())
    assert [document[key] for key in ("w", "h", "fl_x", "fl_y", "cx", "cy")] == [1280, 960, 1000, 1020, 644, 473]
    assert document["camera_angle_x"] == pytest.approx(2 * np.arctan(0.64))
    np.testing.assert_allclose(document["frames"][1]["transform_matrix"], POSE @ np.diag([1, -1, -1, 1]), atol=1e-12)


def test_a_synthetic_scene_takes_its_size_from_its_images(tmp_path):
    path = transforms(tmp_path, {"camera_angle_x": 2 * np.arctan(0.5)})
    with pytest.raises(gpurt.GpurtError, match=r"pass size=\(width, height\)"):
        gpurt.read_nerf(path)
    (tmp_path / "train").mkdir()
    Image.new("RGB", (8, 6)).save(tmp_path / "train" / "r_0.png")
    for size, scale in ((None, 1), ((16, 12), 2)):
        pixels = gpurt.read_nerf(path, size)["./train/r_0"].project(moved(POSE, LOCAL))[0]
        np.testing.assert_allclose(pixels, scale * (8 * LOCAL[:, :2] / LOCAL[:, 2:] + (4, 3)))


@pytest.mark.parametrize(
    ("keys", "lens"),
    [
        ({"k1": 0.1, "k3": 0.2, "p2": 0.01, "k4": 0, "k2": None}, {"distortion": (0.1, 0, 0, 0.01, 0.2)}),
        ({"distortion_params": [0.1, 0, 0.2, 0, 0, 0.01]}, {"distortion": (0.1, 0, 0, 0.01, 0.2)}),
        ({"is_fisheye": True, "k4": 0.1}, {"projection": "fisheye", "distortion": (0, 0, 0, 0.1)}),
        ({"camera_model": "OPENCV_FISHEYE"}, {"projection": "fisheye"}),
    ],
)
def test_a_frames_own_keys_come_before_the_files(tmp_path, keys, lens):
    top = {"w": 640.0, "h": 480.0, "fl_x": 1, "fl_y": 510, "cx": 322, "cy": 236.5, "camera_angle_x": 1}
    expected = {"./train/r_0": gpurt.Camera.from_intrinsics(K, POSE, SIZE, **lens)}
    assert_same(gpurt.read_nerf(transforms(tmp_path, top | keys, fl_x=500)), expected)


@pytest.mark.parametrize(
    ("top", "own", "message"),
    [
        ({"frames": {}}, {}, "no list named frames"),
        ({"frames": [3]}, {}, r"frames\[0\]: a frame must be a table"),
        ({"fl_x": None}, {}, "no focal length"),
        ({"fl_x": None, "camera_angle_x": 40}, {}, "in radians"),
        ({"fl_x": "500"}, {}, "fl_x must be a number"),
        ({"h": None}, {}, "h must be a number"),
        ({"w": 8.5}, {}, r"\(w, h\) must be"),
        ({"k4": 0.1}, {}, "OPENCV has only k1, k2, p1, p2, k3"),
        ({"camera_model": "FISHEYE624"}, {}, "camera_model must be one of"),
        ({}, {"file_path": None}, "no file_path"),
        ({}, {"transform_matrix": POSE.T.tolist()}, "the translation goes in the last column"),
        ({}, {"transform_matrix": [[1, 2], [3]]}, "4 rows of 4 numbers"),
        ({}, {"transform_matrix": (POSE * np.nan).tolist()}, "finite"),
    ],
)
def test_malformed_transforms_are_named(tmp_path, top, own, message):
    with pytest.raises(gpurt.GpurtError, match=f"transforms.json: .*{message}"):
        gpurt.read_nerf(transforms(tmp_path, {"w": 8, "h": 6, "fl_x": 5} | top, **own))


@pytest.mark.parametrize(
    ("text", "message"), [('{"frames": [', "truncated"), ("[" * 10**5, "nest too deeply")], ids=["cut", "deep"]
)
def test_transforms_that_are_not_json_are_named(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(gpurt.GpurtError, match=message):
        gpurt.read_nerf(tmp_path / "a.json")

"""Calibrated cameras, against the pinhole model as OpenCV states it."""

import numpy as np
import pytest
from reference import moved, unit

import gpurt

K = np.array([[61.0, 1.5, 22.3], [0.0, 48.0, 13.6], [0.0, 0.0, 1.0]])
SIZE = (40, 30)
POSE = gpurt.translate((1, -2, 3)) @ gpurt.rotate((1, 2, 3), 50)


def pinhole(points):
    local = moved(np.linalg.inv(POSE), points)
    return (local @ K.T)[..., :2] / local[..., 2:], local[..., 2]


@pytest.mark.parametrize("pixel_center", [0.0, 0.5])
@pytest.mark.parametrize(("convention", "flip"), [("opencv", 1), ("opengl", -1)])
def test_projection_is_k_times_the_point(convention, flip, pixel_center):
    pose = POSE @ np.diag([1, flip, flip, 1])
    camera = gpurt.Camera.from_intrinsics(K, pose, SIZE, convention, pixel_center=pixel_center)
    points = moved(POSE, np.random.default_rng(0).uniform((-1, -1, 0.5), (1, 1, 9), (4, 5, 3)))
    for ours, theirs in zip(camera.project(points), pinhole(points), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    np.testing.assert_allclose(camera.unproject(*pinhole(points)), points, atol=1e-9)
    np.testing.assert_allclose(camera.intrinsics(), K, atol=1e-9)
    np.testing.assert_allclose(camera.pose(convention), pose, atol=1e-12)
    origins, directions = camera.rays()
    np.testing.assert_allclose(pinhole(origins + directions)[0][7, 3], np.add((3, 7), pixel_center), atol=1e-9)


def test_a_rendered_pixel_shows_what_k_projects_to_its_index(backend):
    scene = gpurt.Scene(gpurt.Camera.from_intrinsics(K, POSE, SIZE))
    scene.add(gpurt.Sphere(POSE[:3, 3] + 1, 5), gpurt.Emissive(1.0))
    frame = gpurt.render(scene, backend=backend, spp=1, passes=("position", "depth"))
    pixels, depth = pinhole(frame["position"])
    np.testing.assert_allclose(pixels, np.stack(np.meshgrid(np.arange(40), np.arange(30)), -1), atol=1e-3)
    np.testing.assert_allclose(frame["depth"], depth, rtol=1e-5)


@pytest.mark.parametrize("projection", ["perspective", "orthographic", "panoramic"])
@pytest.mark.parametrize("extra", [np.eye(4), np.diag([-2.0, 3, 0.5, 1]), np.eye(4) + np.diag([0.0, 0.2, 0], 1)])
def test_project_undoes_rays_and_unproject(projection, extra):
    camera = gpurt.Camera(POSE @ extra, projection, shift=(0.2, 0), size=(9, 6))
    origins, directions = camera.rays()
    pixels, depth = camera.project(origins + 3 * directions)
    np.testing.assert_allclose(directions, unit(directions))
    np.testing.assert_allclose(pixels, np.stack(np.meshgrid(np.arange(9), np.arange(6)), -1) + 0.5, atol=1e-9)
    np.testing.assert_allclose(camera.unproject(pixels, depth), origins + 3 * directions, atol=1e-9)


def test_intrinsics_follow_from_a_field_of_view():
    camera = gpurt.Camera.look_at((0, 0, 0), (0, 0, -1), fov_y=90)
    np.testing.assert_allclose(camera.intrinsics((8, 6)), [[3, 0, 4], [0, 3, 3], [0, 0, 1]], atol=1e-12)


@pytest.mark.filterwarnings("error")
def test_what_has_no_picture_is_nan():
    camera = gpurt.Camera(size=(3, 3))
    pixels, depth = camera.project([(0, 0, 2), (1, 0, 0)])
    assert np.isnan(pixels).all()
    assert depth.tolist() == [-2, 0]
    assert np.isnan(camera.unproject(camera.pixels(), np.inf)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gpurt.Camera.from_intrinsics(K.T, POSE, SIZE), "transposed"),
        (lambda: gpurt.Camera.from_intrinsics(K[:2], POSE, SIZE), r"K must be an array of shape \(3, 3\)"),
        (lambda: gpurt.Camera.from_intrinsics(K, POSE.T, SIZE), "world_from_camera must have"),
        (lambda: gpurt.Camera.from_intrinsics(K, POSE, 5), "size must be"),
        (lambda: gpurt.Camera.from_intrinsics(K, POSE, SIZE, "ros"), "opencv, opengl"),
        (lambda: gpurt.Camera.from_intrinsics(K, POSE, SIZE, fov=30), "K settles"),
        (lambda: gpurt.Camera.look_at((0, 0, 0), (0, 1, 0)), "up vector"),
        (lambda: gpurt.Camera().rays(), "pass size="),
        (lambda: gpurt.Camera().project([1, 2], SIZE), "points must have shape"),
        (lambda: gpurt.Camera().unproject(np.zeros((4, 2)), np.zeros(3), SIZE), "do not broadcast"),
        (lambda: gpurt.Camera(projection="panoramic").intrinsics(SIZE), "only a perspective"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        call()

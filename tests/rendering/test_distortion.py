"""Distorting lenses, against OpenCV where it has an answer, and against the models' formulas beyond."""

import copy

import needs
import numpy as np
import pytest
from conftest import open_named
from reference import moved, unit

import gpurt
from gpurt.kernels.flags import DISTORTION
from gpurt.tables.view import view_record, view_variant
from gpurt.visibility import CellGraph

POSE = gpurt.translate((1, -2, 3)) @ gpurt.rotate((1, 2, 3), 50)
SIZE, K = (3840, 2160), np.array([[2100.0, 0, 1935.2], [0, 2080.0, 1061.7], [0, 0, 1]])
LENSES = {
    "four": ("perspective", (0.12, -0.03, -0.004, 0.003)),
    "barrel": ("perspective", (-0.28, 0.11, 0.0012, -0.0021, -0.015)),
    "rational": ("perspective", (2.1, 0.4, 0.001, -0.002, 0.01, 2.45, 1.0, 0.08)),
    "fisheye": ("fisheye", (-0.04, 0.012, -0.006, 0.0009)),
}
RAMP = gpurt.ImageTexture(np.linspace(0.2, 1, 64, dtype="f4").reshape(8, 8))
each_lens = pytest.mark.parametrize("lens", LENSES)


def camera_with(lens):
    return gpurt.Camera.from_intrinsics(K, POSE, SIZE, projection=LENSES[lens][0], distortion=LENSES[lens][1])


def opencv_pixels(lens, points):
    cv2, (projection, terms) = needs.package("cv2"), LENSES[lens]
    local, zero = moved(np.linalg.inv(POSE), points).reshape(-1, 1, 3), np.zeros(3)
    project = cv2.fisheye.projectPoints if projection == "fisheye" else cv2.projectPoints
    return project(local, zero, zero, K, np.array(terms))[0].reshape(*points.shape[:-1], 2)


def in_a_glowing_ball(camera):
    scene = gpurt.Scene(camera)
    ball = gpurt.Sphere(camera.position + 0.5, 5)
    scene.add(ball, gpurt.Unlit(RAMP))
    scene.add(gpurt.SkyLight(3.0))
    return scene


@each_lens
def test_project_and_unproject_agree_with_opencv(lens):
    camera, rng = camera_with(lens), np.random.default_rng(0)
    pixels = np.vstack([rng.uniform(0, SIZE, (2000, 2)), [(0, 0), SIZE, K[:2, 2]]])
    depths = rng.uniform(0.5, 9, len(pixels))
    points = camera.unproject(pixels, depths)
    np.testing.assert_allclose(opencv_pixels(lens, points), pixels, rtol=0, atol=1e-6)
    np.testing.assert_allclose(camera.project(points)[0], pixels, rtol=0, atol=1e-6)
    local = moved(np.linalg.inv(POSE), points)
    np.testing.assert_allclose(np.linalg.norm(local, axis=1) if lens == "fisheye" else local[:, 2], depths)
    np.testing.assert_allclose(camera.project(points)[1], depths)
    np.testing.assert_allclose(camera.intrinsics(), K, atol=1e-9)


@each_lens
def test_a_render_is_within_a_hundredth_of_a_pixel_of_opencv_at_4k(any_backend, lens):
    """Each rendered pixel stands for a block of the full picture, and is measured in the full picture's pixels."""
    step, camera = 240 if any_backend.name == "numpy" else 40, camera_with(lens)
    size = SIZE[0] // step, SIZE[1] // step
    frame = gpurt.render(in_a_glowing_ball(camera), backend=any_backend, size=size, spp=1, passes=["position", "depth"])
    expected = (camera.pixels(size) + 0.5) * step - 0.5
    np.testing.assert_allclose(opencv_pixels(lens, frame["position"]), expected, rtol=0, atol=0.01)
    np.testing.assert_allclose(frame["depth"], camera.project(frame["position"])[1], rtol=1e-5)


@pytest.mark.parametrize("lens", ["barrel", "fisheye"])
def test_colour_is_distorted_as_the_passes_are(backend, lens):
    camera = camera_with(lens)
    tracer = gpurt.Tracer(in_a_glowing_ball(camera), backend)
    frame = tracer.render(size=(64, 36), spp=16, filter="box", max_bounces=0)
    tracer.scene.nodes[0].material = gpurt.Diffuse(RAMP)
    tracer.update()
    expected = tracer.intersect(*camera.rays((64, 36)), fields=["albedo"]).albedo
    assert np.quantile(np.abs(frame.color - expected), 0.95) < 1e-3 and np.ptp(expected) > 0.2


def test_a_fisheye_is_equidistant_all_around():
    camera = gpurt.Camera(projection="fisheye", fov=360, size=(100, 100))
    points = [(0, 0, -2), (2, 0, 0), (0, 1, 1), (-1e-9, 0, 1), (0, 0, 1), (0, 0, 0)]
    expected = [(50, 50), (75, 50), (50, 12.5), (0, 50), (np.nan, np.nan), (np.nan, np.nan)]
    np.testing.assert_allclose(camera.project(points)[0], expected, atol=1e-6)
    np.testing.assert_allclose(camera.unproject(expected[:3], [2, 2, 2**0.5]), points[:3], atol=1e-12)


@pytest.mark.parametrize(("name", "integrator"), [("cpu", "path"), ("cuda", "path"), ("numpy", "raycast")])
@pytest.mark.parametrize("k1", [0.0, -0.1])
def test_outside_the_image_circle_it_is_black(name, integrator, k1):
    """The circle is at half a turn, or where theta (1 + k1 theta^2) stops growing."""
    radius = np.pi if not k1 else 2 / 3 / np.sqrt(-3 * k1)
    camera = gpurt.Camera(POSE, "fisheye", np.degrees(2 * radius), distortion=(k1, 0, 0, 0), size=(14, 14))
    options = {"spp": 2, "filter": "box", "integrator": integrator, "passes": ["position", "node_id"]}
    frame = gpurt.render(in_a_glowing_ball(camera), backend=open_named(name), max_bounces=0, **options)
    aside = np.linalg.norm(camera.pixels() - 7, axis=-1)
    np.testing.assert_array_equal(frame["node_id"], np.where(aside < 7, 0, -1))
    assert (frame.color[aside > 7.8] == 0).all() and (frame.color[aside < 6.2] >= 0.19).all()
    np.testing.assert_allclose(unit(frame["position"] - camera.position), camera.rays()[1], atol=1e-4)


def test_a_polynomial_that_folds_inside_the_picture_is_reported_and_makes_no_ghosts():
    camera = gpurt.Camera(fov=90, distortion=(-0.3, 0, 0, 0), size=(8, 8))
    fold = 1 / np.sqrt(0.9)
    inside, past = camera.project([(0.999 * fold, 0, -1), (1.001 * fold, 0, -1)])[0]
    assert np.isfinite(inside).all() and np.isnan(past).all()
    np.testing.assert_allclose(camera.unproject(inside, 1), (0.999 * fold, 0, -1), atol=1e-8)
    with pytest.warns(gpurt.SceneWarning, match="folds back"):
        frame = gpurt.render(in_a_glowing_ball(camera), backend="cpu", spp=1, passes=["depth"])
    assert np.array_equal(np.isfinite(frame["depth"]), np.linalg.norm(camera.pixels() / 4 - 1, axis=-1) < 2 / 3 * fold)


def test_random_lenses_invert_wherever_they_project():
    rng = np.random.default_rng(1)
    for _ in range(40):
        terms = rng.normal(size=8) * (0.3, 0.1, 0.003, 0.003, 0.03, 0.2, 0.05, 0.01)
        camera = gpurt.Camera(distortion=terms, size=(9, 9))
        points = np.column_stack([rng.uniform(-1.2, 1.2, (200, 2)), -np.ones(200)])
        pixels = camera.project(points)[0]
        seen = (np.abs(pixels) < 40).all(axis=1)
        np.testing.assert_allclose(camera.unproject(pixels[seen], 1), points[seen], atol=1e-6)


def test_what_is_at_the_focus_distance_stays_sharp():
    camera = gpurt.Camera(fov=60, distortion=LENSES["barrel"][1], focus_distance=3, size=(24, 24))
    scene, blurred = gpurt.Scene(camera), copy.copy(camera)
    scene.add(
        gpurt.Sphere((0, 0, -3), 1), gpurt.Emissive(1.0), gpurt.translate((0, 0, -2.997)) @ np.diag([1, 1, 1e-3, 1])
    )
    blurred.aperture_radius = 0.3
    a, b = (gpurt.render(scene, backend="cpu", camera=one, spp=64).color for one in (camera, blurred))
    assert np.abs(a - b).max() < 0.04 and a.max() == 1


def test_only_a_distorting_camera_compiles_the_code_for_it():
    tables = gpurt.Tracer(gpurt.load("cornell"), "numpy")._built.tables
    plain, bent = (view_record(one, (4, 4), "box", tables.center) for one in (gpurt.Camera(), camera_with("four")))
    assert view_variant(tables, plain) == frozenset() and view_variant(tables, bent) == {DISTORTION}


@pytest.mark.parametrize("lens", [{"distortion": (-0.3, 0.05, 0, 0)}, {"projection": "fisheye"}])
def test_portals_keep_what_only_the_wider_view_sees(lens):
    scene, camera = gpurt.Scene(), gpurt.Camera(fov=70, size=(32, 32), **lens)
    for x in range(-8, 9):
        scene.add(gpurt.Box((x, 3.4, -3.2), (x + 0.9, 4.6, -3)))
        scene.add(gpurt.Box((x, -0.5, -3.2), (x + 0.9, 0.5, -3)))
    seen = gpurt.Tracer(scene, "cpu").intersect(*camera.rays()).object_id
    assert {*seen[seen >= 0].tolist()} <= {*CellGraph(scene).visible_from(camera, (32, 32)).tolist()}


def test_coefficients_are_taken_as_opencv_returns_them():
    for given in (np.ones((1, 5)), np.ones((5, 1)), [1] * 5 + [0] * 9):
        assert gpurt.Camera(distortion=given).distortion[:5].tolist() == [1] * 5


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"distortion": (0.1, 0.2, 0.3)}, "4, 5 or 8"),
        ({"distortion": np.zeros((2, 4))}, "4, 5 or 8"),
        ({"distortion": (np.nan, 0, 0, 0)}, "finite"),
        ({"distortion": [0.1] * 12}, "thin-prism"),
        ({"distortion": [0.1] * 5, "projection": "fisheye"}, r"\(k1, k2, k3, k4\)"),
        ({"distortion": [0.1] * 4, "projection": "orthographic"}, "can have distortion"),
        ({"projection": "fisheye", "aperture_radius": 1}, "aperture"),
        ({"fov": 200}, "179.9"),
    ],
)
def test_mistakes_are_named(fields, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        gpurt.Camera(**fields)

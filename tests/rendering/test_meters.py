"""`radiance`, `irradiance` and `ambient_occlusion`, against formulas and Mitsuba's meters."""

import needs
import numpy as np
import pytest
from conftest import open_named
from gpu.producers import on_device
from reference import unit

import gpurt
from gpurt import Diffuse, Emissive, Rectangle, Sphere
from gpurt.queries import batch

UP = (0, 1, 0)


def tracer_of(backend, *items):
    scene = gpurt.Scene()
    for item in items:
        scene.add(*item) if isinstance(item, tuple) else scene.add(item)
    return gpurt.Tracer(scene, backend)


def floor(albedo=0.6, height=0.0):
    return Rectangle((-500, height, 500), (1000, 0, 0), (0, 0, -1000)), Diffuse(albedo)


@pytest.mark.parametrize("integrator", ["path", "whitted"])
def test_a_small_sun_is_never_missed(any_backend, integrator):
    normals = unit(np.array([[(0, 1, 0), (1, 1, 0)], [(1, 0.2, 2), (0, -1, 0.1)]]))
    tracer = tracer_of(any_backend, gpurt.SunLight((0, -1, 0), (3, 2, 1), angle=0.53))
    found = tracer.irradiance((5, 6, 7), 3 * normals, spp=4, integrator=integrator)
    assert found.shape == (2, 2, 3) and found.dtype == np.float32
    np.testing.assert_allclose(found, np.maximum(normals[..., 1:2], 0) * (3, 2, 1), rtol=0.01)


def test_a_wall_under_a_sky_also_gets_the_grounds_light(backend):
    tracer = tracer_of(backend, floor(), gpurt.SkyLight(2.0), gpurt.SunLight((0, -1, 0), 5.0))
    from_ground = 0.6 * (2 * np.pi + 5) / 2
    assert tracer.irradiance((0, 1, 0), (1, 0, 0), 1024) == pytest.approx(np.pi + from_ground, rel=0.01)
    assert tracer.irradiance((0, 1, 0), (1, 0, 0), 1024, max_bounces=1) == pytest.approx(np.pi, rel=0.01)
    assert tracer.radiance((0, 1, 0), (0.3, -7, 0), 256) == pytest.approx(2 * from_ground / np.pi, rel=0.01)
    assert tracer.radiance((0, 1, 0), (1, 1, 0), 1) == pytest.approx(2.0)


def test_a_lamp_gives_its_form_factor(backend):
    """Below the corner of a unit square, at a height of 1; and below a ball."""
    square = tracer_of(backend, (Rectangle((0, 1, 0), (1, 0, 0), (0, 0, 1)), Emissive(3.0)))
    assert square.irradiance((0, 0, 0), UP) == pytest.approx(3 * np.arctan(0.5**0.5) * 0.5**0.5, rel=0.01)
    ball = tracer_of(backend, (Sphere((0, 2, 0), 0.01), Emissive(1e4)), gpurt.PointLight((0, 4, 3), 25.0))
    assert ball.irradiance((0, 0, 0), UP, 1024) == pytest.approx(np.pi * 1e4 * 0.01**2 / 4 + 0.8, rel=0.01)


@pytest.mark.parametrize("height", [0.0, 3e4])
def test_points_on_a_surface_are_not_shadowed_by_it(rounding_backend, height):
    turn, rng = gpurt.translate((height, height, 0)) @ gpurt.rotate((1, 0, 2), 35), np.random.default_rng(0)
    tracer = tracer_of(
        rounding_backend, (Rectangle((-9, 0, 9), (18, 0, 0), (0, 0, -18)), None, turn), gpurt.SkyLight(1.0)
    )
    hits = tracer.intersect(turn[:3, 3] + rng.uniform(-3, 3, (200, 3)) + (0, 20, 0), (0, -1, 0))
    for points in (hits.point, hits.point.astype(np.float32)):
        np.testing.assert_allclose(tracer.irradiance(points, hits.normal, 4), np.pi, rtol=1e-4)
        np.testing.assert_array_equal(tracer.ambient_occlusion(points, hits.normal, 4), 1.0)


def test_a_ball_overhead_hides_its_share_of_the_hemisphere(backend):
    tracer = tracer_of(backend, Sphere((0, 2, 0), 1.0))
    assert tracer.ambient_occlusion((0, 0, 0), UP, 1024) == pytest.approx(0.75, abs=0.005)
    assert tracer.ambient_occlusion((0, 0, 0), UP, 1024, offset=0.75) == pytest.approx(1 - 0.64, abs=0.005)
    assert tracer.ambient_occlusion((0, 0, 0), UP, distance=0.9) == 1.0


def test_a_ray_that_cannot_be_traced_reads_nan_and_spoils_no_other(any_backend):
    tracer = tracer_of(any_backend, gpurt.SkyLight(1.0))
    points, normals = [(0, 0, 0), (np.nan, 0, 0), (0, 0, 0)], [UP, UP, (0, 0, 0)]
    for meter, expected in [(tracer.radiance, 1.0), (tracer.irradiance, np.pi), (tracer.ambient_occlusion, 1.0)]:
        found = meter(points, normals, 2)
        assert found[0] == pytest.approx(expected) and np.isnan(found[1:]).all()
    assert tracer.irradiance(np.empty((0, 3)), UP).shape == (0, 3)


def test_a_reading_does_not_depend_on_how_rays_are_divided(monkeypatch):
    tracer, points = gpurt.Tracer(gpurt.load("cornell"), "cpu"), np.tile((0, 0.5, 0.8), (50, 1))
    whole = tracer.irradiance(points, UP, 3)
    monkeypatch.setattr(batch, "CHUNK", 13)
    assert np.array_equal(whole, tracer.irradiance(points, UP, 3)) and len(np.unique(whole[:, 0])) == 50


def test_device_arrays_give_device_arrays():
    cuda = open_named("runner")
    tracer = tracer_of(cuda, gpurt.SkyLight(1.0))
    found = tracer.irradiance(on_device(cuda.cupy, np.zeros((5, 3), np.float32)), UP, 1)
    assert isinstance(found, cuda.cupy.ndarray) and found.get() == pytest.approx(np.full((5, 3), np.pi))


def test_mitsubas_meters_agree(corpus):
    mitsuba, path = needs.mitsuba(), corpus / "mitsuba/cornell-box/scene.xml"
    room, transform = mitsuba.load_file(str(path)), mitsuba.ScalarTransform4f
    film = {"type": "hdrfilm", "width": 1, "height": 1, "rfilter": {"type": "box"}}
    point, direction, shapes = (-0.7, 1.0, 0.5), (1.0, -0.6, -0.3), {str(i): s for i, s in enumerate(room.shapes())}
    radiance = {"type": "radiancemeter", "origin": point, "direction": direction, "film": film}
    disc = transform().look_at(point, np.add(point, direction).tolist(), UP).scale(1e-3)
    irradiance = {"type": "disk", "to_world": disc, "meter": {"type": "irradiancemeter", "film": film}}
    tracer = gpurt.Tracer(gpurt.load(path), "cpu")
    for sensor, meter, depth in [(radiance, tracer.radiance, 7), (irradiance, tracer.irradiance, 6)]:
        scene = mitsuba.load_dict(
            {"type": "scene", "integrator": {"type": "path", "max_depth": depth}, "s": sensor} | shapes
        )
        expected = np.array(mitsuba.render(scene, spp=200_000)).ravel()
        assert meter(point, direction, 2**16, max_bounces=6) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.irradiance((0, 0), UP), r"points must have shape \(\.\.\., 3\)"),
        (lambda t: t.irradiance(np.zeros((2, 3)), np.ones((3, 3))), "do not broadcast: points .* normals"),
        (lambda t: t.irradiance((0, 0, 0), UP, offset=-1), "offset must not be negative$"),
        (lambda t: t.irradiance((0, 0, 0), UP, integrator="ao"), "path or whitted"),
        (lambda t: t.radiance((0, 0, 0), UP, size=(2, 2)), "a light meter has no option 'size'"),
        (lambda t: t.radiance((0, 0, 0), UP, spp=0), "spp"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        call(tracer_of("cpu", gpurt.SkyLight()))


def test_a_scene_without_light_warns():
    with pytest.warns(gpurt.SceneWarning, match="no light"):
        assert not tracer_of("cpu", Sphere()).irradiance((0, 2, 0), UP).any()

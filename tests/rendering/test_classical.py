"""Supersampling, and the raycast and ao integrators."""

import numpy as np
import pytest
from classical import FLOOR, PI, looking, render, seen, sheet, toward
from scipy.stats import norm

import gpurt
from gpurt import Diffuse, Emissive, PointLight, Sphere
from gpurt.rendering.film import Film

close = np.testing.assert_allclose
CLASSICAL = ["whitted", "raycast", "ao"]


def sample_places(backend, spp, **options):
    """Where each sample lies in a pixel, from its centre: the floor's colour is its position."""
    corners = np.array([(-4, -4, 0), (12, -4, 0), (-4, 12, 0)])
    ramp = gpurt.Mesh(corners, [(0, 1, 2)], colors=corners + np.array([4.0, 4, 0]))
    scene = looking((ramp, Emissive(gpurt.VertexColors())), extent=1)
    settings = gpurt.scene.settings.revised(scene.settings, spp=spp, **options)
    with gpurt.Tracer(scene, backend)._built.reading() as tables:
        film, sums = Film(tables, scene.camera, settings, 0, False), [np.zeros(2)]
        for sample in range(spp):
            film.add_samples(sample, sample + 1)
            sums.append(film.sums().color[0, 0, :2])
    return np.diff(sums, axis=0) - 4


def in_order(places):
    return sorted(map(tuple, np.round(places, 4)))


def test_center_sampling_stays_at_the_centre(backend):
    close(sample_places(backend, 3, sampling="center", filter="gaussian"), 0, atol=1e-5)


@pytest.mark.parametrize("side", [1, 2, 3])
@pytest.mark.parametrize(
    ("name", "inverse"),
    [
        ("box", lambda u: u - 0.5),
        ("tent", lambda u: np.sign(u - 0.5) * (1 - np.sqrt(2 * np.minimum(u, 1 - u)))),
        ("gaussian", norm(scale=0.5).ppf),
    ],
)
def test_regular_sampling_is_a_grid_shaped_by_the_filter(backend, side, name, inverse):
    steps = inverse((np.arange(side) + 0.5) / side)
    found = sample_places(backend, side * side, sampling="regular", filter=name)
    close(in_order(found), [(x, y) for x in steps for y in steps], atol=2e-4)


def test_a_count_that_is_no_square_gets_cells_of_equal_area(backend):
    expected = [(x, 0.2) for x in (-1 / 3, 0, 1 / 3)] + [(x, -0.3) for x in (-0.25, 0.25)]
    close(in_order(sample_places(backend, 5, sampling="regular")), in_order(expected), atol=2e-4)


def test_jittered_sampling_puts_one_sample_anywhere_in_each_cell(backend):
    cells, within = np.divmod((sample_places(backend, 64, sampling="jittered") + 0.5) * 8, 1)
    assert len(set(map(tuple, cells))) == 64
    assert (cells.min(), cells.max()) == (0, 7)
    close(within.std(axis=0), 12**-0.5, 0.2)
    assert len(set(map(tuple, cells[:16] // 4))) == 4, "the first samples should already cover the pixel"


def test_raycast_is_diffuse_without_shadows(any_backend):
    things = (FLOOR, Diffuse((0.2, 0.4, 0.6))), (sheet(2), Diffuse()), PointLight((3, 0, 4), 25 * PI)
    frame = render(any_backend, looking(*things), integrator="raycast", ambient=0.1)
    close(frame.color[0, 0], 0.9 * np.array([0.2, 0.4, 0.6]), 1e-5)
    assert frame.stats.total_rays == 1


def test_flat_raycast_is_the_colour_and_the_emission(backend):
    floor = FLOOR, gpurt.Plastic(gpurt.Checkerboard((0.2, 0.4, 0.6), (0.2, 0.4, 0.6)), emission=1)
    close(seen(backend, floor, integrator="raycast", raycast_shading="flat"), [1.2, 1.4, 1.6], 1e-6)


def test_raycast_lights_an_unlit_scene_from_the_eye(backend):
    close(seen(backend, (FLOOR, Diffuse(0.8)), eye=toward(60), integrator="raycast"), 0.4, 1e-5)


@pytest.mark.parametrize(
    ("blocker", "options", "expected"),
    [
        ((Sphere((0, 0, -3)), None), {}, 1),
        ((Sphere((0, 0, 2)), None), {}, 1 - 0.5**2),
        ((sheet(1), None), {"ao_distance": 2}, 0.5**2),
        ((sheet(1), None), {"ao_distance": 0.99}, 1),
        ((sheet(1), Diffuse(opacity=0.25)), {}, 0.75),
    ],
    ids=["open", "ball", "ceiling in reach", "ceiling out of reach", "cut out"],
)
def test_ambient_occlusion_is_the_open_share_of_the_hemisphere(backend, blocker, options, expected):
    scene = looking((FLOOR, None), blocker, eye=toward(80))
    frame = render(backend, scene, integrator="ao", spp=16, shadow_samples=1024, **options)
    close(frame.color, expected, atol=0.01)
    assert frame.stats.rays["shadow"] == 16 * 1024


@pytest.mark.parametrize("integrator", CLASSICAL)
def test_passes_and_a_transparent_backdrop(any_backend, integrator):
    half = gpurt.Rectangle((0, -9, 0), (9, 0, 0), (0, 18, 0))
    scene = looking((half, Diffuse(0.3)), gpurt.SkyLight(2), extent=1)
    frame = render(any_backend, scene, integrator=integrator, size=(2, 1), transparent=True, passes=["albedo"])
    close(frame["alpha"], [[0, 1]])
    close(frame["albedo"][0, :, 0], [0, 0.3])
    close(frame.color[0, :, 0], [0, 1 if integrator == "ao" else 0.6])
    assert (frame.stats.rays["camera"], frame.stats.rays["camera_hits"]) == (2, 1)
    close(render(any_backend, scene, integrator=integrator, size=(2, 1)).color[0, 0], 1 if integrator == "ao" else 2)


@pytest.mark.parametrize(("integrator", "expected"), [("whitted", 0), ("raycast", 0.3), ("ao", 0)])
def test_the_camera_alone_sees_through_a_hidden_back(backend, integrator, expected):
    roof = sheet(0.01, up=False), Diffuse(0.9, hide_back=True)
    scene = looking((FLOOR, Diffuse(0.3)), roof, gpurt.DirectionalLight((0, 0, -1), PI))
    close(render(backend, scene, integrator=integrator).color, expected, 1e-5)


@pytest.mark.parametrize(
    "option", [{"sampling": "grid"}, {"ambient": -1}, {"min_weight": 2}, {"shadow_samples": 0}, {"ao_distance": 0}]
)
def test_bad_settings_are_named(option):
    with pytest.raises(gpurt.GpurtError, match=f"Settings.{next(iter(option))}"):
        gpurt.Settings(**option)

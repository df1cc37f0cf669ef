"""Every light: its sampler against its pdf, and the light on a plane against a formula."""

import dataclasses

import numpy as np
import pytest
from chi_square import SIGNIFICANCE, Grid, p_value
from probes import ask
from probes.lights import EVALUATE, LIGHT, SAMPLE
from reference import moved, random_transform, unit

import gpurt
from gpurt import Emissive, Mesh, Rectangle, Sphere

SAMPLES = 40_000
GLOW, BOTH = Emissive(2.0), Emissive(2.0, emit_both_sides=True)
FACING_DOWN = ((0, 1.0, 0), (1.5, 0, 0))


def blotchy_sky():
    image = np.random.default_rng(0).random((8, 16, 3)) ** 8
    image[2, 5] = 30.0
    return image


def scene_of(*items):
    scene = gpurt.Scene()
    for item in items:
        scene.add(*item) if isinstance(item, tuple) else scene.add(item)
    return scene


def lamp_grid():
    """Copies of a group, which do not hide one another from the origin."""
    lamp = gpurt.Group()
    lamp.add(Mesh([(0, 0, 0), (0, 0.5, 0), (0.5, 0, 0)], [(0, 1, 2)]))
    lamp.add(Sphere((0.55, 0.55, 0), 0.12), Emissive(9.0))
    return [
        (lamp, Emissive(1.0 + x + 2), gpurt.translate((x * 0.9, y * 0.9, 1.5)))
        for x in range(-2, 2)
        for y in range(-2, 2)
    ]


SAMPLERS = {
    "triangle": ([(Mesh([(-1, -0.5, 1), (0, 1, 2), (1, 0, 1)], [(0, 1, 2)]), GLOW)], 1.0),
    "near-rectangle": ([(Rectangle((-0.3, -0.8, 0.5), *FACING_DOWN), GLOW)], 1.4),
    "rectangle-aside": ([(Rectangle((0.2, 0.3, 0.6), *FACING_DOWN), GLOW)], 1.4),
    "far-rectangle": ([(Rectangle((-1, 0, 5), *FACING_DOWN), GLOW)], 0.35),
    "back-of-rectangle": ([(Rectangle((-0.3, -0.8, 0.5), *FACING_DOWN[::-1]), BOTH)], 1.4),
    "parallelogram": ([(Rectangle((-0.3, -0.8, 1), (0.4, 1, 0), (1.5, 0, 0)), GLOW)], 1.2),
    "near-sphere": ([(Sphere((0.2, 0.1, 1.1), 1.0), GLOW)], 1.5),
    "far-sphere": ([(Sphere((1, 0.5, 400), 2.0), GLOW)], 0.01),
    "inside-sphere": ([(Sphere((0.3, 0.2, 0.4), 1.0), BOTH)], np.pi),
    "sun": ([gpurt.SunLight((0.002, 0.001, -1), angle=0.53)], 0.008),
    "environment": ([(gpurt.EnvironmentLight(blotchy_sky()), None, gpurt.rotate((1, 2, 3), 40))], np.pi),
    "tree": (lamp_grid(), 1.2),
    "mixed": ([gpurt.SunLight((0, -1, -1), angle=40), gpurt.EnvironmentLight(blotchy_sky()), *lamp_grid()[:3]], np.pi),
}


def probe(backend, items, mode, normal=(0, 0, 0), **columns):
    tables = gpurt.Tracer(scene_of(*items), backend)._built.tables
    return ask(
        backend, LIGHT, len(*columns.values()), tables, {"mode": mode, "a": -tables.center, "b": normal}, **columns
    )


def chi_square(backend, items, reach, claimed=None, normal=(0, 0, 0)):
    grid = Grid(reach, rings=8, fine=32)
    drawn = probe(backend, items, SAMPLE, normal, numbers=np.random.default_rng(0).random((SAMPLES, 3), "f4"))
    directions = grid.nodes()[0]
    pdfs = probe(backend, claimed or items, EVALUATE, normal, direction=directions.reshape(-1, 3))["pdf"]
    return p_value(grid, drawn["direction"][drawn["pdf"] > 0], SAMPLES, pdfs.reshape(directions.shape[:2]))


@pytest.mark.parametrize("name", SAMPLERS)
def test_samples_follow_the_pdf(backend, name):
    assert chi_square(backend, *SAMPLERS[name]) > SIGNIFICANCE


def test_the_tree_follows_its_pdf_for_a_surface_that_faces_aside(backend):
    assert chi_square(backend, *SAMPLERS["tree"], normal=unit(np.array([1.0, 0.3, 0.2]))) > SIGNIFICANCE


@pytest.mark.parametrize("name", [name for name in SAMPLERS if name != "mixed"])
def test_a_sample_reports_the_pdf_that_a_hit_would(backend, name):
    drawn = probe(backend, SAMPLERS[name][0], SAMPLE, numbers=np.random.default_rng(1).random((2000, 3), "f4"))
    found = probe(backend, SAMPLERS[name][0], EVALUATE, direction=drawn["direction"])
    assert (drawn["pdf"] > 0).all() and np.isclose(found["pdf"], drawn["pdf"], rtol=2e-3).mean() > 0.995


@pytest.mark.parametrize("shape", [(1, 1), (37, 90), (130, 50)], ids=str)
@pytest.mark.parametrize("normal", [(0, 0, 0), (0, 0, 1), (0, -1, 0), (-0.6, -0.48, 0.64)], ids=str)
def test_an_environment_is_sampled_toward_the_lit_side(backend, shape, normal):
    """The larger images have tiles of several texels, which overhang their edges."""
    items = [(gpurt.EnvironmentLight(np.random.default_rng(0).random((*shape, 3))), None, gpurt.rotate((1, 2, 3), 40))]
    assert chi_square(backend, items, np.pi, normal=normal) > SIGNIFICANCE
    drawn = probe(backend, items, SAMPLE, normal, numbers=np.random.default_rng(1).random((2000, 3), "f4"))
    found = probe(backend, items, EVALUATE, normal, direction=drawn["direction"])
    assert np.isclose(found["pdf"], drawn["pdf"], rtol=2e-3).mean() > 0.995
    if shape != (1, 1) and any(normal):  # For the cosine itself, the mean would be 2 / 3.
        assert (drawn["direction"] @ normal).mean() > 0.55


def test_even_numbers_give_evenly_spread_directions_of_a_blotchy_environment(backend):
    """Against independent numbers, whose variance is that of one sample over their count."""
    from scipy.stats import qmc

    items, rng = [gpurt.EnvironmentLight(np.random.default_rng(0).random((64, 128, 1)) ** 30)], np.random.default_rng(1)
    numbers = np.concatenate([qmc.Sobol(3, seed=rng).random(64) for _ in range(100)]).astype("f4").clip(0, 1 - 2**-24)
    directions = probe(backend, items, SAMPLE, numbers=numbers)["direction"].reshape(100, 64, 3)
    assert directions.mean(axis=1).var(axis=0).sum() < directions.var(axis=(0, 1)).sum() / 64 / 10


def test_a_sky_of_one_column_is_sampled_alike_on_all_sides(backend):
    items = [gpurt.EnvironmentLight(np.linspace(0, 1, 64)[:, None, None] ** 2)]
    heights = np.random.default_rng(0).normal(size=(200, 3)) * (1, 0.3, 1)
    front, back = (probe(backend, items, EVALUATE, (0, 0, z), direction=unit(heights))["pdf"] for z in (1, -1))
    np.testing.assert_allclose(front, back, rtol=1e-4)


def test_a_folded_ray_keeps_its_share_against_the_images_own_pdf(backend):
    """Under an even image that is 1 / (4 pi). The shading normal leans by 60 degrees; by quadrature over its lobe."""
    normal = np.array([np.sin(np.pi / 3), 0, 0.5])
    corners = [(-1, -1, 0), (1, -1, 0), (0, 1, 0)]
    scene = scene_of(
        gpurt.EnvironmentLight(np.ones((16, 32, 3))),
        (Mesh(corners, [(0, 1, 2)], normals=[normal] * 3), gpurt.Diffuse(1.0)),
    )
    camera = gpurt.Camera.look_at((0, 0, 1), (0, 0, 0), projection="orthographic", extent=0.1)
    directions, areas = Grid(np.pi, 16, 32).nodes()
    pdfs = np.maximum(directions @ normal, 0) / np.pi
    shares = np.where(directions[..., 2] > 0, 1, pdfs**2 / (pdfs**2 + (4 * np.pi) ** -2))
    picture = gpurt.render(scene, backend=backend, camera=camera, size=(8, 8), spp=256).color
    assert picture.mean() == pytest.approx((pdfs * shares * areas).sum(), rel=4e-3)


def test_the_harness_catches_a_planted_fault(backend):
    """The same outline, claimed to be sampled by area where it is sampled by solid angle."""
    items, reach = SAMPLERS["near-rectangle"]
    by_area = [(items[0][0], Emissive(gpurt.Checkerboard(2.0, 2.0)))]
    assert chi_square(backend, by_area, reach) > SIGNIFICANCE > chi_square(backend, items, reach, claimed=by_area)


def irradiance(backend, *items, point=(0, 0, 0), spp=4096, **options):
    """On the plane z = 0, from a view of a white speck too small to shade anything."""
    scene = scene_of(
        *items, (Rectangle(np.add(point, (-1e-3, -1e-3, 0)), (2e-3, 0, 0), (0, 2e-3, 0)), gpurt.Diffuse(1.0))
    )
    camera = gpurt.Camera.look_at(np.add(point, (0, 0, 1e-2)), point, projection="orthographic", extent=1e-4)
    return (
        np.pi
        * gpurt.render(scene, backend=backend, camera=camera, size=(1, 1), spp=spp, max_bounces=1, **options).color[
            0, 0
        ]
    )


def polygon_irradiance(corners):
    """Lambert's formula, at the origin facing +z, for radiance 1."""
    a, b = unit(corners), unit(np.roll(corners, -1, axis=0))
    return abs((np.arccos((a * b).sum(axis=1)) * unit(np.cross(a, b))[:, 2]).sum()) / 2


def test_a_point_light_falls_off_with_the_square_and_the_cosine(any_backend):
    lit = irradiance(any_backend, gpurt.PointLight((3, 0, 4), (100, 50, 25)), spp=2)
    np.testing.assert_allclose(lit, np.array([100, 50, 25]) * 0.8 / 25, rtol=1e-4)


@pytest.mark.parametrize(
    ("falloff", "curve"), [("smooth", lambda x: x * x * (3 - 2 * x)), ("squared", np.square), ("linear", None)]
)
def test_a_spot_light_fades_between_its_angles(any_backend, falloff, curve):
    light = gpurt.SpotLight((0, 0, 1), (0, 0, -1), 1.0, angle=40, inner_angle=20, falloff=falloff)
    for degrees in (10, 27, 41):
        cosines = np.cos(np.radians([degrees, 20, 40]))
        share = (
            curve(np.clip((cosines[0] - cosines[2]) / (cosines[1] - cosines[2]), 0, 1))
            if curve
            else np.clip((40 - degrees) / 20, 0, 1)
        )
        lit = irradiance(any_backend, light, point=(np.tan(np.radians(degrees)), 0, 0), spp=2)
        np.testing.assert_allclose(lit, share * cosines[0] ** 3, rtol=1e-3)


@pytest.mark.parametrize(
    "light", [gpurt.DirectionalLight((3, 0, -4), 2), *(gpurt.SunLight((3, 0, -4), 2, a) for a in (0.53, 60))]
)
def test_distant_light_gives_its_irradiance_times_the_cosine(backend, light):
    np.testing.assert_allclose(irradiance(backend, light), 1.6, rtol=2e-3)


@pytest.mark.parametrize(
    "name", ["triangle", "near-rectangle", "rectangle-aside", "far-rectangle", "back-of-rectangle", "parallelogram"]
)
def test_a_flat_light_gives_lamberts_formula(backend, name):
    (item,), _ = SAMPLERS[name]
    np.testing.assert_allclose(irradiance(backend, item), 2 * polygon_irradiance(item[0].as_mesh().vertices), rtol=3e-3)


def test_an_area_light_shines_one_way(backend):
    corners = np.array([(-1, -0.5, 2), (1, -0.5, 2), (1, 0.5, 2), (-1, 0.5, 2)], float)
    down, up = (gpurt.AreaLight((0, 0, 2), (0, 0, way), (2, 1), 3.0) for way in (-1, 1))
    np.testing.assert_allclose(irradiance(backend, down), 3 * polygon_irradiance(corners), rtol=3e-3)
    assert not irradiance(backend, up, spp=64).any()


def test_emitters_under_any_transform_and_in_repeated_groups(backend):
    rng, triangle = np.random.default_rng(4), Mesh([(0, 0, 0), (0.5, 0, 0), (0, 0.5, 0)], [(0, 1, 2)])
    inner, local = gpurt.Group(), random_transform(rng, 0.1)
    inner.add(triangle, transform=local)
    items, expected = [], 0.0
    for index in range(6):
        matrix = gpurt.rotate((0, 0, 1), 60 * index) @ gpurt.translate((3, 0, 3)) @ random_transform(rng, 0.1)
        corners, whole = moved(matrix @ local, triangle.vertices), (matrix @ local)[:3, :3]
        expected += (index + 1) * polygon_irradiance(corners) * (np.linalg.inv(whole)[2] @ corners[0] < 0)
        items.append((inner, Emissive(index + 1.0), matrix))
    assert expected > 0
    np.testing.assert_allclose(irradiance(backend, *items, spp=16384), expected, rtol=5e-3)


@pytest.mark.parametrize(("center", "radius"), [((0.2, 0.1, 1.1), 1.0), ((30, 0, 40), 0.05)])
def test_a_sphere_lights_as_a_point_would(backend, center, radius):
    distance = np.linalg.norm(center)
    np.testing.assert_allclose(
        irradiance(backend, (Sphere(center, radius), GLOW)), 2 * np.pi * radius**2 * center[2] / distance**3, rtol=3e-3
    )


def test_an_ellipsoid_lights_though_it_is_not_sampled(backend):
    """Seen along its axis it is a cone, whose tangent is a / sqrt(h^2 - c^2)."""
    lit = irradiance(backend, (Sphere(), GLOW, gpurt.translate((0, 0, 1)) @ gpurt.scale((1, 1, 0.5))), spp=16384)
    np.testing.assert_allclose(lit, 2 * np.pi / (1 + 0.75), rtol=5e-3)


def test_a_textured_and_a_cut_out_emitter_give_only_their_bright_half(backend):
    panel, half = (
        Rectangle((0, -1, 1), (0, 2, 0), (2, 0, 0)),
        gpurt.ImageTexture(np.array([[0.0], [1.0]]), filter="nearest"),
    )
    expected = polygon_irradiance(np.array([(0, -1, 1), (0, 1, 1), (1, 1, 1), (1, -1, 1)], float))
    for material in (Emissive(half), Emissive(opacity=half)):
        np.testing.assert_allclose(irradiance(backend, (panel, material), spp=16384), expected, rtol=0.01)


def test_a_textured_sphere_is_sampled_as_it_is_seen(backend):
    image = gpurt.ImageTexture(np.random.default_rng(0).random((4, 8, 3)) ** 4)
    matrix = gpurt.translate((0, 0, 1.3)) @ gpurt.rotate((1, 2, 0), 70) @ gpurt.scale((1, 1, -1))
    sampled, found = (
        irradiance(backend, (Sphere(), kind(image), matrix), spp=16384) for kind in (Emissive, gpurt.Unlit)
    )
    np.testing.assert_allclose(sampled, found, rtol=0.01)


def test_an_environment_gives_its_integral(backend):
    from scipy.ndimage import map_coordinates

    directions, areas = Grid(np.pi / 2, 16, 32).nodes()
    x, y, z = np.moveaxis(directions @ gpurt.rotate((0, 1, 0), 110)[:3, :3], -1, 0)
    places = [np.clip(np.arccos(y) / np.pi * 8 - 0.5, 0, 7), (0.5 + np.arctan2(x, -z) / (2 * np.pi)) * 16 - 0.5]
    expected = [
        (map_coordinates(plane, places, order=1, mode="grid-wrap") * directions[..., 2] * areas).sum()
        for plane in blotchy_sky().transpose(2, 0, 1)
    ]
    np.testing.assert_allclose(
        irradiance(backend, gpurt.EnvironmentLight(blotchy_sky(), 2.0, rotation=110), spp=16384),
        2 * np.array(expected),
        rtol=5e-3,
    )


def test_a_panoramic_camera_sees_an_environment_as_its_image(any_backend):
    scene = scene_of(gpurt.EnvironmentLight(np.kron(blotchy_sky()[:2, :4], np.ones((3, 3, 1)))))
    with pytest.warns(gpurt.SceneWarning, match="nothing is in view"):
        frame = gpurt.render(
            scene, backend=any_backend, camera=gpurt.Camera(projection="panoramic"), size=(12, 6), spp=1
        )
    np.testing.assert_allclose(frame.color[1::3, 1::3], blotchy_sky()[:2, :4], rtol=1e-4)


def test_thousands_of_lights_are_summed_with_little_noise(backend):
    rng = np.random.default_rng(5)
    positions, strengths = rng.uniform((-30, -30, -2), (30, 30, 4), (3000, 3)), rng.random(3000) ** 3
    shares = strengths * np.maximum(positions[:, 2], 0) / np.linalg.norm(positions, axis=1) ** 3
    drawn = probe(
        backend,
        list(map(gpurt.PointLight, positions, strengths)),
        SAMPLE,
        (0, 0, 1),
        numbers=rng.random((SAMPLES, 3), "f4"),
    )
    estimates = drawn["value"][:, 0] * np.maximum(drawn["direction"][:, 2], 0) / np.maximum(drawn["pdf"], 1e-30)
    assert estimates.mean() == pytest.approx(shares.sum(), abs=4 * estimates.std() / np.sqrt(SAMPLES))
    variance_if_picked_by_power = (shares**2 / strengths).sum() * strengths.sum() - shares.sum() ** 2
    assert estimates.var() < variance_if_picked_by_power / 20


def test_the_sun_in_an_environment_casts_a_clean_shadow_at_16_samples(backend, corpus):
    light = gpurt.EnvironmentLight(corpus / "env/rooitou_park_1k.hdr")
    scene = scene_of(light, Rectangle((-20, 0, 20), (40, 0, 0), (0, 0, -40)), Sphere((0, 1, 0)))
    row, column = (
        np.add(np.unravel_index(light.image.sum(axis=-1).argmax(), light.image.shape[:2]), 0.5) / light.image.shape[:2]
    )
    sun = np.array([np.sin(2 * np.pi * (column - 0.5)), 1 / np.tan(np.pi * row), -np.cos(2 * np.pi * (column - 0.5))])
    tracer, shaded = gpurt.Tracer(scene, backend), np.array([0, 1, 0]) - sun / sun[1]
    views = [
        gpurt.Camera.look_at(np.add(spot, (0, 0.1, 0)), spot, (0, 0, 1), projection="orthographic", extent=0.3)
        for spot in (shaded, -3 * shaded)
    ]
    dark, bright = (tracer.render(view, (16, 16), 16, max_bounces=1).color.mean(axis=-1) for view in views)
    assert dark.max() < bright.min() and bright.std() < 0.1 * bright.mean()
    assert bright.mean() - dark.mean() > 8 * max(bright.std(), dark.std())


def test_invisible_lights_still_light(backend):
    scene = scene_of(gpurt.SkyLight(1.0, visible=False), (Sphere(), gpurt.Diffuse(0.5)))
    frame = gpurt.render(scene, backend=backend, camera=gpurt.Camera.look_at((0, 0, 9), (0, 0, 0)), size=(9, 9), spp=4)
    assert not frame.color[0, 0].any() and frame.color[4, 4] == pytest.approx(0.5)


def test_a_light_that_kernels_do_not_know_is_refused():
    @dataclasses.dataclass(eq=False)
    class LineLight(gpurt.Light):
        pass

    with pytest.raises(gpurt.GpurtError, match="kernels know no light LineLight"):
        gpurt.Tracer(scene_of(gpurt.PointLight(), LineLight()), "numpy")

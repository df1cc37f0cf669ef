"""Path guiding: its photons, its lobes, that it changes no mean, and that it takes noise away."""

import threading

import numpy as np
import pytest
from chi_square import SIGNIFICANCE, Grid, p_value
from conftest import open_named
from hard_light import HARD, add_all, moments, two_rooms
from probes.lobes import ask_cell
from reference import cube, unit

import gpurt
from gpurt import Camera, Diffuse, Emissive, Mesh, Rectangle, Scene, Sphere
from gpurt.backends import CpuBackend
from gpurt.backends.base import new_table
from gpurt.cli import main
from gpurt.kernels.guiding.emission import EMISSION_DISC_RADIUS
from gpurt.kernels.layout.guiding import VOXELS, Photon
from gpurt.rendering.guiding import cells, fitting, learning
from gpurt.tables.view import view_record

SOURCE = np.array([1.0, -0.5, 4.0])


def fitted(sharp_share, count=600, blur=0.03):
    """Row 1 is a square of floor under an even sky, where `sharp_share` of the light is from a patch at `SOURCE`."""
    rng, photons = np.random.default_rng(0), new_table(Photon, count)
    points = np.column_stack([rng.uniform(-1, 1, (count, 2)), np.zeros(count)])
    offsets, is_sharp = SOURCE + blur * rng.normal(size=(count, 3)) - points, rng.random(count) < sharp_share
    sky = unit(unit(rng.normal(size=(count, 3))) + np.array([0, 0, 1]))
    photons["point"], photons["direction"], photons["power"] = (
        points,
        np.where(is_sharp[:, None], unit(offsets), sky),
        3,
    )
    # The distances that the photons report are twice too long, as they are for light that comes through a slit.
    photons["inverse_distance"] = is_sharp * 0.5 / np.linalg.norm(offsets, axis=1)
    photons["cosine"] = photons["direction"][:, 2]
    sharing = cells.PhotonCells(np.arange(count, dtype=np.int32), np.int32([(0, 0), (0, count)]), None)
    return fitting.fit_cells(CpuBackend(), photons, sharing)


@pytest.mark.parametrize("point", [(0, 0, 0), (0.9, -0.8, 0), (-50, 3, 20)])
def test_samples_follow_the_pdf(backend, point):
    (rows, lobes), grid, count = fitted(0.7, blur=1.0), Grid(np.pi, rings=12, fine=24), 40_000
    drawn = ask_cell(backend, rows, lobes, 1, point, numbers=np.random.default_rng(1).random((count, 3), "f4"))
    directions, areas = grid.nodes()
    pdfs = ask_cell(backend, rows, lobes, 1, point, direction=directions.reshape(-1, 3)).reshape(areas.shape)
    assert rows["lobe_count"][1] > 1 and (pdfs * areas).sum() == pytest.approx(rows["share"][1], rel=2e-3)
    assert p_value(grid, drawn, count, pdfs / rows["share"][1]) > SIGNIFICANCE
    elsewhere = ask_cell(backend, rows, lobes, 1, (-0.9, 0.9, 0), direction=directions.reshape(-1, 3))
    assert p_value(grid, drawn, count, elsewhere.reshape(areas.shape) / rows["share"][1]) < SIGNIFICANCE


@pytest.mark.parametrize("point", [(0, 0, 0), (0.9, 0.9, 0), (-0.9, 0.5, 0)])
def test_a_lobe_follows_a_small_source_across_its_cell(point):
    """The source is 0.007 radians wide, and moves by 0.6 from one corner to the other."""
    rows, lobes = fitted(0.3)
    drawn = ask_cell(CpuBackend(), rows, lobes, 1, point, numbers=np.random.default_rng(1).random((4000, 3), "f4"))
    aimed = (drawn @ unit(SOURCE - point) > np.cos(0.03)).mean() * rows["share"][1]
    assert aimed == pytest.approx(0.3 * fitting.TRUST, rel=0.25)


def test_even_light_is_left_to_the_material():
    rows, _ = fitted(0.0)
    assert not rows["share"].any() and not rows["lobe_count"].any()


def test_each_voxel_gets_the_photons_around_it():
    rng, side = np.random.default_rng(0), VOXELS // 6
    voxels = np.concatenate([rng.integers(0, side, 5000), rng.integers(64, 72, 9000), [3 * side] * 5, [-1] * 99])
    voxels = rng.permutation(voxels).astype(np.int32)
    order, spans, cell_of_voxel = cells.assign_cells(CpuBackend(), voxels)
    assert np.array_equal(order[: (voxels >= 0).sum()], np.argsort(voxels, kind="stable")[99:])
    assert cell_of_voxel[:side].all() and not cell_of_voxel[side:].any()
    assert np.diff(spans[1:]).min() >= cells.LEAST and len(set(cell_of_voxel[64:72])) == 8
    for row in rng.choice(np.flatnonzero((voxels >= 0) & (voxels < side)), 200):
        assert row in order[slice(*spans[cell_of_voxel[voxels[row]]])]


DISC = np.pi * EMISSION_DISC_RADIUS**2
FLUXES = {
    "point": ([gpurt.PointLight((0.1, 0, 0), (1, 2, 3))], 8 * np.pi),
    "spot": ([gpurt.SpotLight((0, 0, 0), (0, -1, 0), 2.0, 60, 59.99)], 2 * np.pi),
    "profile": ([gpurt.PointLight((0, 0, 0), 2.0, [[1, 0, 0], [5, 0, 0], [1, 0, 0]])], 12 * np.pi - 24),
    "triangle": ([(Mesh([(0, 0, 0), (0.1, 0, 0), (0, 0.2, 0)], [(0, 1, 2)]), Emissive(3.0))], 0.03 * np.pi),
    "both-sides": (
        [(Rectangle((0, 0, 0), (0.1, 0, 0), (0, 0.2, 0)), Emissive(3.0, emit_both_sides=True))],
        0.12 * np.pi,
    ),
    "sphere": ([(Sphere(radius=0.1), Emissive(2.0))], 0.08 * np.pi**2),
    "two": ([gpurt.PointLight((0.1, 0, 0), 1), gpurt.PointLight((0, 3, 0), 5)], 24 * np.pi),
    "sun": ([gpurt.SunLight((1, -2, 0), 3.0)], 3 * DISC),
    "sky": ([gpurt.SkyLight(0.5)], 2 * np.pi * DISC),
    "environment": ([gpurt.EnvironmentLight(np.kron([[1.0, 5.0]], np.ones((4, 4))))], 12 * np.pi * DISC),
}


@pytest.mark.parametrize("name", FLUXES)
def test_photons_carry_their_lights_flux(backend, name):
    """All land on a ball, from within or without."""
    items, flux = FLUXES[name]
    scene = Scene(Camera())
    scene.add(Sphere(radius=4.0))
    add_all(scene, items)
    tables = gpurt.Tracer(scene, backend)._built.tables
    tracing = learning.PhotonTracer(tables, view_record(scene.camera, (8, 8), "box", tables.center), 0)
    assert tracing.aim_at(np.repeat([(-1, -1, -1), (1, 1, 1)], 9, axis=0) - tables.center)
    photons, voxels = tracing.run(16384, 1, from_camera=False, is_pilot=True)
    assert (voxels >= 0).all() and photons["power"].mean() == pytest.approx(flux, rel=0.03)


@pytest.mark.parametrize("name", HARD)
def test_guiding_keeps_the_mean_and_cuts_the_noise(backend, name):
    make, least_gain = HARD[name]
    options = {"size": (240, 192), "seeds": 2}
    plain = moments(gpurt.Tracer(make(), "cpu"), spp=32, guiding=False, **options)
    guided = moments(gpurt.Tracer(make(), backend), spp=2, guiding=True, **options)
    assert abs(guided[0] - plain[0]) < 4 * np.sqrt(guided[1] + plain[1]) < 0.15 * plain[0]
    assert 32 * plain[2] > least_gain * 2 * guided[2]


SUNLIT = {
    # A pane passes (1 - F) / (1 + F), where F is 0.04. The mirror adds 0.8 to the sun's own light, both at 45 degrees.
    "glass": (gpurt.Box((-1, 1, -1), (1, 1.1, 1)), gpurt.Glass(1.5), (0, -1, 0), 0.96 / 1.04),
    "mirror": (Rectangle((1, 0, -1), (0, 0, 2), (0, 2, 0)), gpurt.Mirror(0.8), (1, -1, 0), 1.8 * np.sqrt(0.5)),
}


@pytest.mark.parametrize("name", SUNLIT)
def test_a_suns_caustic_is_as_bright_as_its_formula(backend, name):
    """One unguided sample in 47,000 would find the sun, so the mean of all these would be off by half."""
    shape, material, direction, irradiance = SUNLIT[name]
    scene = Scene(Camera.look_at((0, 0.5, 0), (0, 0, 0), (0, 0, 1), fov_y=60))
    scene.add(Rectangle((-0.4, 0, 0.4), (0.8, 0, 0), (0, 0, -0.8)), Diffuse(0.1))
    add_all(scene, [(shape, material), gpurt.SunLight(direction, 1.0, angle=0.53)])
    options = {"size": (160, 160), "seeds": 2, "spp": 4, "max_bounces": 6, "guiding": True}
    mean, variance, _ = moments(gpurt.Tracer(scene, backend), **options)
    assert abs(mean - 0.1 / np.pi * irradiance) < 4 * np.sqrt(variance) < 0.04 * mean


TILTED = gpurt.ImageTexture(np.array([[(0.8, 0.5, 0.9)]]))
MATERIALS = {
    "plastic": gpurt.Plastic(0.5),
    "rough-plastic": gpurt.Plastic(0.5, 0.3),
    "rough-metal": gpurt.Conductor(0.8, roughness=0.8),
    "principled": gpurt.Principled(0.7, roughness=0.6, metallic=0.4, transmission=0.3, clearcoat=0.5),
    "phong": gpurt.Phong(0.4, reflection=0.4),
    "blend": gpurt.Blend(Diffuse(0.8), gpurt.Mirror(), 0.4),
    "normal-map": Diffuse(0.8, normal_map=TILTED),
}


@pytest.fixture
def misled(monkeypatch):
    """The lobes are those of another place, and have all the share that they may."""

    def fit(*arguments):
        rows, lobes = fitting.fit_cells(*arguments)
        wrong_rows, wrong_lobes = fitted(0.9, blur=1.5)
        rows[:], lobes.reshape(len(rows), -1)[:] = wrong_rows[1], wrong_lobes.reshape(2, -1)[1]
        assert rows["share"].min() > 0.5
        return rows, lobes

    monkeypatch.setattr(learning, "fit_cells", fit)


@pytest.mark.parametrize("name", MATERIALS)
def test_wrong_lobes_change_no_materials_mean(backend, misled, name):
    scene = Scene(Camera.look_at((0, -2, 1.5), (0, 0, 0), (0, 0, 1), fov_y=20))
    scene.add(Rectangle((-2, -2, 0), (4, 0, 0), (0, 4, 0)), MATERIALS[name])
    scene.add(Rectangle((-1, 0, 2), (0, 2, 0), (3, 0, 0)), Emissive(2.0))
    scene.add(gpurt.SkyLight(0.3))
    options = {"size": (32, 32), "seeds": 2, "spp": 32, "max_bounces": 3}
    plain, guided = (moments(gpurt.Tracer(scene, backend), guiding=guiding, **options) for guiding in (False, True))
    assert guided[2] != plain[2] and abs(guided[0] - plain[0]) < 4 * np.sqrt(guided[1] + plain[1]) < 0.015 * plain[0]


def test_wrong_lobes_and_roulette_still_sum_a_geometric_series(backend, misled):
    scene = Scene(Camera(gpurt.translate((0.1, 0.2, 0)), "panoramic"))
    scene.add(Mesh(*cube()), Diffuse((0.3, 0.5, 0.7), emission=1.0, emit_both_sides=True))
    frame = gpurt.render(scene, backend=backend, size=(32, 32), spp=96, max_bounces=60, roulette_after=2, guiding=True)
    np.testing.assert_allclose(frame.color.mean(axis=(0, 1)), 1 / (1 - np.array([0.3, 0.5, 0.7])), rtol=0.01)


def test_uncompiled_every_index_is_in_range_and_the_picture_is_the_compiled_one(misled):
    scene = two_rooms(gpurt.PointLight((1, 1.5, 2), 5))
    options = {"size": (4, 4), "spp": 2, "max_bounces": 3, "guiding": True}
    pictures = [
        gpurt.render(scene, backend=open_named(name), **options).color for name in ("numpy", "numpy-wide", "cpu")
    ]
    plain = gpurt.render(scene, backend="cpu", **options | {"guiding": False}).color
    assert not np.allclose(plain, pictures[2], rtol=0.01)
    for picture in pictures[:2]:
        assert np.isclose(picture, pictures[2], rtol=1e-2).mean() > 0.9


def test_a_guided_picture_does_not_depend_on_threads_or_on_a_pause(tmp_path):
    scene, options = HARD["slit"][0](), {"backend": "cpu", "size": (48, 40), "guiding": True}
    whole = gpurt.render(scene, spp=12, threads=1, **options).color
    assert np.array_equal(whole, gpurt.render(scene, spp=12, threads=3, **options).color)
    gpurt.render(scene, spp=5, checkpoint=tmp_path / "kept", **options)
    np.testing.assert_allclose(gpurt.render(scene, spp=12, checkpoint=tmp_path / "kept", **options).color, whole, 1e-5)
    with pytest.raises(gpurt.GpurtError, match="guiding was true, not false"):
        gpurt.render(scene, spp=13, checkpoint=tmp_path / "kept", **options | {"guiding": False})


def test_it_learns_again_only_when_something_has_changed(monkeypatch):
    scene, calls, learn = HARD["slit"][0](), [], learning._learn
    monkeypatch.setattr(learning, "_learn", lambda *arguments: calls.append(1) or learn(*arguments))
    tracer, options = gpurt.Tracer(scene, "cpu"), {"size": (32, 32), "spp": 2, "guiding": True}
    for changes, count in [({}, 1), ({"spp": 3}, 1), ({"seed": 1}, 2), ({"size": (32, 31)}, 3), ({}, 4)]:
        tracer.render(**options | changes)
        assert len(calls) == count
    scene.nodes[-1].transform = gpurt.translate((-3, 0, 0))
    tracer.update()
    assert np.array_equal(tracer.render(**options).color, gpurt.render(scene, backend="cpu", **options).color)


@pytest.mark.parametrize("step", ["_ray_count", "assign_cells"])
def test_a_stop_cuts_learning_short_and_loses_nothing(backend, monkeypatch, tmp_path, step):
    """It is set before the photons are traced, or before the lobes are fitted."""
    scene, stop, finished = HARD["slit"][0](), threading.Event(), []
    tracer, options = gpurt.Tracer(scene, backend), {"size": (48, 40), "guiding": True, "checkpoint": tmp_path / "kept"}
    gpurt.render(scene, backend=backend, spp=1, **options)
    with monkeypatch.context() as patch:
        real, fit = getattr(learning, step), learning.fit_cells
        patch.setattr(learning, step, lambda *arguments: stop.set() or real(*arguments))
        patch.setattr(learning, "fit_cells", lambda *arguments: (fit(*arguments), finished.append(1))[0])
        frame = tracer.render(spp=3, stop=stop, **options)
    assert (frame.stats.stopped_by, frame.stats.samples, finished) == ("stop", 48 * 40, [])
    whole = gpurt.render(scene, backend=backend, size=(48, 40), spp=3, guiding=True)
    np.testing.assert_allclose(tracer.render(spp=3, **options).color, whole.color, 1e-5)


@pytest.mark.filterwarnings("ignore::gpurt.SceneWarning")
@pytest.mark.parametrize(
    ("items", "options"),
    [
        ([], {}),
        ([gpurt.SkyLight()], {}),
        ([Sphere()], {}),
        ([(Sphere(), gpurt.Mirror()), gpurt.SkyLight()], {}),
        ([Sphere(), gpurt.PointLight((0, 0, 3))], {}),
        ([Sphere(), gpurt.SkyLight()], {"max_bounces": 0}),
        ([Sphere(), gpurt.SkyLight()], {"integrator": "whitted"}),
    ],
    ids=["empty", "no-shape", "no-light", "mirror", "direct-alone", "no-bounce", "whitted"],
)
def test_with_nothing_to_learn_the_picture_is_the_plain_one(items, options):
    scene = Scene(Camera.look_at((0, 0, 4), (0, 0, 0)))
    add_all(scene, items)
    plain, guided = (
        gpurt.render(scene, backend="cpu", size=(24, 24), spp=2, guiding=g, **options) for g in (False, True)
    )
    assert np.array_equal(plain.color, guided.color)


def test_the_flag(tmp_path):
    for flag in ("--guiding", "--no-guiding"):
        arguments = ["render", "cornell", "--size", "32", "--spp", "2", "--backend", "cpu", flag]
        assert main([*arguments, "-o", str(tmp_path / "out.npz")]) == 0
        expected = gpurt.render(gpurt.load("cornell"), backend="cpu", size=(32, 32), spp=2, guiding=flag == "--guiding")
        assert np.array_equal(np.load(tmp_path / "out.npz")["color"], expected.color)

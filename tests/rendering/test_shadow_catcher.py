"""A shadow catcher leaves only shadows and reflections in a transparent picture."""

import threading

import numpy as np
import pytest
from PIL import Image

import gpurt
from gpurt import Camera, Diffuse, Rectangle, ShadowCatcher, Sphere
from gpurt.cli import main

FLOOR = Rectangle((-50, 0, 50), (100, 0, 0), (0, 0, -100))
RED = gpurt.ImageTexture(np.array([[(0.6, 0.0, 0.0)]]))


def product(*lights, floor=None, ball=None, camera=None):
    scene = gpurt.Scene(camera or Camera.look_at((0, 3, 5), (0, 0.5, 0), fov=40))
    scene.settings.size, scene.settings.transparent = (24, 18), True
    scene.add(FLOOR, floor or ShadowCatcher())
    if ball is not False:
        scene.add(Sphere((0, 1, 0), 0.5), ball or Diffuse(0.0))
    for light in lights or (gpurt.SkyLight(0.5), gpurt.SunLight((1, -2, 0), 2.0)):
        scene.add(light)
    return scene


def looking_down_at(x):
    return Camera.look_at((x, 0.2, 0), (x, 0, 0), (0, 0, 1), fov=0.1)


@pytest.mark.parametrize(
    ("x", "expected"), [(0.0, (0.25 * np.pi + 3) / (np.pi + 3)), (1.0, 0.25 * np.pi / 8**0.5 / (np.pi + 3))]
)
def test_alpha_is_the_share_of_light_that_is_lost(backend, x, expected):
    """A black ball hides (r / d)^2 cos of the sky, and below it the sun too."""
    scene = product(gpurt.SkyLight(1.0), gpurt.SunLight((0, -1, 0), 3.0), camera=looking_down_at(x))
    frame = gpurt.render(scene, backend=backend, size=(2, 2), spp=1024)
    assert frame["alpha"] == pytest.approx(expected, abs=0.004) and frame.color.max() < 1e-6


@pytest.mark.parametrize("integrator", ["path", "whitted", "ao"])
def test_a_catcher_alone_is_exactly_clear(any_backend, integrator):
    lamp = gpurt.AreaLight((0, 9, 0), (0, -1, 0), radiance=20.0)
    scene = product(lamp, gpurt.SkyLight(0.3), floor=ShadowCatcher(reflection=0.4), ball=False)
    frame = gpurt.render(scene, backend=any_backend, size=(4, 3), spp=2, integrator=integrator, ao_distance=5)
    assert not frame["alpha"].any() and not frame.color.any()


@pytest.mark.parametrize("integrator", ["path", "whitted"])
def test_laid_over_the_empty_floor_it_gives_the_opaque_picture(backend, integrator):
    floor, ball = ShadowCatcher(0.4, reflection=0.5), gpurt.Principled((0.9, 0.2, 0.1), emission=RED)
    options = {"backend": backend, "spp": 16, "integrator": integrator}
    frame = gpurt.render(product(floor=floor, ball=ball), passes=["object_id"], **options)
    whole, empty = (
        gpurt.render(product(floor=floor, ball=b), transparent=False, **options).color for b in (ball, False)
    )
    alpha = frame["alpha"][..., None]
    assert np.abs(frame.color + (1 - alpha) * empty - whole).mean() < 0.1 * np.abs(empty - whole).mean()
    on_floor = frame["object_id"] == 0
    darker, redder = (empty - whole)[on_floor].max(), (frame.color[on_floor] @ (1, -1, 0)).max()
    assert darker > 0.05 and redder > 0.05, "the floor should show both a shadow and a reflection"


def test_a_lamp_that_reflects_leaves_the_floor_clear_and_an_unlit_model_shades_it():
    scene = product(gpurt.SkyLight(0.1), ball=False)
    scene.add(Rectangle((-3, 6, -3), (6, 0, 0), (0, 0, 6)), Diffuse(0.3, emission=3.0))
    assert not gpurt.render(scene, backend="cpu", spp=4)["alpha"].any()
    scene = product(gpurt.SkyLight(1.0), ball=gpurt.Unlit(0.001), camera=looking_down_at(0.0))
    assert gpurt.render(scene, backend="cpu", size=(2, 2), spp=1024)["alpha"] == pytest.approx(0.25, abs=0.004)


def test_the_noise_of_a_shadow_counts():
    """Each sample is blocked with a chance of 1/4, and would have brought 0.5."""
    tracer = gpurt.Tracer(product(gpurt.SkyLight(1.0), camera=looking_down_at(0.0)), "cpu")
    frame = tracer.render(size=(4, 4), noise=0.03, passes=["variance"])
    variance = 0.5**2 * 0.25 * 0.75 / frame.settings.spp
    assert frame["variance"] == pytest.approx(variance, rel=0.1)
    assert 0.024 < np.sqrt(variance / (0.375**2 + 0.01)) < 0.031


def test_a_stop_a_checkpoint_and_adaptive_sampling_keep_the_layers_in_step(tmp_path):
    tracer = gpurt.Tracer(product(), "cpu", threads=1)
    whole = tracer.render(spp=6)
    for place in (0.02, 0.1, 0.14, 0.5):
        stop, path = threading.Event(), tmp_path / f"{place}.kept"
        cut = tracer.render(spp=6, checkpoint=path, stop=stop, progress=lambda s, p=place, e=stop: s > p and e.set())
        resumed = tracer.render(spp=6, checkpoint=path)
        assert cut.stats.stopped_by == "stop"
        for name in whole:
            np.testing.assert_allclose(resumed[name], whole[name], atol=1e-5)
    adaptive = tracer.render(spp=64, adaptive=True)
    assert adaptive["alpha"].mean() == pytest.approx(tracer.render(spp=64)["alpha"].mean(), rel=0.05)


def test_denoising_leaves_clear_parts_clear():
    pytest.importorskip("pyoidn")
    scene = product(gpurt.SunLight((1, -2, 0), 2.0, angle=20), camera=Camera.look_at((0, 6, 5), (0, 0, 0)))
    tracer, options = gpurt.Tracer(scene, "cpu"), {"size": (96, 72)}
    noisy, clean = (tracer.render(spp=2, denoise=denoise, **options)["alpha"] for denoise in (False, True))
    exact = tracer.render(spp=256, **options)["alpha"]
    shadow = (exact > 0.05) & (tracer.render(spp=1, passes=["object_id"], **options)["object_id"] == 0)
    assert not clean[:, :20].any() and np.abs(clean - exact)[shadow].mean() < 0.8 * np.abs(noisy - exact)[shadow].mean()


def test_the_ground_of_a_transparent_picture_catches_shadows(tmp_path):
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 0 1\nv 0 1 0\nf 1 2 3\nf 1 4 2\nf 2 4 3\nf 3 4 1\n")
    flags = ["--ground", "--transparent", "--size", "48", "--spp", "8", "--backend", "cpu", "--up", "y"]
    assert main(["render", str(tmp_path / "a.obj"), *flags, "-o", str(tmp_path / "a.png")]) == 0
    alpha = np.asarray(Image.open(tmp_path / "a.png"))[..., 3]
    assert not alpha[0].any() and 0.05 < (alpha == 255).mean() < 0.5 and ((alpha > 40) & (alpha < 220)).mean() > 0.03

"""Denoising."""

import sys

import needs
import numpy as np
import pytest
from long_renders import SIZE, cornell, relative_mse

import gpurt
from gpurt.cli import main


@pytest.fixture
def denoiser():
    return needs.package("pyoidn")


def test_sixteen_samples_denoised_beat_sixty_four(denoiser):
    """The reference has another seed, so its own noise adds the same to both errors."""
    tracer = cornell()
    reference = tracer.render(size=(512, 512), spp=64, seed=1).color
    denoised = tracer.render(size=(512, 512), spp=16, denoise=True).color
    assert relative_mse(denoised, reference) < relative_mse(tracer.render(size=(512, 512), spp=64).color, reference)
    assert denoised.mean() == pytest.approx(reference.mean(), rel=0.02)


def test_the_guides_are_the_mean_albedo_and_normal(backend, denoiser, monkeypatch):
    scene, given = gpurt.Scene(gpurt.Camera.look_at((0, 0, 1), (0, 0, 0), fov_y=10)), []
    scene.add(gpurt.Rectangle(), gpurt.Diffuse((0.2, 0.4, 0.6)), gpurt.rotate((0, 1, 0), 30))
    scene.add(gpurt.SkyLight())
    real = denoiser.denoise
    monkeypatch.setattr(
        denoiser, "denoise", lambda *images, **options: given.extend(images) or real(*images, **options)
    )
    frame = gpurt.render(scene, backend=backend, size=SIZE, spp=4, denoise=True)
    assert np.allclose(given[1], (0.2, 0.4, 0.6), atol=1e-5) and np.allclose(given[2], (0.5, 0, 0.75**0.5), atol=1e-5)
    np.testing.assert_allclose(frame.color.mean(axis=(0, 1)), (0.2, 0.4, 0.6), rtol=0.05)


def test_a_checkpoint_is_denoised_afterwards_and_keeps_its_noise(denoiser, tmp_path):
    options = {"size": SIZE, "spp": 4, "checkpoint": tmp_path / "kept"}
    noisy = cornell().render(**options)
    denoised = cornell().render(denoise=True, **options)
    np.testing.assert_allclose(denoised.color, cornell().render(size=SIZE, spp=4, denoise=True).color, atol=1e-4)
    assert not np.allclose(denoised.color, noisy.color, atol=0.01)
    assert np.array_equal(cornell().render(**options).color, noisy.color)


def test_a_single_pixel(denoiser):
    assert np.isfinite(cornell().render(size=(1, 1), spp=1, denoise=True).color).all()


def test_without_the_extra_it_says_so_before_reading_the_scene(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyoidn", None)
    assert main(["render", "absent.obj", "--denoise"]) == 2
    assert 'pip install "gpurt[denoise]"' in capsys.readouterr().err

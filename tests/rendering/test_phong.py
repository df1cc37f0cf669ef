"""The Phong material against its formulas."""

import numpy as np
import pytest
from classical import FLOOR, seen, toward

import gpurt
from gpurt import Phong


def floor_radiance(backend, material, eye, light, spp, integrator="path"):
    return seen(backend, (FLOOR, material), light, eye=eye, spp=spp, integrator=integrator)


def highlight(material, eye, incoming):
    """A white highlight's BRDF times the cosine."""
    n, halfway = material.shininess, (eye + incoming) / np.linalg.norm(eye + incoming, axis=-1, keepdims=True)
    if material.highlight == "blinn":
        lobe, norm = halfway[..., 2] ** n, (n + 2) * (n + 4) / (8 * np.pi * (2 ** (-n / 2) + n))
    else:
        cosine = incoming @ (eye * [-1, -1, 1])
        lobe, norm = (cosine > 0) * np.abs(cosine) ** n, (n + 2) / (2 * np.pi)
    return lobe * norm * incoming[..., 2] if material.normalized else lobe / np.pi


def highlight_albedo(material, eye):
    tilt, turn = np.meshgrid((np.arange(400) + 0.5) * 90 / 400, (np.arange(800) + 0.5) * 360 / 800)
    incoming = np.moveaxis(toward(tilt, turn), 0, -1)
    return np.mean(highlight(material, eye, incoming) * np.sin(np.radians(tilt))) * np.pi**2


@pytest.mark.parametrize("integrator", ["path", "whitted"])
@pytest.mark.parametrize("kind", ["phong", "blinn"])
@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize(("shininess", "aside"), [(12, 20), (1e6, 0.1)])
def test_a_lit_point_follows_the_formula(backend, integrator, kind, normalized, shininess, aside):
    material = Phong((0.5, 0.3, 0.1), (0.2, 0.3, 0.4), shininess, kind, normalized)
    eye, incoming = toward(40), toward(40, 180 + aside)
    expected = 2 * (material.color / np.pi * incoming[2] + material.specular_color * highlight(material, eye, incoming))
    found = floor_radiance(backend, material, eye, gpurt.DirectionalLight(-incoming, 2), 4, integrator=integrator)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("kind", ["phong", "blinn"])
@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("angle", [0, 65])
def test_sampling_gives_the_albedo(backend, kind, normalized, angle):
    material = Phong(0.1, 0.5, 9, kind, normalized, reflection=(0.3, 0.2, 0.1))
    expected = 0.1 + 0.5 * highlight_albedo(material, toward(angle)) + material.reflection
    np.testing.assert_allclose(
        floor_radiance(backend, material, toward(angle), gpurt.SkyLight(1), 2**16), expected, rtol=0.01
    )


@pytest.mark.parametrize("kind", ["phong", "blinn"])
@pytest.mark.parametrize("shininess", [0, 1, 5, 80])
def test_a_normalized_highlight_keeps_all_the_light_head_on_and_never_more(kind, shininess):
    albedos = [highlight_albedo(Phong(0, 1, shininess, kind), toward(angle)) for angle in (0, 30, 60, 88)]
    assert albedos[0] == pytest.approx(1, abs=1e-3)
    assert max(albedos) < 1.001


def test_shares_above_one_are_scaled_down(backend):
    material = Phong((1, 0.5, 0), 1, 20, reflection=1, transmission=1, ior=1)
    found = floor_radiance(backend, material, toward(0), gpurt.SkyLight(1), 2**16)
    np.testing.assert_allclose(found, np.array([4, 3.5, 3]) / 4, rtol=0.01)


def test_a_clear_ball_vanishes_in_a_furnace(backend):
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 4), (0, 0, 0), fov_y=25))
    scene.add(gpurt.Sphere(), Phong(0, reflection=0.2, transmission=0.8), gpurt.scale((1, 1, 0.6)))
    scene.add(gpurt.SkyLight(1))
    frame = gpurt.Tracer(scene, backend).render(size=(8, 8), spp=16, max_bounces=200, roulette_after=200)
    np.testing.assert_allclose(frame.color, 1, rtol=1e-3)


@pytest.mark.parametrize(("ior", "squeeze"), [(1.0, 1.0), (1.5, 2.25)])
def test_rough_shares_lose_only_what_the_facets_hide(backend, ior, squeeze):
    """Head on, a GGX facet tilted by theta mirrors at 2 theta, and Smith's G1 of that ray gets out."""
    alpha, u = 0.09, (np.arange(100_000) + 0.5) / 100_000
    tilt = np.arctan(alpha * np.sqrt(u / (1 - u)))

    def kept(angle):
        return np.mean((angle < np.pi / 2) * 2 / (1 + np.sqrt(1 + (alpha * np.tan(angle)) ** 2)))

    through = kept(2 * tilt) if ior == 1 else kept(tilt - np.arcsin(np.sin(tilt) / ior))
    material = Phong(0, reflection=(0.9, 0, 0.4), transmission=(0, 0.9, 0.4), ior=ior, roughness=0.3)
    expected = material.reflection * kept(2 * tilt) + material.transmission * through / squeeze
    np.testing.assert_allclose(
        floor_radiance(backend, material, toward(0), gpurt.SkyLight(1), 2**16), expected, rtol=0.01
    )

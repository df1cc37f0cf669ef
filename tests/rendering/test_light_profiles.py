"""Photometric profiles on point and spot lights, against the inverse square law."""

import numpy as np
import pytest
from reference import unit

import gpurt
from gpurt import PointLight, SpotLight

AROUND, AWAY = np.radians(np.linspace(0, 360, 181))[:, None], np.radians(np.linspace(0, 180, 181))
PROFILE = 40 + 20 * np.sin(AWAY) * np.cos(AROUND) + 10 * np.sin(AWAY) * np.sin(AROUND) + 5 * np.cos(AWAY)
"""40, plus 20, 10 and 5 times a direction's parts along the 0 degree plane, the 90 degree plane and the axis."""
X, Y, Z = np.eye(3)
CAMERA = gpurt.Camera.look_at((0, 9, 0), (0, 0, 0), up=(0, 0, -1), projection="orthographic", extent=0.02)


def floor_light(backend, lights, point, *, spp=2, **options):
    """The irradiance at a point of the plane y = 0."""
    scene = gpurt.Scene()
    scene.add(gpurt.Rectangle(np.add(point, (-1, 0, 1)), (2, 0, 0), (0, 0, -2)), gpurt.Diffuse(1.0))
    for light, matrix in lights:
        scene.add(light, transform=matrix)
    camera = gpurt.Camera.look_at(np.add(point, Y), point, up=Z, projection="orthographic", extent=1e-4)
    frame = gpurt.render(scene, backend=backend, camera=camera, size=(1, 1), spp=spp, max_bounces=1, **options)
    return np.pi * frame.color[0, 0, 0]


def expected(position, point, front, side, axis):
    offset = np.subtract(point, position, dtype=float)
    way = unit(offset)
    return (40 + way @ (20 * front + 10 * side + 5 * axis)) * -way[1] / (offset @ offset)


ORIENTATIONS = {
    "down": ({}, None, (X, -Z, -Y)),
    "up": ({"direction": Y}, None, (X, Z, Y)),
    "level": ({"direction": -Z}, None, (Y, -X, -Z)),
    "with a front": ({"front": (0, 5, 1)}, None, (Z, X, -Y)),
    "turned": ({}, gpurt.rotate(Y, 90), (-Z, -X, -Y)),
    "mirrored and stretched": ({}, gpurt.scale((3, 1, -0.5)), (X, Z, -Y)),
}


@pytest.mark.parametrize("name", ORIENTATIONS)
def test_a_profile_is_turned_with_its_light(any_backend, name):
    fields, matrix, axes = ORIENTATIONS[name]
    for point in [(1.5, 0, 0.7), (-0.4, 0, -3), (0, 0, 0)]:
        found = floor_light(any_backend, [(PointLight(2 * Y, 0.5, PROFILE, **fields), matrix)], point)
        assert found == pytest.approx(0.5 * expected(2 * Y, point, *axes), rel=3e-4)


@pytest.mark.parametrize("integrator", ["path", "whitted", "raycast"])
def test_a_spots_cone_multiplies_its_profile(backend, integrator):
    """The integrators need not agree on the light of a plain spot, so each is compared with its own."""
    spots = [SpotLight(2 * Y, angle=50, inner_angle=10, profile=profile) for profile in (PROFILE, None)]
    shaped, plain = (floor_light(backend, [(spot, None)], (1, 0, -1), integrator=integrator) for spot in spots)
    assert shaped / plain == pytest.approx(40 + 40 / 6**0.5, rel=3e-4)


def test_the_light_tree_misses_no_profile(backend):
    """Some light the point only from behind their axes, and one with a narrow beam points away."""
    rng, backward = np.random.default_rng(0), np.array([0, 0, 0, 30, 30, 30, 30])
    places = rng.uniform((-3, 1, -3), (3, 3, 3), (6, 3))
    lights = [PointLight(place, profile=PROFILE) for place in places]
    lights += [PointLight(2 * Y + X, profile=backward, direction=Y), PointLight(Y, profile=[9, 0, 0, 0], direction=Y)]
    total = sum(expected(place, 0, X, -Z, -Y) for place in places) + 30 * 2 / 5**1.5
    found = floor_light(backend, [(light, None) for light in lights], (0, 0, 0), spp=8192)
    assert found == pytest.approx(total, rel=5e-3)


def test_update_takes_a_new_profile():
    scene = gpurt.Scene(CAMERA)
    scene.add(gpurt.Rectangle((-1, 0, 1), (2, 0, 0), (0, 0, -2)), gpurt.Diffuse(1.0))
    light, tracer = scene.add(PointLight(Y, np.pi)).content, gpurt.Tracer(scene, "numpy")
    for profile, value in [([3, 3], 3), ([0, 0], 0), (None, 1)]:
        light.profile = profile
        tracer.update()
        if value:
            assert tracer.render(size=(1, 1), spp=1).color[0, 0, 0] == pytest.approx(value, rel=1e-3)
        else:
            assert tracer._built.tables.world["light_count"] == 0


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"profile": "lamp.ies"}, "must be an array such as gpurt.load_ies gives"),
        ({"profile": [[1], [2]]}, "with 2 or more samples"),
        ({"profile": [1, -1]}, "has -1"),
        ({"profile": np.zeros((2049, 2049), np.uint8)}, "at most 4,194,304 values"),
        ({"profile": [1e10, 0], "intensity": 1e10}, "intensity times its profile must not exceed"),
        ({"front": (0, 2, 0)}, "front lies along its direction"),
    ],
)
def test_faults_are_named(fields, message):
    for kind in (PointLight, SpotLight):
        with pytest.raises(gpurt.GpurtError, match=message):
            kind(**fields)

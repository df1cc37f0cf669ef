"""The command line's flags for the lens."""

import math
import re

import numpy as np
import pytest

import gpurt
from gpurt.backends import CpuBackend
from gpurt.cli import build_parser, main, view

QUICK = ("--size", "48x32", "--backend", "cpu", "-o", "out.npz")
EYE = ("--eye", "0,0,10")


@pytest.fixture(autouse=True)
def _scene(tmp_path, monkeypatch):
    """A ball in the middle, with its front at a depth of 9, and a small lamp at a depth of 4."""
    monkeypatch.chdir(tmp_path)
    scene, shelf = gpurt.Scene(gpurt.Camera(gpurt.translate((0, 0, 10)), fov=30)), gpurt.Group()
    scene.add(gpurt.Sphere(), gpurt.Diffuse(0))
    shelf.add(gpurt.Sphere(radius=0.05), gpurt.Emissive(), gpurt.translate((0.6, 0, 2)), "lamp")
    scene.add(shelf, transform=gpurt.translate((0, 0, 4)))
    scene.add(gpurt.PointLight(), name="bulb")
    scene.save("a.toml")


def lens(capsys, *flags, scene="a.toml"):
    assert main(["render", scene, "--spp", "1", *QUICK, *flags]) == 0
    return tuple(map(float, re.search(r"radius is (\S+), .* depth of (\S+)", capsys.readouterr().err).groups()))


@pytest.mark.parametrize(
    ("flags", "depth"),
    [
        ((), 9),
        (("--focus-distance", "7"), 7),
        (("--focus-on", "-3,1,2"), 8),
        (("--focus-on", "lam?"), 4),
        ((*EYE, "--target", "0,0,-2"), 12),
        (("--up", "z", "--eye", "0,-10,0", "--target", "0,0,0", "--focus-on", "0,-3,1"), 7),
        (("--turntable", "2"), 9),
    ],
)
def test_where_the_focus_is(flags, depth, capsys):
    assert lens(capsys, "--aperture-radius", "0.2", *flags) == pytest.approx((0.2, depth), rel=1e-3)


def test_an_f_stop_is_that_of_a_full_frame_camera(capsys):
    """A 50 mm lens sees 2 atan(12 / 50) across the shorter side, and at f/2 it is 25 mm wide."""
    fov = str(math.degrees(2 * math.atan(12 / 50)))
    assert lens(capsys, "--f-stop", "2", "--fov", fov)[0] == pytest.approx(0.0125, rel=1e-3)


def test_a_scenes_own_lens_is_kept_but_for_the_flag(capsys):
    own = gpurt.load("depth-of-field").camera
    assert lens(capsys, "--focus-distance", "3", scene="depth-of-field") == pytest.approx((own.aperture_radius, 3))
    assert lens(capsys, "--aperture-radius", "1", scene="depth-of-field")[1] == pytest.approx(own.focus_distance, 1e-3)


def test_the_viewer_starts_with_the_same_lens():
    arguments = build_parser(["view"]).parse_args(["view", "a.toml", "--aperture-radius", "0.2", "--focus-on", "lamp"])
    camera = view._staged(arguments, CpuBackend()).camera
    assert (camera.aperture_radius, camera.focus_distance) == pytest.approx((0.2, 4))


def test_the_blur_is_that_of_a_thin_lens():
    """A point at depth d becomes a disc of radius R |1/d - 1/f| at depth 1. A disc's variance is r^2 / 4."""

    def variance(*flags):
        assert main(["render", "a.toml", "--spp", "512", "--aperture-radius", "0.8", *QUICK, *flags]) == 0
        with np.load("out.npz") as arrays:
            weights = arrays["color"].sum(axis=(1, 2))
        return np.average((np.arange(32) - 15.5) ** 2, weights=weights)

    radius = 0.8 * (1 / 4 - 1 / 9) * 16 / math.tan(math.radians(15))
    assert variance() - variance("--focus-on", "lamp") == pytest.approx(radius**2 / 4, rel=0.1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--aperture-radius", "-1"), "--aperture-radius must be a number from 0"),
        (("--f-stop", "0"), "--f-stop must be"),
        (("--f-stop", "2", "--aperture-radius", "1"), "not allowed with"),
        (("--focus-distance", "3"), "add --aperture-radius R or --f-stop N"),
        (("--f-stop", "2", "--focus-on", "0,0,11"), "--focus-on: this is behind the camera"),
        (("--f-stop", "2", "--focus-on", "1,2"), "not 3 numbers"),
        (("--f-stop", "2", "--focus-on", "lmap"), "did you mean 'lamp'"),
        (("--f-stop", "2", "--focus-on", "bulb"), "has no bounds"),
    ],
)
def test_bad_flags(flags, message, capsys):
    assert main(["render", "a.toml", *QUICK, *flags]) != 0
    assert message in capsys.readouterr().err

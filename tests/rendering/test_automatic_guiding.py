"""Guiding by default: when the trial turns it on, and that a sample is still a pure function of its index."""

import copy
import json
import pickle
import time
import zipfile

import numpy as np
import pytest
from hard_light import HARD, caustic, moments

import gpurt
from gpurt.rendering import film, guiding
from gpurt.rendering.guiding import trial
from gpurt.scene.settings import revised

SIZE = (160, 104)


def is_guided(scene, backend="cpu", **options):
    tracer, options = gpurt.Tracer(scene, backend), {"size": SIZE, "spp": 9} | options
    return not np.array_equal(tracer.render(**options).color, tracer.render(guiding=False, **options).color)


def in_the_open():
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 2, 5), (0, 0.5, 0)))
    scene.add(gpurt.Rectangle((-9, 0, 9), (18, 0, 0), (0, 0, -18)))
    scene.add(gpurt.Sphere((0, 1, 0), 1), gpurt.Plastic(0.5, 0.6))
    scene.add(gpurt.SunLight((1, -2, 0), 3.0))
    scene.add(gpurt.SkyLight(0.5))
    return scene


@pytest.mark.parametrize("name", HARD)
def test_the_default_keeps_the_mean_and_cuts_the_noise_where_light_is_hard_to_find(name):
    """A quarter of these samples are unguided, so the noise falls by less than four."""
    tracer, options = gpurt.Tracer(HARD[name][0](), "cpu"), {"size": SIZE, "seeds": 2, "spp": 32}
    plain, default = moments(tracer, guiding=False, **options), moments(tracer, **options)
    assert abs(default[0] - plain[0]) < 4 * np.sqrt(default[1] + plain[1]) < 0.25 * plain[0]
    assert plain[2] > 1.4 * default[2]


def test_the_trial_declines_where_lights_are_in_plain_view():
    assert not is_guided(in_the_open()) and not is_guided(gpurt.load("cornell"))


@pytest.mark.parametrize("options", [{"spp": 8}, {"size": (127, 128)}, {"clamp": 10.0}, {"auto_guiding": False}])
def test_short_small_and_clamped_renders_make_no_trial(monkeypatch, options):
    monkeypatch.setattr(guiding, "is_worth_guiding", None)
    assert not is_guided(caustic(), **options)


def test_it_runs_on_a_gpu_too(cuda, monkeypatch):
    monkeypatch.setattr(cuda, "unguided_samples", 1)
    assert is_guided(caustic(), cuda, spp=2)


def test_the_indirect_share_in_a_glowing_ball_is_its_albedo():
    """Its radiance is 1 / (1 - a), of which 1 + a has bounced at most once. That leaves a share of a^2."""
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 0), (0, 0, 1)))
    scene.add(gpurt.Sphere(radius=2), gpurt.Diffuse(0.6, emission=1.0, emit_both_sides=True))
    tables = gpurt.Tracer(scene, "cpu")._built.tables
    job = film.Film(tables, scene.camera, gpurt.Settings(size=(400, 400), max_bounces=50), 0, False)._job
    assert trial.indirect_light(tables, job, lambda: None).share == pytest.approx(0.36 / 1.25, rel=0.05)


def test_a_picture_does_not_depend_on_threads_iterations_or_a_pause(tmp_path):
    scene, options = caustic(), {"backend": "cpu", "size": SIZE}
    whole = gpurt.render(scene, spp=13, threads=1, **options).color
    assert is_guided(scene)
    assert np.array_equal(whole, gpurt.render(scene, spp=13, threads=3, callback=lambda _: None, **options).color)
    for spp in (5, 10, 13):
        resumed = gpurt.render(scene, spp=spp, checkpoint=tmp_path / "kept", **options)
    np.testing.assert_allclose(resumed.color, whole, 1e-5)


def test_a_checkpoint_from_before_automatic_guiding_goes_on_without_it(tmp_path):
    scene, options = caustic(), {"backend": "cpu", "size": SIZE, "checkpoint": tmp_path / "kept"}
    gpurt.render(scene, spp=4, **options)
    with zipfile.ZipFile(tmp_path / "kept") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["header.json"])
    del header["identity"]["auto_guiding"]
    with zipfile.ZipFile(tmp_path / "kept", "w") as archive:
        for name, content in (members | {"header.json": json.dumps(header)}).items():
            archive.writestr(name, content)
    plain = gpurt.render(scene, backend="cpu", size=SIZE, spp=12, guiding=False)
    gpurt.render(scene, spp=10, **options)
    np.testing.assert_allclose(gpurt.render(scene, spp=12, **options).color, plain.color, 1e-5)
    assert scene.settings.auto_guiding


def test_compiling_partway_through_does_not_use_up_a_time_limit(monkeypatch):
    real, prepare, skipped = time.perf_counter, guiding.prepare_learning, [0.0]

    def slowly(*arguments):
        skipped[0] += 1e5
        prepare(*arguments)

    monkeypatch.setattr(time, "perf_counter", lambda: real() + skipped[0])
    monkeypatch.setattr(guiding, "prepare_learning", slowly)
    frame = gpurt.render(caustic(), backend="cpu", size=SIZE, spp=12, time_limit=1e4)
    assert skipped[0] and frame.stats.stopped_by == "spp" and frame.stats.seconds < 1e4


@pytest.mark.parametrize("value", [False, True])
def test_giving_guiding_turns_the_trial_off(tmp_path, value):
    assigned, path = gpurt.Settings(), tmp_path / "scene.toml"
    assert assigned.auto_guiding and not assigned.guiding
    assert copy.deepcopy(assigned).auto_guiding and pickle.loads(pickle.dumps(revised(assigned, spp=3))).auto_guiding
    path.write_text(f"version = 1\n[settings]\nguiding = {str(value).lower()}\n")
    given = [gpurt.Settings(guiding=value), revised(assigned, guiding=value), gpurt.load(path).settings]
    assigned.guiding = value
    scene = gpurt.Scene()
    scene.settings = assigned
    scene.save(path)
    for settings in (*given, assigned, revised(assigned, spp=3), gpurt.load(path).settings):
        assert (settings.guiding, settings.auto_guiding) == (value, False)

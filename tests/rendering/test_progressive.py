"""Callbacks, limits on time and noise, adaptive sampling, and several frames."""

import itertools
import threading
import types

import numpy as np
import pytest
from long_renders import SIZE, assert_same, cornell, relative_mse

import gpurt
from gpurt.rendering import film, noise, progressive
from gpurt.rendering.guiding import learning
from gpurt.rendering.sums import Sums


def test_each_callback_frame_is_the_render_of_that_many_samples(backend):
    tracer, seen = cornell(backend), []
    last = tracer.render(size=SIZE, spp=11, passes=["albedo"], callback=seen.append)
    counts = [frame.settings.spp for frame in seen]
    assert counts[:2] == [1, 2] and counts[-1] == 11 and counts == sorted(set(counts))
    assert {frame.stats.stopped_by for frame in seen} == {"running"} and last.stats.stopped_by == "spp"
    for frame in (*seen, last):
        plain = tracer.render(size=SIZE, spp=frame.settings.spp, passes=["albedo"])
        assert np.array_equal(frame.color, plain.color) and np.array_equal(frame["albedo"], plain["albedo"])


def test_a_callback_stops_the_render_with_true_and_with_nothing_else(any_backend):
    tracer = cornell(any_backend)
    frame = tracer.render(size=(3, 2), spp=9, callback=lambda frame: np.int32(frame.settings.spp) == 2)
    assert (frame.stats.stopped_by, frame.stats.samples) == ("callback", 12)
    assert tracer.render(size=(3, 2), spp=3, callback=lambda frame: frame.color).stats.samples == 18


def test_stopping_within_a_pass_leaves_each_pixel_the_mean_of_its_first_samples():
    tracer, stop = cornell(threads=1), threading.Event()
    frame = tracer.render(size=SIZE, spp=8, stop=stop, progress=lambda share: share > 0.2 and stop.set())
    assert frame.stats.stopped_by == "stop" and 480 < frame.stats.samples < 8 * 480
    plain = [tracer.render(size=SIZE, spp=count).color for count in range(1, 9)]
    assert np.any([(frame.color == color).all(axis=-1) for color in plain], axis=0).all()


@pytest.fixture
def sample_clock(monkeypatch):
    """A clock on which each sample a pixel takes 1/128 s."""
    now, add_samples = [0.0], film.Film.add_samples

    def timed(self, first, stop, progress=None, chosen=None):
        def tick(share):
            now[0] = began + share * (stop - first) / 128
            progress(share)

        began = now[0]
        add_samples(self, first, stop, tick, chosen)

    monkeypatch.setattr(film.Film, "add_samples", timed)
    for module in (film, progressive):
        monkeypatch.setattr(module, "time", types.SimpleNamespace(perf_counter=lambda: now[0]))
    return now


@pytest.mark.parametrize(("limit", "spp", "expected"), [(2.504, None, 320), (2.504, 100, 100), (1e-6, None, 1)])
def test_a_time_limit_is_filled_with_whole_passes(sample_clock, limit, spp, expected):
    tracer, shares = cornell(), []
    frame = tracer.render(size=(8, 4), time_limit=limit, spp=spp, progress=shares.append)
    assert frame.stats.stopped_by == ("spp" if spp else "time_limit")
    assert_same(frame, tracer.render(size=(8, 4), spp=expected))
    assert shares == sorted(shares) and shares[-1] == 1.0


@pytest.mark.parametrize(("limit", "expected"), [(2.504, 192), (0.5, 1)])
def test_learning_to_guide_comes_out_of_the_time_limit(sample_clock, monkeypatch, limit, expected):
    def slowly(*arguments, learn=learning._learn):
        sample_clock[0] += 1.0
        return learn(*arguments)

    monkeypatch.setattr(learning, "_learn", slowly)
    frame = cornell().render(size=(8, 4), time_limit=limit, guiding=True)
    assert (frame.settings.spp, frame.stats.seconds) == (expected, 1.0 + expected / 128)


def normal_sums(deviations, count):
    samples = np.random.default_rng(1).normal(0.3, deviations[..., None], (count, *deviations.shape, 3))
    empty = Sums.zeros(deviations.shape[::-1], True)
    return empty._replace(color=samples.sum(0), squares=(samples**2).sum(0), samples=empty.samples + count)


def test_the_noise_level_of_known_samples():
    expected = 0.05 / np.sqrt(64 * (0.3**2 + 0.01))
    assert noise.noise_level(normal_sums(np.full((40, 40), 0.05), 64)) == pytest.approx(expected, rel=0.01)


def test_samples_are_allotted_in_proportion_to_deviation_and_reach_the_level():
    deviations = np.repeat([[0.01, 0.04]], 100, axis=1).repeat(20, axis=0)
    needed = noise.samples_needed(normal_sums(deviations, 64), 0.001)
    assert needed[:, 105:].mean() / needed[:, :95].mean() == pytest.approx(4.0, rel=0.02)
    assert np.sqrt(np.mean(deviations**2 / 0.1 / needed)) == pytest.approx(0.001, rel=0.02)


def test_reviews_come_four_times_a_doubling():
    counts = itertools.accumulate(range(10), lambda count, _: noise.next_review(count), initial=np.int32(0))
    assert list(counts) == [0, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80]


@pytest.fixture(scope="module")
def distant():
    """The box with black around it, and its picture with little noise."""
    view = {"camera": gpurt.Camera.look_at((0, 1, 7), (0, 1, 0), fov_y=38), "size": (64, 64)}
    return view, cornell().render(spp=2048, seed=99, **view).color


def test_a_noise_level_is_truly_met_and_not_long_before_the_end(distant):
    view, reference = distant
    frame = cornell().render(noise=0.03, **view)
    assert frame.stats.stopped_by == "noise" and frame.stats.noise <= 0.03
    assert 0.015 < relative_mse(frame.color, reference) ** 0.5 < 0.03
    assert_same(frame, cornell().render(spp=frame.settings.spp, **view))
    capped = cornell().render(noise=0.03, spp=21, **view)
    assert (capped.stats.stopped_by, capped.settings.spp) == ("spp", 21)


def test_adaptive_sampling_meets_the_level_with_half_the_samples_and_little_bias(distant):
    view, reference = distant
    uniform, adaptive = (cornell().render(noise=0.03, adaptive=flag, **view) for flag in (False, True))
    assert adaptive.stats.samples < uniform.stats.samples / 2
    assert relative_mse(adaptive.color, reference) ** 0.5 < 0.03
    unlit = reference.max(axis=-1) < 1.0
    assert adaptive.color[unlit].mean() == pytest.approx(reference[unlit].mean(), rel=0.01)


def test_an_adaptive_pixel_holds_its_first_samples(backend):
    tracer = cornell(backend)
    view = {"camera": gpurt.Camera.look_at((0, 1, 7), (0, 1, 0), fov_y=38), "size": (21, 13)}
    frame = tracer.render(adaptive=True, spp=24, **view)
    matches = np.array([(frame.color == tracer.render(spp=n, **view).color).all(axis=-1) for n in (16, 20, 24)])
    assert matches.any(axis=0).all() and 16 * 273 < frame.stats.samples < 24 * 273


def test_frames_come_in_order_until_stopped():
    tracer, stop, shares = cornell(), threading.Event(), []
    cameras = [gpurt.Camera.look_at((x, 1, 4), (0, 1, 0)) for x in (-1, 0, 1)]
    frames = list(tracer.render_frames(cameras, seed=3, size=SIZE, spp=2, progress=shares.append))
    for camera, frame in zip(cameras, frames, strict=True):
        assert_same(frame, tracer.render(camera, SIZE, 2, seed=3))
    assert shares == sorted(shares) and shares[-1] == 1.0
    cameras[1].size = (5, 4)
    assert [frame.size for frame in tracer.render_frames(cameras[1:2], spp=1)] == [(5, 4)]
    assert len([stop.set() for _ in tracer.render_frames(cameras, size=SIZE, spp=2, stop=stop)]) == 1
    with pytest.raises(gpurt.GpurtError, match="one frame"):
        tracer.render_frames(cameras, checkpoint="frames")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limit": 0}, "time_limit must be"),
        ({"time_limit": float("nan")}, "time_limit must be"),
        ({"noise": 5}, "noise must be"),
        ({"adaptive": "yes"}, "adaptive must be"),
        ({"callback": 3}, "callback must be a function"),
        ({"stop": True}, "threading.Event"),
        ({"checkpoint": 3}, "checkpoint must be a path"),
        ({"timelimit": 3}, "did you mean 'time_limit'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        cornell().render(**options)

"""How the cuda backend cuts work into launches, against a modelled clock."""

import math

import needs
import numpy as np
import pytest
from gpu import stand_in

from gpurt.backends.base import new_table
from gpurt.backends.pacing import LAUNCH_SECONDS
from gpurt.kernels.entries import INTEGRATORS

RESIDENT = 40 * 1024  # A Tesla T4's.
OVERHEAD = 2e-5
PATH = INTEGRATORS["path"]


class Clock:
    """A GPU runs a wave of threads side by side, so a launch takes as long as its waves, however empty they are."""

    def __init__(self, pixels, seconds_a_sample):
        needs.ptx_runner()
        self.backend = stand_in.runner_backend()
        self.backend.resident_threads, self.backend._run = RESIDENT, self.run
        self.seconds_a_sample, self.launches, self.samples = seconds_a_sample, [], np.zeros(pixels, int)

    def run(self, kernel, variant, job, start, threads):
        first, stop = job["first_sample"].item(), job["stop_sample"].item()
        assert (self.samples[start : start + threads] == first).all(), "a pixel takes each sample once, in order"
        self.samples[start : start + threads] = stop
        seconds = OVERHEAD + math.ceil(threads / RESIDENT) * (stop - first) * self.seconds_a_sample(start)
        self.launches.append((threads, seconds))
        return seconds

    def render(self, spp):
        done = []
        self.backend.add_samples(PATH, "mesh", new_table(PATH.job, 1), len(self.samples), range(spp), done.append)
        assert (self.samples == spp).all() and sum(done) == spp * len(self.samples)
        return np.transpose(self.launches)


@pytest.mark.parametrize("cost", [1e-5, 1e-3, 1e-2, 0.06, 0.5])
def test_launches_fill_the_device_and_stay_short_at_any_cost(cost):
    pixels, spp = 1920 * 1080, 40
    threads, seconds = Clock(pixels, lambda _: cost).render(spp)
    assert threads.min() >= RESIDENT
    assert seconds.max() <= 2 * max(LAUNCH_SECONDS, cost) + OVERHEAD  # The last part of an image may be two waves.
    assert seconds.sum() <= 1.1 * math.ceil(pixels / RESIDENT) * spp * cost


def test_an_image_smaller_than_the_device_is_never_split():
    threads, seconds = Clock(128 * 128, lambda _: 0.01).render(64)
    assert set(threads) == {128 * 128} and seconds.max() <= LAUNCH_SECONDS + OVERHEAD


def test_a_costly_half_of_an_image_stays_clear_of_the_watchdog():
    pixels = 1920 * 1080
    threads, seconds = Clock(pixels, lambda start: 1e-3 if start < pixels / 2 else 2e-2).render(32)
    assert threads.min() >= RESIDENT and seconds.max() < 2.0 and np.median(seconds) <= LAUNCH_SECONDS


def test_queries_fill_the_device_too():
    clock, job = Clock(10**6, lambda _: 0.2), new_table(PATH.job, 1)
    job["stop_sample"] = 1
    clock.backend.launch(PATH, "mesh", job, 10**6)
    assert min(threads for threads, _ in clock.launches) == RESIDENT and clock.samples.all()

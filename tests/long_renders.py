"""What the tests of long renders share."""

import signal
import subprocess
import sys
import time

import numpy as np

import gpurt

SIZE = (24, 20)
PATIENCE = 180.0
"""Only so that a broken test ends."""


def cornell(backend="cpu", **options):
    return gpurt.Tracer(gpurt.load("cornell"), backend, **options)


def assert_same(frame, expected):
    """To the rounding of float32 sums."""
    assert frame.stats.samples == expected.stats.samples
    assert frame.stats.rays == expected.stats.rays
    np.testing.assert_allclose(frame.color, expected.color, rtol=1e-6, atol=1e-9)


def relative_mse(picture, reference):
    return float(np.mean((picture - reference) ** 2 / (reference.astype(np.float64) ** 2 + 0.01)))


def start(*words, prepare=None, **options):
    """The command line as a process, which heeds Ctrl-C even if the tests run in the background."""

    def before():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if prepare:
            prepare()

    command = [sys.executable, "-m", "gpurt", *map(str, words)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=before, **options)


def finish(process):
    """The exit status, and what it said."""
    try:
        said = process.communicate(timeout=PATIENCE)[1]
    finally:
        process.kill()
    assert "Traceback" not in said, said
    return process.returncode, said


def wait_until(condition, step=0.005):
    end = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(step)
    return found

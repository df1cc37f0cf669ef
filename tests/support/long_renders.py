"""What the tests of long renders share."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import gpurt

SIZE = (24, 20)
PATIENCE = 180.0
"""Only so that a broken test ends."""
ON_WINDOWS = sys.platform == "win32"
KILLED = 1 if ON_WINDOWS else -signal.SIGKILL
"""The exit status after `Popen.kill`."""
SIGNALS = [signal.SIGINT, signal.SIGBREAK if ON_WINDOWS else signal.SIGTERM]
"""Those that ask a process to stop."""
RAISING_SIGNALS = """
import os, runpy, signal, sys, threading, time

def watch(folder):
    while not (names := os.listdir(folder)):
        time.sleep(0.01)
    signal.raise_signal(int(names[0]))

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=watch, args=[sys.argv.pop(1)], daemon=True).start()
runpy.run_module("gpurt", run_name="__main__")
"""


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

    options |= {"stderr": subprocess.PIPE, "encoding": "utf-8", "env": os.environ | {"PYTHONIOENCODING": "utf-8"}}
    if not ON_WINDOWS:
        return subprocess.Popen([sys.executable, "-m", "gpurt", *map(str, words)], preexec_fn=before, **options)
    mailbox = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    process = subprocess.Popen([sys.executable, "-c", RAISING_SIGNALS, mailbox.name, *map(str, words)], **options)
    process.mailbox = mailbox
    return process


def send(process, number, to_group=False):
    """Windows would send Ctrl-C to all that share the console, pytest too. So there the process raises the signal."""
    if ON_WINDOWS:
        Path(process.mailbox.name, str(int(number))).touch()
    elif to_group:
        os.killpg(process.pid, number)
    else:
        process.send_signal(number)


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

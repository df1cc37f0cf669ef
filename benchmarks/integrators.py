"""The Whitted integrator on one CPU thread: against Mitsuba's direct light, and on the NFF databases.

GPURT_CORPUS names the folder of public test files. Times are CPU time, the least of three runs.
"""

import os
import time
from functools import partial
from pathlib import Path

import drjit
import mitsuba
import numpy as np

import gpurt

CORPUS = Path(os.environ["GPURT_CORPUS"])
SIDE, SPP = 256, 4


def timed(work):
    """The least time, and the result. The first run may compile."""
    times = []
    for _ in range(3):
        began, result = time.process_time(), work()
        times.append(time.process_time() - began)
    return min(times), result


def against_mitsuba():
    """With one shadow ray a sample and only matte surfaces, the two do the same work."""
    mitsuba.set_variant("scalar_rgb")
    drjit.set_thread_count(1)
    path = CORPUS / "mitsuba" / "cornell-box" / "scene.xml"
    scene = mitsuba.load_file(str(path), resx=SIDE, resy=SIDE)
    direct = mitsuba.load_dict({"type": "direct", "emitter_samples": 1, "bsdf_samples": 0})
    theirs, image = timed(partial(mitsuba.render, scene, integrator=direct, spp=SPP))
    tracer = gpurt.Tracer(gpurt.load(path), "cpu", threads=1)
    ours, frame = timed(partial(tracer.render, size=(SIDE, SIDE), spp=SPP, integrator="whitted"))
    brightness = frame.color.mean() / np.mean(np.array(image))
    print(f"Cornell box: {theirs / ours:.2f} times the speed of Mitsuba's scalar direct, {brightness:.3f} as bright")


def databases():
    print("scene    read (s)  render (s)  Mrays/s")
    for path in sorted((CORPUS / "nff").glob("*.nff")):
        reading, scene = timed(partial(gpurt.load, path))
        rendering, frame = timed(partial(gpurt.Tracer(scene, "cpu", threads=1).render, size=(513, 513)))
        print(f"{path.stem:8} {reading:8.2f} {rendering:11.2f} {frame.stats.total_rays / rendering / 1e6:8.1f}")


if __name__ == "__main__":
    against_mitsuba()
    databases()

"""What automatic guiding gains and costs: the default's speed to equal error, over that of `guiding=False`.

Where the trial declines, the two pictures are equal, and the loss is the trial's time, which short renders show best.
Elsewhere the error is the relative variance between pairs of seeds.
The trial's thresholds were chosen on the scenes before `HELD_OUT`.
"""

import argparse
import statistics
import warnings
from functools import partial

import numpy as np
import suite
from common import CLOCK, corpus, race, table

import gpurt
from gpurt.rendering.guiding import trial

BUNDLED = ("csg", "depth-of-field", "forest", "materials", "shapes", "showcase", "soft-shadows")
FILES = ("models/CornellBox/CornellBox-Mirror.obj", "models/CornellBox/CornellBox-Water.obj")
HELD_OUT = (
    "helmet",
    "bunnies",
    "pbrt/v4/killeroos/killeroo-simple.pbrt",
    "mitsuba/cbox/cbox.xml",
    "models/spot/spot_triangulated.obj",
    "meshes/staircase.ply",
)


def scene_of(name):
    if name in suite.SCENES:
        return suite.scene(name), suite.SCENES[name][1]
    return gpurt.load(name if name in BUNDLED else corpus() / name), (288, 216)


def compare(name, arguments):
    scene, size = scene_of(name)
    tracer, options = gpurt.Tracer(scene, "cpu", build_quality="thorough"), {"size": size, "integrator": "path"}

    def render(guiding, spp, seed=0):
        trial._latest.clear()  # Otherwise only the first render would pay for the trial.
        return tracer.render(spp=spp, seed=seed, guiding=guiding, **options).color

    short = {guiding: partial(render, guiding, 9) for guiding in (None, False)}
    if np.array_equal(*(run() for run in short.values())):
        times, _ = race(short, 5)
        slower = 1.0 + (times[None] - times[False]) / (times[False] * arguments.spp / 9)
        return name.split("/")[-1], "no", slower, 1.0 / slower
    pictures, times = {None: [], False: []}, {None: [], False: []}
    for seed in range(2 * arguments.pairs):
        for guiding in pictures:
            start = CLOCK()
            pictures[guiding].append(render(guiding, arguments.spp, seed))
            times[guiding].append(CLOCK() - start)
    reference = np.mean(pictures[None] + pictures[False], axis=0, dtype=float)
    default, plain = (np.mean(np.subtract(p[::2], p[1::2]) ** 2 / (reference**2 + 0.01)) for p in pictures.values())
    slower = min(times[None]) / min(times[False])
    return name.split("/")[-1], "yes", slower, float(plain / default / slower)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=list(dict.fromkeys([*suite.SCENES, *BUNDLED, *FILES, *HELD_OUT])))
    parser.add_argument("--spp", type=int, default=64)
    parser.add_argument("--pairs", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gpurt.SceneWarning)
    rows = [compare(name, arguments) for name in arguments.scenes]
    mean = statistics.geometric_mean(row[-1] for row in rows)
    table(("scene", "guided", "time over unguided", "x as fast"), [*rows, ("geometric mean", "", "", mean)])


if __name__ == "__main__":
    main()

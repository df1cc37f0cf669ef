"""What automatic guiding gains and costs: the default's speed to equal error, over that of `guiding=False`.

Where the trial declines, the two pictures are equal, and the ratio is that of their times. Elsewhere the error is the
relative variance between pairs of seeds. The trial's thresholds were chosen on the scenes before `HELD_OUT`.
"""

import argparse
import statistics
import warnings

import numpy as np
import suite
from common import CLOCK, corpus, table

import gpurt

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
    tracer.render(spp=9, **options)
    pictures, times = {None: [], False: []}, {None: [], False: []}
    for seed in range(2 * arguments.pairs):
        for guiding in pictures:
            start = CLOCK()
            pictures[guiding].append(tracer.render(spp=arguments.spp, seed=seed, guiding=guiding, **options).color)
            times[guiding].append(CLOCK() - start)
    reference = np.mean(pictures[None] + pictures[False], axis=0, dtype=float)
    default, plain = (np.mean(np.subtract(p[::2], p[1::2]) ** 2 / (reference**2 + 0.01)) for p in pictures.values())
    slower, is_guided = min(times[None]) / min(times[False]), not np.array_equal(*(p[0] for p in pictures.values()))
    return name.split("/")[-1], "yes" if is_guided else "no", slower, float(plain / default / slower)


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

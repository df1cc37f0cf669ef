"""Time to equal error beside Mitsuba 3's llvm_ad_rgb, with whichever of its samplers does best on each scene.

The error is the relative MSE, mean((image - reference)^2 / (reference^2 + 0.01)), averaged over seeds. The reference is
a long gpurt render with another seed, whose own variance is measured from its halves and taken off. Error is taken to
fall as 1 / time, so the ratio is that of error x time; each renderer runs at 64 samples, or as near as its sampler can.
"""

import argparse
import statistics

import numpy as np
import suite
from common import CLOCK, table

from gpurt.backends import CpuBackend

SAMPLERS = {"independent": 64, "stratified": 64, "multijitter": 64, "orthogonal": 49, "ldsampler": 64}
MORE_SEEDS = {"veach-mis": 16}
"""A factor. There, one firefly can raise a picture's error thirtyfold, in either renderer."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=list(suite.SCENES))
    parser.add_argument("--reference-spp", type=int, default=1024)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--samplers", nargs="*", default=list(SAMPLERS))
    arguments, rows = parser.parse_args(), []
    for name in arguments.scenes:
        renders = {"gpurt": suite.ours(name, CpuBackend())}
        first, second = (renders["gpurt"](arguments.reference_spp // 2, seed).astype(float) for seed in (1000, 1001))
        reference = (first + second) / 2
        floor = np.mean((first - second) ** 2 / 4 / (reference**2 + 0.01))
        renders |= {sampler: suite.mitsubas(name, "llvm_ad_rgb", sampler) for sampler in arguments.samplers}
        results = {who: [] for who in renders}
        for seed in range(-1, arguments.seeds * MORE_SEEDS.get(name, 1)):
            for who, render in renders.items():
                start, image = CLOCK(), render(SAMPLERS.get(who, 64), seed + 1)
                seconds = CLOCK() - start
                if seed >= 0:
                    results[who].append((seconds, np.mean((image - reference) ** 2 / (reference**2 + 0.01)) - floor))
        means = {who: np.mean(runs, axis=0) for who, runs in results.items()}
        ours, best = means.pop("gpurt"), min(means, key=lambda who: means[who].prod())
        time_ratio, error_ratio = means[best] / ours
        rows.append((name, best, f"{ours[1]:.2g}", f"{means[best][1]:.2g}", time_ratio, time_ratio * error_ratio))
    mean = statistics.geometric_mean(row[-1] for row in rows)
    header = (
        "scene",
        "Mitsuba's best sampler",
        "our error",
        "its error",
        "its time over ours",
        "x as fast to equal error",
    )
    table(header, [*rows, ("geometric mean", "", "", "", "", mean)])


if __name__ == "__main__":
    main()

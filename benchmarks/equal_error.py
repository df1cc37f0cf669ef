"""Time to equal error beside Mitsuba 3's llvm_ad_rgb, with whichever of its samplers does best on each scene.

The error is the relative MSE, mean((image - reference)^2 / (reference^2 + 0.01)), averaged over seeds. The reference is
a long guided render with other seeds, whose own variance is measured from its halves and taken off. Error is taken to
fall as 1 / time, so the ratio is that of error x time; each renderer runs at 64 samples, or as near as its sampler can.
Each seed learns its guide anew, within its time. A bias of ours would show in the last column.
"""

import argparse
import statistics

import numpy as np
import suite
from common import CLOCK, table

from gpurt.backends import CpuBackend

SAMPLERS = {"independent": 64, "stratified": 64, "multijitter": 64, "orthogonal": 49, "ldsampler": 64}
GUIDING = {"default": None, "unguided": False, "guided": True}
MORE_SEEDS = {"veach-mis": 16, "veach-ajar": 3}
"""Factors. In those, one firefly can multiply a picture's error."""
UNLIKE = ("helmet",)
"""The two renderers' pictures of these differ by more than their noise, which would count as Mitsuba's error."""


def compare(name, arguments):
    renders = {who: suite.ours(name, CpuBackend(), guiding=guiding) for who, guiding in GUIDING.items()}
    first, second = (renders["guided"](arguments.reference_spp // 2, seed).astype(float) for seed in (1000, 1001))
    reference = (first + second) / 2
    floor = np.mean((first - second) ** 2 / 4 / (reference**2 + 0.01))
    renders |= {sampler: suite.mitsubas(name, "llvm_ad_rgb", sampler) for sampler in arguments.samplers}
    results = {who: [] for who in renders}
    for seed in range(-1, arguments.seeds * MORE_SEEDS.get(name, 1)):
        for who, render in renders.items():
            start, image = CLOCK(), render(SAMPLERS.get(who, 64), seed + 1)
            seconds, error = CLOCK() - start, np.mean((image - reference) ** 2 / (reference**2 + 0.01)) - floor
            if seed >= 0:
                results[who].append((seconds, error, image.mean(dtype=float)))
    means = {who: np.mean(runs, axis=0) for who, runs in results.items()}
    costs = {who: seconds * error for who, (seconds, error, _) in means.items()}
    best, brightness = min(arguments.samplers, key=costs.get), np.mean([means[who][2] for who in arguments.samplers])
    errors = (f"{means[who][1]:.2g} in {means[who][0]:.2f} s" for who in (best, "default"))
    gains = (costs[best] / costs[who] for who in GUIDING)
    return name, best, *errors, *gains, f"{reference.mean() / brightness:.4f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=[name for name in suite.SCENES if name not in UNLIKE])
    parser.add_argument("--reference-spp", type=int, default=1024)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--samplers", nargs="*", default=list(SAMPLERS))
    arguments = parser.parse_args()
    rows = [compare(name, arguments) for name in arguments.scenes]
    means = (statistics.geometric_mean(row[column] for row in rows) for column in (4, 5, 6))
    header = ("scene", "Mitsuba's best sampler", "its error", "ours", "x as fast", "never guided", "always guided")
    table((*header, "our mean over its"), [*rows, ("geometric mean", "", "", "", *means, "")])


if __name__ == "__main__":
    main()

"""Samples a second on all cores, beside Mitsuba 3's vectorised and scalar CPU variants."""

import argparse
import statistics

import suite
from common import race, table

from gpurt.backends import CpuBackend


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=list(suite.SCENES))
    parser.add_argument("--spp", type=int, default=32)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--variants", nargs="*", default=["llvm_ad_rgb", "scalar_rgb"])
    arguments, rows, warm_ups = parser.parse_args(), [], []
    for name in arguments.scenes:
        renders = {"gpurt": suite.ours(name, CpuBackend())} | {
            variant: suite.mitsubas(name, variant) for variant in arguments.variants
        }
        times, warm_up = race(
            {who: lambda render=render: render(arguments.spp) for who, render in renders.items()}, arguments.rounds
        )
        (width, height), ours = suite.SCENES[name][1], times.pop("gpurt")
        rows.append((name, width * height * arguments.spp / ours / 1e6, *(theirs / ours for theirs in times.values())))
        warm_ups.append((name, *warm_up.values()))
    means = [statistics.geometric_mean(column) for column in list(zip(*rows, strict=True))[1:]]
    table(
        ("scene", "Msample/s", *(f"x {variant}" for variant in arguments.variants)), [*rows, ("geometric mean", *means)]
    )
    table(("first render, s", "gpurt", *arguments.variants), warm_ups)


if __name__ == "__main__":
    main()

"""Samples a second on all cores, beside Mitsuba 3's vectorised and scalar CPU variants."""

import argparse
import statistics

import suite
from common import race, table

from gpurt.backends import CpuBackend


def against(ours, name, variant, arguments):
    """One race for each variant, since a switch between Mitsuba's variants takes time that is no part of a render."""
    theirs = suite.mitsubas(name, variant)
    return race({"ours": lambda: ours(arguments.spp), "theirs": lambda: theirs(arguments.spp)}, arguments.rounds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=list(suite.SCENES))
    parser.add_argument("--spp", type=int, default=32)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--variants", nargs="*", default=["llvm_ad_rgb", "scalar_rgb"])
    arguments, rows, warm_ups = parser.parse_args(), [], []
    for name in arguments.scenes:
        ours, (width, height) = suite.ours(name, CpuBackend(), guiding=False), suite.SCENES[name][1]
        races = [against(ours, name, variant, arguments) for variant in arguments.variants]
        speed = width * height * arguments.spp / races[0][0]["ours"] / 1e6
        rows.append((name, speed, *(times["theirs"] / times["ours"] for times, _ in races)))
        warm_ups.append((name, races[0][1]["ours"], *(warm_up["theirs"] for _, warm_up in races)))
    means = [statistics.geometric_mean(column) for column in list(zip(*rows, strict=True))[1:]]
    table(
        ("scene", "Msample/s", *(f"x {variant}" for variant in arguments.variants)), [*rows, ("geometric mean", *means)]
    )
    table(("first render, s", "gpurt", *arguments.variants), warm_ups)


if __name__ == "__main__":
    main()

"""The time of 64 views of 64 x 64 through `render_views`, over that of one picture of 512 x 512.

All the views have the large picture's camera, so that both trace the same kinds of path.
"""

import argparse

from common import race, table

import gpurt

COUNT, SMALL, LARGE = 64, (64, 64), (512, 512)


def compare(tracer, spp, rounds):
    cameras, options = [tracer.camera(LARGE)] * COUNT, {"spp": spp, "guiding": False}
    runs = {
        "large": lambda: tracer.render(cameras[0], LARGE, **options),
        "together": lambda: tracer.render_views(cameras, SMALL, **options),
        "apart": lambda: list(tracer.render_frames(cameras, size=SMALL, **options)),
    }
    times, _ = race(runs, rounds)
    return 1e3 * times["large"], times["together"] / times["large"], times["apart"] / times["large"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="*", default=["cornell", "materials"])
    parser.add_argument("--spp", type=int, nargs="+", default=[1, 4, 16])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--backend", default="auto")
    arguments, rows = parser.parse_args(), []
    for name in arguments.scenes:
        tracer = gpurt.Tracer(gpurt.load(name), arguments.backend, build_quality="quick")
        rows += [(name, spp, *compare(tracer, spp, arguments.rounds)) for spp in arguments.spp]
    table(("scene", "spp", "512 x 512, ms", "render_views, times that", "render_frames, times that"), rows)


if __name__ == "__main__":
    main()

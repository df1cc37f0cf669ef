"""Two one-thread workers against one, on a local Dask cluster. It needs two idle cores."""

import argparse
import time

import numpy as np

import gpurt
from gpurt.cluster.clients import local_cluster


def timed(tracer, **options):
    began = time.perf_counter()
    frame = tracer.render(**options)
    return time.perf_counter() - began, frame


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0, help="how long one worker is to take")
    parser.add_argument("--scene", default="cornell")
    arguments = parser.parse_args()
    tracer = gpurt.Tracer(gpurt.load(arguments.scene), "cpu", threads=1)
    trial = tracer.render(time_limit=min(3.0, arguments.seconds))
    spp = max(2, round(trial.settings.spp * arguments.seconds / trial.stats.seconds))
    alone, expected = timed(tracer, spp=spp)
    print(f"{arguments.scene}, {spp} spp; the times include sending and building the scene, not starting the workers")
    print(f"no cluster  {alone:6.2f} s")
    seconds = {}
    for workers in (1, 2):
        with local_cluster(workers, "cpu", threads=1) as client:
            seconds[workers], frame = timed(tracer, spp=spp, client=client, worker_backend="cpu")
        np.testing.assert_allclose(frame.color, expected.color, rtol=1e-6, atol=1e-9)
        print(f"{workers} worker{'s' if workers > 1 else ' '}   {seconds[workers]:6.2f} s")
    print(f"two workers are {seconds[1] / seconds[2]:.2f} times as fast as one, {alone / seconds[2]:.2f} as no cluster")


if __name__ == "__main__":
    main()

"""What kernels do for each ray, counted on the PTX runner. The counts repeat exactly."""

import functools
from typing import NamedTuple

from gpurt.backends import Backend

from . import stand_in


class Counts(NamedTuple):
    """Averages for a ray. Instructions are PTX's, less the moves and parameter loads that ptxas removes.

    `efficiency` is an upper bound: it takes a warp to run each basic block only as often as its busiest thread does.
    `lockstep` is 32 times the instructions that warps issue when their threads' paths are replayed together.
    """

    instructions: int
    global_bytes: int
    local_bytes: int
    efficiency: float
    lockstep: int

    @property
    def issued(self):
        return self.instructions / self.efficiency


def counting_backend(layout=None):
    """Each launch takes a whole sweep of samples, as on a GPU that is fast enough. The clock then plays no part.

    Nor does the cache: no cubin of a general variant, which would run in place of a scene's own kernel, fits this GPU.
    """
    backend = stand_in.runner_backend(gpus=(999,))
    backend.add_samples = functools.partial(Backend.add_samples, backend)
    if layout is not None:
        backend.node_layout = layout
    return backend


def counts_of(machine, run):
    """`run` returns how many rays it traced."""
    machine.counts.clear()
    machine.profile = True
    rays = run()
    machine.profile, counts = False, machine.counts
    each = (round(counts[name] / rays) for name in ("instructions", "global_bytes", "local_bytes"))
    efficiency = counts["instructions"] / (32 * counts["warp_instructions"])
    return Counts(*each, efficiency, round(32 * counts["lockstep_instructions"] / rays))

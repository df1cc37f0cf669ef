"""Nothing that the interface accepts may read out of bounds, crash or spoil a picture.

The `numpy` backends check every access, and the PTX runner every address. GPURT_RANDOM_SCENES=50 runs 50 times as many.
"""

import os

import numpy as np
import pytest
from conftest import open_named
from random_scenes import Maker, exercise, types_of

import gpurt
from gpurt.accel import ACCELERATORS

TIMES = int(os.environ.get("GPURT_RANDOM_SCENES", "1"))
FIRST_SEEDS = {"numpy": 0, "numpy-wide": 10**6, "cpu": 2 * 10**6, "cuda": 3 * 10**6}


@pytest.mark.parametrize(
    ("name", "count", "side"), [("numpy", 40, 3), ("numpy-wide", 30, 3), ("cpu", 200, 12), ("cuda", 60, 6)]
)
def test_random_scenes(name, count, side):
    backend, accepted = open_named(name), 0
    # Compiling every kernel again for the other accelerators would take minutes.
    accelerators = ACCELERATORS if name.startswith("numpy") or TIMES > 1 else ("bvh",)
    for seed in range(FIRST_SEEDS[name], FIRST_SEEDS[name] + count * TIMES):
        try:
            accepted += exercise(seed, backend, side, accelerators)
        except Exception as error:
            error.add_note(f"in random_scenes.exercise({seed}, open_named({name!r}), {side}, {accelerators})")
            raise
    assert accepted > 0.7 * count * TIMES


def arrays_of(item):
    found = [value for value in vars(item).values() if isinstance(value, np.ndarray)]
    return found + [array for part in item.parts() for array in arrays_of(part)]


@pytest.mark.parametrize("cls", types_of(gpurt.Shape | gpurt.Light | gpurt.Texture | gpurt.Material | gpurt.Camera))
def test_arrays_are_our_own_and_read_only(cls):
    maker = Maker(0, wildness=0.5)
    for kept in arrays_of(maker.make(cls)):
        assert not kept.flags.writeable
        assert not any(np.shares_memory(kept, given) for given in maker.arrays)

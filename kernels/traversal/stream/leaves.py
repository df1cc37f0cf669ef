"""The steps of the rays that are at triangles: a quick test of four, and the exact test of each that passes."""

from ...lang import (
    WIDTH,
    across,
    device,
    first_lanes,
    lowest_bit,
    pack,
    prefetch,
    select,
)
from ...shapes.triangle import triangle_cross
from ..batch import Batch, record_triangle
from ..bvh8 import candidate_bits, leaf_corners, source_bit
from ..search import leaf_row
from .queues import AHEAD, Queues


@device
def _needs_exact_test(place: int, queues: Queues) -> bool:
    """Whether any triangle passed the quick test. Their bits are stored in `row`, from bit 16 up."""
    entry, candidates = queues.leaves[place], queues.step_results[place]
    queues.leaves[place] = entry._replace(row=entry.row + (candidates << 16))
    return candidates != 0


@device
def _test_candidate(place: int, batch: Batch, queues: Queues) -> bool:
    """Test the first of a ray's candidates exactly, and clear its bit. Returns whether the ray goes on."""
    entry = queues.exact_tests[place]
    row, candidates = entry.row & 0xFFFF, entry.row >> 16
    shear, leaf, lane = batch.prepared.shear[row], batch.world.triangle4s[leaf_row(entry.child)], lowest_bit(candidates)
    a, b, c = leaf_corners(leaf, lane, shear.axis)
    crossing = triangle_cross(shear, a, b, c)
    found, t_max = False, entry.t_max
    if crossing.t <= t_max:
        found, t_max = record_triangle(batch, row, t_max, crossing, leaf, lane)
    queues.exact_tests.row[place] = row + ((candidates & candidates - 1) << 16)
    queues.exact_tests.t_max[place] = t_max
    return not (batch.any_hit & found)


@device
def _has_candidates(place: int, queues: Queues) -> bool:
    return queues.exact_tests[place].row > 0xFFFF


@device
def step_leaves(batch: Batch, queues: Queues, count: int, stepped: int, exact_tests: int) -> tuple[int, int]:
    """Run the quick test for `count` rays. Returns the new sizes of `stepped` and `exact_tests`."""
    for place in range(count):
        entry = queues.leaves[place]
        prefetch(batch.world.triangle4s, leaf_row(queues.leaves.child[place + AHEAD]))
        leaf, shear = batch.world.triangle4s[leaf_row(entry.child)], batch.prepared.shear[entry.row]
        queues.step_results[place] = candidate_bits(shear, leaf) & ~source_bit(leaf, batch.sources[entry.row])
    for place in range(0, count, WIDTH):
        chosen = across(place, first_lanes(count - place), _needs_exact_test, queues)
        exact_tests = pack(queues.leaves, place, chosen, queues.exact_tests, exact_tests)
        stepped = pack(queues.leaves, place, first_lanes(count - place) & ~chosen, queues.stepped, stepped)
    return stepped, exact_tests


@device
def step_exact_tests(batch: Batch, queues: Queues, count: int, stepped: int) -> tuple[int, int]:
    """Run the exact test. Returns the new sizes of `stepped` and `exact_tests`.

    While most rays are elsewhere, a last group of fewer than sixteen waits for a later round.
    """
    ready, left = select(count >= stepped, count, count & -WIDTH), 0
    for place in range(0, count, WIDTH):
        waiting = first_lanes(count - place)
        if place < ready:
            going = across(place, waiting, _test_candidate, batch, queues)
            waiting = across(place, going, _has_candidates, queues)
            stepped = pack(queues.exact_tests, place, going & ~waiting, queues.stepped, stepped)
        left = pack(queues.exact_tests, place, waiting, queues.exact_tests, left)
    return stepped, left

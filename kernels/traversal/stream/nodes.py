"""The step of the rays that are at nodes."""

from typing import Any

from ...lang import (
    WIDTH,
    Lanes,
    across,
    count_bits,
    device,
    first_lanes,
    load8,
    mask_bits,
    pack_lanes,
    prefetch,
    recast,
    select,
    sort_both,
    store8,
)
from ..batch import Batch
from ..bvh8 import Slabs, box_spans
from ..search import NEAR_SLACK
from .queues import AHEAD, DEPTH, RUN, Queues


@device
def _test_boxes(batch: Batch, queues: Queues, place: int) -> tuple[Any, Lanes, Lanes]:
    """A mask of the children that a ray hits, their entry distances, and the children. It also stores their count."""
    entry = queues.nodes[place]
    prefetch(batch.world.bvh8_nodes, queues.nodes.child[place + AHEAD])
    prepared, node = batch.prepared[entry.row], batch.world.bvh8_nodes[entry.child]
    # Each number here costs a load, so near and far planes share one scale, and the slack is applied afterwards.
    slabs = Slabs(
        prepared.scale, prepared.near_shift, prepared.scale, prepared.far_shift, prepared.x, prepared.y, prepared.z
    )
    near, far = box_spans(node, slabs, prepared.t_min, entry.t_max)
    near *= NEAR_SLACK
    queues.step_results[place] = count_bits(mask_bits(near <= far))
    return near <= far, near, load8(recast(node.children, 0, float), 0)


@device
def _met_at(queues: Queues, place: int) -> tuple[Lanes, Lanes]:
    return load8(queues.met, 16 * place), load8(queues.met, 16 * place + 8)


@device
def _push(queues: Queues, place: int, met: tuple[Lanes, Lanes]) -> None:
    (distances, children), stack = met, recast(queues.stacks, queues.nodes.top[place], float)
    store8(stack, 0, children)
    store8(stack, DEPTH, distances)


@device
def step_nodes(batch: Batch, queues: Queues, count: int, stepped: int) -> None:
    """Test `count` rays at their nodes, and append them to `queues.stepped`, which holds `stepped` rays."""
    if batch.any_hit:  # A shadow ray may visit children in any order.
        for place in range(count):
            met, _, children = _test_boxes(batch, queues, place)
            store8(recast(queues.stacks, queues.nodes.top[place], float), 0, pack_lanes(met, children))
    else:
        for start in range(0, count, RUN):  # The processor overlaps iterations of short loops better.
            stop = min(count, start + RUN)
            for place in range(start, stop):
                met, near, children = _test_boxes(batch, queues, place)
                store8(queues.met, 16 * (place - start), select(met, near, -1.0))
                store8(queues.met, 16 * (place - start) + 8, children)
            for place in range(start, stop, 2):
                other = min(place + 1, stop - 1)
                first, second = sort_both(_met_at(queues, place - start), _met_at(queues, other - start))
                _push(queues, place, first)
                _push(queues, other, second)
    for place in range(0, count, WIDTH):
        across(place, first_lanes(count - place), _grow, queues, stepped)


@device
def _grow(place: int, queues: Queues, stepped: int) -> bool:
    entry = queues.nodes[place]
    queues.stepped[stepped + place] = entry._replace(top=entry.top + queues.step_results[place])
    return True
